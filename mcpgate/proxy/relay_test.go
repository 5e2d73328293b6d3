package proxy_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/mcpgate/proxy"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/store"
)

const handshake = `{"jsonrpc":"2.0","id":0,"method":"initialize","params":{"protocolVersion":"2025-06-18","capabilities":{"elicitation":{},"x":1}}}`

func TestConversationIsByteForByte(t *testing.T) {
	w := simple(t, allowAll)
	for line := range strings.Lines(string(must(os.ReadFile("testdata/conversation.txt")))) {
		if from, line, _ := strings.Cut(strings.TrimRight(line, "\r\n"), " "); from == ">" {
			w.client.tell(w.server, line)
		} else {
			w.server.tell(w.client, line)
		}
	}
	w.client.tell(w.server, call(1, "crlf", `{}`)+"\r")
	w.server.tell(w.client, result(1, `{"broken":"\ud800 `+"\xff"+`","broken":2}`)+"\r")
	w.quiet()
}

// A recording is what a published server answered.
type recording struct {
	InitializeParams json.RawMessage `json:"initialize_params"`
	Initialize       json.RawMessage `json:"initialize"`
	ToolsList        json.RawMessage `json:"tools_list"`
}

func recorded(t *testing.T, name string) (r recording) {
	var line bytes.Buffer
	check(t, json.Compact(&line, must(os.ReadFile(testkit.Shared(t, "upstream/mcp/"+name+".json")))))
	check(t, json.Unmarshal(line.Bytes(), &r))
	return r
}

func TestRecordedServersPassUntouched(t *testing.T) {
	for _, name := range []string{"everything", "filesystem", "memory"} {
		r, pins := recorded(t, name), must(proxy.LoadPins(filepath.Join(t.TempDir(), "pins.json")))
		for _, opts := range []proxy.Options{{}, {Pins: pins}, {Pins: pins}} {
			w := relay(t, newGuard(t, allowAll, toolgate.Options{}), opts)
			w.client.tell(w.server, fmt.Sprintf(`{"method":"initialize","params":%s,"jsonrpc":"2.0","id":0}`, r.InitializeParams))
			w.server.tell(w.client, result(0, string(r.Initialize)))
			w.client.tell(w.server, `{"method":"tools/list","jsonrpc":"2.0","id":1}`)
			w.server.tell(w.client, result(1, string(r.ToolsList)))
			var list struct{ Tools []struct{ Name string } }
			check(t, json.Unmarshal(r.ToolsList, &list))
			for _, tool := range list.Tools {
				w.roundTrip(tool.Name, `{}`)
			}
		}
	}
}

func TestOrderIsKeptAndCallsOverlap(t *testing.T) {
	w := simple(t, allowAll)
	var sent []string
	for id := range 100 {
		sent = append(sent, call(id, "read", `{}`), fmt.Sprintf(`{"jsonrpc":"2.0","method":"notifications/n","params":{"n":%d}}`, id))
	}
	w.client.say(strings.Join(sent, "\n"))
	for _, line := range sent {
		w.server.hear(line)
	}
	for id := 99; id >= 0; id-- {
		w.server.tell(w.client, result(id, `{}`))
	}
}

