package proxy

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
)

func TestBatchFilesGetTheirArgumentsOrNothing(t *testing.T) {
	const script = `C:\My Tools\srv.cmd`
	line, err := batchLine(script, []string{"a b", "-y", "", `C:\a b\`, "k=v"})
	if want := `cmd.exe /d /s /v:off /c ""C:\My Tools\srv.cmd" "a b" -y "" "C:\a b\\" "k=v""`; line != want || err != nil {
		t.Errorf("got %s, %v; want %s", line, err, want)
	}
	for _, arg := range []string{"x&y", "x|y", "x>y", "<x", "x^", "%PATH%", "!x!", `"`, "a\nb"} {
		if _, err := batchLine(script, []string{"a b", arg}); err == nil || !strings.Contains(err.Error(), "argument 2") {
			t.Errorf("%q: %v", arg, err)
		}
	}
	for path, want := range map[string]bool{script: true, "x.BAT": true, "x.cmd .": true, "x.cmd.exe": false, "cmd": false} {
		if isBatch(path) != want {
			t.Errorf("isBatch(%q) is not %v", path, want)
		}
	}
}

// FuzzParseClient holds the proxy's reading against a lax one, which ignores
// letter case and lets the last of two keys win.
func FuzzParseClient(f *testing.F) {
	conversation, err := os.ReadFile("testdata/conversation.txt")
	if err != nil {
		f.Fatal(err)
	}
	for line := range bytes.Lines(conversation) {
		f.Add(line[2:])
	}
	f.Add([]byte(`{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"a","NAME":"b"}}`))
	f.Fuzz(func(t *testing.T, line []byte) {
		m, refused := parseClient(line)
		if refused != nil {
			if response := refused.response(outlineOf(line).id()); !json.Valid(response.raw) {
				t.Fatalf("the refusal is %q", response.raw)
			}
			return
		}
		var lax struct {
			Method string
			Params json.RawMessage
		}
		var params struct {
			Name      string
			Arguments json.RawMessage
		}
		if err := json.Unmarshal(line, &lax); err != nil || lax.Method != m.method || (lax.Method == methodCall) != (m.call != nil) {
			t.Fatalf("a lax reader finds %+v, %v", lax, err)
		}
		if m.call == nil {
			return
		}
		if err := json.Unmarshal(lax.Params, &params); err != nil || params.Name != m.call.name || !bytes.Equal(params.Arguments, m.call.Args) {
			t.Fatalf("a lax reader finds %+v, %v", params, err)
		}
		if again, refused := parseClient(m.withParams(m.call.Params)); refused != nil || again.call.name != m.call.name || !bytes.Equal(again.id, m.id) {
			t.Fatalf("rewriting the call gives %+v, %v", again, refused)
		}
	})
}

// FuzzListing holds that a listing with every tool changed shows only the pins.
func FuzzListing(f *testing.F) {
	pins, err := os.ReadFile("testdata/v1/pins.json")
	if err != nil {
		f.Fatal(err)
	}
	f.Add(pins)
	f.Add([]byte(`{"tools":[{"name":"a","description":"new"}, {"name":"a"},{"n\u0061me":"b"}],"nextCursor":"c"}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = parsePins(data)
		tools, cursor, err := readPage(data)
		if err != nil {
			return
		}
		const pinned = `{"name":"pinned"}`
		for _, tool := range tools {
			if !sameDefinition(tool.Definition, inOrder(tool.Definition)) {
				t.Fatalf("%s is not the same as %s", tool.Definition, inOrder(tool.Definition))
			}
		}
		listing := &message{id: []byte("1"), result: data}
		m, refused := lenient.parse(listing.withTools(func(string, []byte) []byte { return []byte(pinned) }).raw)
		if refused != nil {
			t.Fatal(refused)
		}
		shown, next, err := readPage(m.result)
		if err != nil || next != cursor || len(shown) != len(tools) || slices.ContainsFunc(shown, func(t Tool) bool { return string(t.Definition) != pinned }) {
			t.Fatalf("the client gets %s (%v)", m.raw, err)
		}
	})
}

// FuzzEvents holds that a stream gives the same messages however it is cut into reads.
func FuzzEvents(f *testing.F) {
	const ping = `{"jsonrpc":"2.0","id":1,"result":{}}`
	f.Add("id: 1\ndata: " + ping + "\n\n: comment\r\n\r\ndata:" + ping[:1] + "\rdata:" + ping[1:] + "\r\r")
	f.Add("data: " + ping[:len(ping)-1] + `,"x":"` + strings.Repeat("x", 2000) + "\"}\r\n\r\n")
	p := New(nil, Options{MaxMessageBytes: 1 << 20})
	f.Fuzz(func(t *testing.T, stream string) {
		read := func(r io.Reader) (messages string) {
			resp := &http.Response{Header: http.Header{"Content-Type": {eventStream}}, Body: io.NopCloser(r)}
			if err := p.eachMessage(resp, nil, func(_ []byte, m *message) error {
				if m != nil && m.result != nil {
					messages += string(oneLine(m.raw)) + "\n"
				}
				return nil
			}, func([]byte) {}); err != nil {
				t.Fatal(err)
			}
			return messages
		}
		if whole, cut := read(strings.NewReader(stream)), read(iotest.OneByteReader(strings.NewReader(stream))); whole != cut {
			t.Fatalf("whole: %q; byte by byte: %q", whole, cut)
		}
	})
}