func TestAmbiguousMessagesAreRefused(t *testing.T) {
	envelope := func(params string) string {
		return `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":` + params + `}`
	}
	const invalid, params, parse = `"id":1,"error":{"code":-32600`, `"id":1,"error":{"code":-32602`, `"id":1,"error":{"code":-32700`
	w := simple(t, onlyRead)
	for line, want := range map[string]string{
		"[" + call(1, "delete", `{}`) + "]":                                                     `"id":null,"error":{"code":-32600`,
		envelope(`{"name":"read","name":"delete"}`):                                             invalid,
		envelope(`{"name":"read","n\u0061me":"delete"}`):                                        invalid,
		envelope(`{"name":"read","Name":"delete"}`):                                             params,
		envelope(`{"name":"read","argument\u017f":{}}`):                                         params,
		envelope(`{"name":"read"},"PARAMS":{"name":"delete"}`):                                  invalid,
		envelope(`{"name":"read "}`):                                                            params,
		envelope(`{"name":"read\u0000x"}`):                                                      params,
		envelope(`{"name":["read"]}`):                                                           params,
		envelope(`["read"]`):                                                                    params,
		call(1, "read", `[]`):                                                                   params,
		call(1, "read", `"x"`):                                                                  params,
		call(1, "read", `{"a":{"b":1,"b":2}}`):                                                  invalid,
		call(1, "read", `{"a":"\ud800"}`):                                                       parse,
		call(1, "read", "{\"a\":\"\xff\"}"):                                                     parse,
		call(1, "read", `{}`) + call(2, "delete", `{}`):                                         parse,
		call(1, "read", strings.Repeat(`{"a":`, 300)+"1"+strings.Repeat("}", 300)):              `"isError":true`,
		call(1, "read", strings.Repeat("[", 20_000)+strings.Repeat("]", 20_000)):                "deeper than 10000 levels",
		call("null", "read", `{}`):                                                              `"id":null,"error":{"code":-32600`,
		`{"jsonrpc":"2.0","id":1,"method":"tools/call"}`:                                        params,
		`{"jsonrpc":"2.0","method":"tools/call","params":{"name":"delete"}}`:                    `needs an id`,
		`{"jsonrpc":"2.0","id":1,"method":"Tools/Call"}`:                                        invalid,
		`{"jsonrpc":"2.0","id":1,"method":"ping","Method":"tools/call"}`:                        invalid,
		`{"jsonrpc":"2.0","id":1,"method":"ping","method":"tools/call"}`:                        invalid,
		`{"jsonrpc":"2.0","id":1,"method":["tools/call"]}`:                                      invalid,
		`{"jsonrpc":"2.0","id":1,"method":"tools/call","result":{}}`:                            invalid,
		`{"id":1,"method":"ping"}`:                                                              invalid,
		`not json`:                                                                              `"id":null,"error":{"code":-32700`,
		`{"jsonrpc":"2.0","id":1,"method":"ping","x":` + "\r" + call(2, "delete", `{}`) + "\r}": invalid,
	} {
		t.Logf("%.100q", line)
		w.client.say(line)
		if answer := w.client.hear(want); !json.Valid([]byte(answer)) {
			t.Errorf("the answer is %q", answer)
		}
		w.quiet()
	}
	w.client.say(`{"jsonrpc":"2.0","id":1,"m\u0065thod":"tools\/call","params":{"name":"d\u0065lete"}}`)
	w.client.hear("default_block")
}

func TestAbsentArgumentsStayAbsent(t *testing.T) {
	dir := t.TempDir()
	key, _ := testkit.Key(1)
	guard := newGuard(t, onlyRead, toolgate.Options{Signer: key, Dir: dir, NoSync: true})
	w := relay(t, guard, proxy.Options{})
	w.client.tell(w.server, `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"read"}}`)
	w.server.tell(w.client, result(1, `{}`))
	for _, args := range []string{`{}`, `null`, `{"n":9007199254740992}`, `{"n":9007199254740993}`} {
		w.roundTrip("read", args)
	}
	calls := recordedCalls(t, guard, dir)
	digest := func(i int) string { return string(calls[i].Trace.IntentDigest) }
	if digest(0) != digest(1) || digest(1) != digest(2) || digest(3) == digest(4) {
		t.Errorf("the digests are %s, %s, %s, %s and %s", digest(0), digest(1), digest(2), digest(3), digest(4))
	}
}

func TestIDs(t *testing.T) {
	w := simple(t, onlyRead)
	w.client.say(call("9007199254740993", "delete", `{}`))
	w.client.hear(`"id":9007199254740993,`, "default_block")
	for _, id := range []string{"9007199254740992", "9007199254740993", "1", `"1"`, "-0", "7"} {
		w.client.tell(w.server, call(id, "read", `{}`))
	}
	for _, line := range []string{call("1.0", "read", `{}`), `{"jsonrpc":"2.0","id":1,"method":"ping"}`} {
		w.client.say(line)
		w.client.hear("still open")
	}
	w.client.say(call("1.5", "read", `{}`)) // the SDK would answer it as 1
	w.client.hear(`"id":1.5,`, "string or an integer")
	// The two directions have ids of their own.
	w.server.tell(w.client, `{"jsonrpc":"2.0","id":1,"method":"sampling/createMessage","params":{}}`)
	w.client.tell(w.server, result(1, `{"role":"assistant"}`))
	for _, id := range []string{"9007199254740993", "9007199254740992", "1", `"1"`, "0"} {
		w.server.tell(w.client, result(id, `{}`))
	}
	w.client.tell(w.server, call(1, "read", `{}`))
	w.server.tell(w.client, result(1, `{}`))

	w.server.out.Close()
	w.client.hear(`"id":7,`, "ended without answering")
	if line := w.client.hear(); line != "" || receive(t, w.ended) != nil {
		t.Errorf("the session ended with %q", line)
	}
}

func TestCancellation(t *testing.T) {
	cancel := func(id int) string {
		return fmt.Sprintf(`{"jsonrpc":"2.0","method":"notifications/cancelled","params":{"requestId":%d}}`, id)
	}
	w := simple(t, `rules: [{name: reads, effect: allow, match: {tool_names: [read]}}]`)
	w.client.tell(w.server, handshake)
	w.client.tell(w.server, call(7, "read", `{}`))
	w.client.tell(w.server, call(8, "read", `{}`))
	w.client.tell(w.server, cancel(7))
	w.server.tell(w.client, result(8, `{}`))

	// A call that is cancelled while a person thinks never runs, whatever they say.
	w.client.say(call(9, "pay", `{}`))
	question := idOf(w.client.hear("elicitation/create"))
	w.client.tell(w.server, cancel(9))
	w.client.hear("notifications/cancelled", question)
	w.client.say(result(question, `{"action":"accept","content":{"approve":true}}`))
	w.quiet()
}

func TestOnlyTheClientAnswersTheProxysQuestion(t *testing.T) {
	w := simple(t, "default_verdict: require_approval")
	w.client.tell(w.server, handshake)
	line := call(1, "pay", `{"memo":"`+strings.Repeat("x", 5000)+`","to":"a\u202eb`+"\u202e"+`"}`)
	w.client.say(line)
	question := idOf(w.client.hear(strings.Repeat("x", 5000), `to: \"a\\u202eb\\u202e\"`))
	w.server.tell(w.client, result(question, `{"action":"accept","content":{"approve":true}}`))
	w.quiet()
	w.client.say(result(question, `{"action":"accept","content":{"approve":true}}`))
	w.server.hear(line)
}

func TestClientLeavesWhileACallIsParked(t *testing.T) {
	inbox := toolgate.Inbox{Store: store.NewMemory(store.Options{})}
	w := relay(t, newGuard(t, `rules: [{name: reads, effect: allow, match: {tool_names: [read]}}]`, toolgate.Options{Approver: inbox}), proxy.Options{})
	w.client.say(call(1, "pay", `{}`) + "\n" + call(2, "read", `{}`))
	w.client.out.Close()
	w.server.hear(`"id":2`)
	if line := w.server.hear(); line != "" {
		t.Fatalf("the server got %q, and not the end of its input", line)
	}
	w.server.tell(w.client, result(2, `{}`))
}

func TestLargeMessages(t *testing.T) {
	w := simple(t, allowAll)
	for _, size := range []int{100 << 10, 10 << 20} {
		w.client.tell(w.server, call(1, "read", `{}`))
		w.server.tell(w.client, result(1, `{"text":"`+strings.Repeat("x", size)+`"}`))
	}

	const limit, named = 100_000, "limit of 100000 bytes"
	w = relay(t, newGuard(t, allowAll, toolgate.Options{}), proxy.Options{MaxMessageBytes: limit})
	large := `{"id":5,"text":"` + strings.Repeat(`\"id\":6,}`, limit/2) + `"}`
	w.client.tell(w.server, call(1, "read", `{}`))
	w.server.say(`{"result":` + large + `,"jsonrpc":"2.0","id":1}`)
	w.client.hear(`"id":1,"error"`, named)
	w.client.say(call(2, "read", large))
	w.client.hear(`"id":2,"error"`, named)
	w.server.say(`{"jsonrpc":"2.0","method":"sampling/createMessage","params":` + large + `,"id":3}`)
	w.server.hear(`"id":3,"error"`, named)
	w.client.say(result(4, large))
	w.server.hear(`"id":4,"error"`, named)

	exact := result(1, `""`)
	exact = result(1, `"`+strings.Repeat("x", limit-len(exact))+`"`)
	w.server.tell(w.client, exact+"\r")
	w.server.say(exact + " ")
	w.client.hear(named)
	w.quiet()
}

func TestNoiseGoesToDiagnostics(t *testing.T) {
	w := simple(t, allowAll)
	w.client.tell(w.server, call(1, "read", `{}`))
	w.server.say("ready\n\n\r\n\x1b[31mred\n42\n{\"level\":\"info\",\"id\":1,\"error\":\"none\"}\n[INFO] up")
	w.server.tell(w.client, result(1, `{}`)+"\r")
	contains(t, w.log.String(), "ready", `u001b[31mred`, "level", "[INFO] up")

	w.client.say("\n\xef\xbb\xbf" + call(2, "read", `{}`))
	w.server.hear(call(2, "read", `{}`))
	w.server.say(`{"jsonrpc":"2.0","id":2,"result":{"n":NaN}}`)
	w.client.hear(`"id":2,"error"`, "withheld")
	w.server.say(`[{"jsonrpc":"2.0","method":"a"},{"jsonrpc":"2.0","method":"b"}]`)
	w.client.hear(`"a"`)
	w.client.hear(`"b"`)
}

func TestPolicyReloads(t *testing.T) {
	path := filepath.Join(t.TempDir(), "policy.yaml")
	write := func(text []byte) { check(t, os.WriteFile(path, text, 0o600)) }
	write([]byte(allowAll))
	w := relay(t, newGuard(t, allowAll, toolgate.Options{}), proxy.Options{PolicyFile: path})
	w.roundTrip("delete", `{}`)
	write([]byte("default_verdict: block")) // of the same size, and perhaps the same time
	w.refused("delete", `{}`, "default_block")

	for _, saved := range testkit.AsSaved([]byte(onlyRead + "\n")) {
		write(saved)
		w.roundTrip("read", `{}`)
	}
	for _, spoil := range []func(){func() { write([]byte("default_verdict: alow")) }, func() { write(nil) }, func() { check(t, os.Remove(path)) }} {
		spoil()
		w.roundTrip("read", `{}`)
		w.refused("delete", `{}`, "default_block")
	}
	if n := strings.Count(w.log.String(), "the last good one stays"); n != 3 {
		t.Errorf("three faults were reported %d times:\n%s", n, &w.log)
	}
	write([]byte(allowAll))
	w.roundTrip("delete", `{}`)
}

func TestTextIsDigestedAsItIs(t *testing.T) {
	dir := t.TempDir()
	key, _ := testkit.Key(1)
	guard := newGuard(t, allowAll, toolgate.Options{Signer: key, Dir: dir, NoSync: true})
	relay(t, guard, proxy.Options{}).roundTrip("read", `{"a": "\u003c\u0026\u2028."}`)
	if got, want := recordedCalls(t, guard, dir)[0].Trace.ArgsDigest, canon.Sum([]byte("{\"a\":\"<&\u2028.\"}")); got != want {
		t.Errorf("the digest is %s, want %s", got, want)
	}
}

func TestProxyLinksNoMCPLibrary(t *testing.T) {
	imports := string(must(exec.Command("go", "list", "-deps", ".").Output()))
	if contains(t, imports, "mcpgate/proxy"); strings.Contains(imports, "modelcontextprotocol") {
		t.Error("the package links the SDK")
	}
}

func TestSlowDecisionIsOvertaken(t *testing.T) {
	t.Parallel()
	w := pinned(t, filepath.Join(t.TempDir(), "pins.json"))
	w.client.say(call(1, "read", `{}`))
	listing := idOf(w.server.hear("tools/list"))
	w.quiet()
	w.server.say(result(listing, honest))
	w.server.hear(call(1, "read", `{}`))
	w.server.tell(w.client, result(1, `{}`))
	w.roundTrip("read", `{}`)
}

// Responses, cancellations and the end of the session race to finish each call.
func TestEveryForwardedCallEndsOnce(t *testing.T) {
	const calls = 300
	dir := t.TempDir()
	key, _ := testkit.Key(1)
	guard := newGuard(t, allowAll, toolgate.Options{Signer: key, Dir: dir, NoSync: true})
	w := relay(t, guard, proxy.Options{})
	for id := range calls {
		w.client.tell(w.server, call(id, "read", `{}`))
		if id%3 == 1 {
			w.client.say(fmt.Sprintf(`{"jsonrpc":"2.0","method":"notifications/cancelled","params":{"requestId":%d}}`, id))
		}
		if id%3 != 2 {
			w.server.tell(w.client, result(id, `{}`))
		}
		if id%3 == 1 {
			w.server.hear("notifications/cancelled")
		}
	}
	w.server.out.Close()
	for range calls / 3 {
		w.client.hear("ended without answering")
	}
	check(t, receive(t, w.ended))
	recorded := recordedCalls(t, guard, dir)
	if len(recorded) != calls {
		t.Fatalf("%d calls were recorded", len(recorded))
	}
	for id, c := range recorded {
		if c.Result == nil || id%3 != 1 && (c.Result.Status == session.Succeeded) != (id%3 == 0) {
			t.Errorf("call %d ended as %+v", id, c.Result)
		}
	}
}

func TestLargeNotificationGetsNoAnswer(t *testing.T) {
	w := relay(t, newGuard(t, allowAll, toolgate.Options{}), proxy.Options{MaxMessageBytes: 100})
	w.client.say(`{"jsonrpc":"2.0","method":"notifications/progress","params":{"message":"` + strings.Repeat("x", 100) + `"}}`)
	w.quiet()
	contains(t, w.log.String(), "limit of 100 bytes")
}

func TestErrorBesideANullResultIsAFailure(t *testing.T) {
	dir := t.TempDir()
	key, _ := testkit.Key(1)
	guard := newGuard(t, allowAll, toolgate.Options{Signer: key, Dir: dir, NoSync: true})
	w := relay(t, guard, proxy.Options{})
	for id, outcome := range []string{`null,"error":{"code":1,"message":"no"}`, `{},"error":null`} {
		w.client.tell(w.server, call(id, "read", `{}`))
		w.server.tell(w.client, result(id, outcome))
	}
	if calls := recordedCalls(t, guard, dir); calls[0].Result.Status != session.Failed || calls[1].Result.Status != session.Succeeded {
		t.Errorf("the calls ended as %+v and %+v", calls[0].Result, calls[1].Result)
	}
}
