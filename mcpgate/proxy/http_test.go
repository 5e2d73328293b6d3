package proxy_test

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/mcpgate/proxy"
)

// An upstream is a server that the test plays, with no network.
type upstream struct {
	answer func(w http.ResponseWriter, body string)
	bodies []string
	last   *http.Request
	breaks bool // the connection, after each answer
}

func (u *upstream) RoundTrip(req *http.Request) (*http.Response, error) {
	if u.answer == nil {
		return nil, errors.New("connection refused")
	}
	var body []byte
	if req.Body != nil {
		body = must(io.ReadAll(req.Body))
	}
	u.bodies, u.last = append(u.bodies, string(body)), req
	w := httptest.NewRecorder()
	u.answer(w, string(body))
	resp := w.Result()
	if u.breaks {
		resp.Body = io.NopCloser(io.MultiReader(resp.Body, iotest.ErrReader(io.ErrUnexpectedEOF)))
	}
	return resp, nil
}

func (u *upstream) says(kind, text string) {
	u.answer = func(w http.ResponseWriter, _ string) {
		w.Header().Set("Content-Type", kind)
		w.Header().Set("Mcp-Session-Id", "s1")
		_, _ = io.WriteString(w, text)
	}
}

func fronted(t *testing.T, policy string, opts proxy.Options, web proxy.HTTPOptions) (http.Handler, *upstream) {
	u := new(upstream)
	u.says("application/json", result(1, `{}`))
	web.Transport = u
	return must(proxy.New(newGuard(t, policy, toolgate.Options{}), opts).Handler("http://upstream.invalid/mcp?k=v", web)), u
}

// post takes headers as pairs of a name and a value.
func post(h http.Handler, body string, headers ...string) *httptest.ResponseRecorder {
	req := httptest.NewRequest(http.MethodPost, "http://localhost:8080/other?x=1", strings.NewReader(body))
	req.RemoteAddr = "127.0.0.1:5555"
	req.Header.Set("Content-Type", "application/json")
	for i := 0; i < len(headers); i += 2 {
		switch name, value := headers[i], headers[i+1]; name {
		case "Host":
			req.Host = value
		case "Remote":
			req.RemoteAddr = value
		default:
			req.Header.Set(name, value)
		}
	}
	w := httptest.NewRecorder()
	h.ServeHTTP(w, req)
	return w
}

func TestHTTPIsByteForByte(t *testing.T) {
	h, u := fronted(t, allowAll, proxy.Options{}, proxy.HTTPOptions{})
	body := "{\n \"jsonrpc\": \"2.0\", \"id\": 9007199254740993,\r\n \"method\": \"tools/call\", \"params\": {\"name\": \"read\"}\n}"
	response := result("9007199254740993", `{"x-new": 1.0}`)
	for kind, text := range map[string]string{
		"application/json; charset=utf-8": response,
		"text/event-stream": ": hi\n\nid: 1\nretry: 5\ndata:\n\nevent: message\r\ndata: {\"jsonrpc\":\"2.0\",\r\ndata: \"method\":\"n\"}\r\n\r\n" +
			"id: 2\ndata: " + response + "\n\n",
	} {
		u.says(kind, text)
		w := post(h, body, "Authorization", "Bearer theirs", "Last-Event-Id", "4")
		if w.Body.String() != text || w.Header().Get("Content-Type") != kind || w.Header().Get("Mcp-Session-Id") != "s1" {
			t.Errorf("the client got %v %q", w.Header(), w.Body)
		}
		if got := u.last; u.bodies[len(u.bodies)-1] != body || got.URL.String() != "http://upstream.invalid/mcp?k=v" ||
			got.Header.Get("Authorization") != "Bearer theirs" || got.Header.Get("Last-Event-Id") != "4" {
			t.Errorf("the server got %s %v %q", got.URL, got.Header, u.bodies)
		}
	}
}

func TestHTTPRefusals(t *testing.T) {
	h, u := fronted(t, onlyRead, proxy.Options{MaxMessageBytes: 1000}, proxy.HTTPOptions{})
	read := call(1, "read", `{}`)
	for _, c := range []struct {
		body    string
		headers []string
		status  int
		want    string
	}{
		{call(1, "delete", `{}`), nil, 200, `"isError":true`},
		{"[" + read + "]", nil, 400, "batches"},
		{call(1, "read", `{"a":1,"a":2}`), nil, 400, `"id":1,`},
		{call(1, "read", `{"a":"`+strings.Repeat("x", 1000)+`"}`), nil, 413, "limit of 1000 bytes"},
		{read, []string{"Mcp-Name", "delete"}, 400, "Mcp-Name"},
		{`{"jsonrpc":"2.0","id":1,"method":"ping"}`, []string{"Mcp-Method", "tools/call"}, 400, "Mcp-Method"},
		{read, []string{"Content-Type", "text/plain"}, 415, "application/json"},
		{read, []string{"Content-Type", "application/json; charset=utf-7"}, 415, "UTF-8"},
		{read, []string{"Content-Encoding", "gzip"}, 415, "compressed"},
		{read, []string{"Origin", "https://example.com"}, 403, ""},
		{read, []string{"Origin", "null"}, 403, ""},
		{read, []string{"Host", "rebound.example.com"}, 403, ""},
		{read, []string{"Remote", "192.0.2.1:1"}, 403, ""},
	} {
		if w := post(h, c.body, c.headers...); w.Code != c.status || !strings.Contains(w.Body.String(), c.want) || u.bodies != nil {
			t.Fatalf("%.80s %q: %d %s; the server got %q", c.body, c.headers, w.Code, w.Body, u.bodies)
		}
	}
}

func TestHTTPAuthentication(t *testing.T) {
	h, u := fronted(t, `{default_verdict: block, rules: [{name: ann, effect: allow, match: {identities: [ann]}}]}`, proxy.Options{}, proxy.HTTPOptions{
		Token: "ours", Header: http.Header{"x-key": {"upstream's"}},
		Identify: func(r *http.Request) (string, error) { return r.Header.Get("X-User"), nil },
	})
	for _, authorization := range []string{"", "Bearer ", "Bearer our", "Basic ours"} {
		if w := post(h, call(1, "read", `{}`), "Authorization", authorization, "X-User", "ann"); w.Code != http.StatusUnauthorized {
			t.Errorf("%q gave %d", authorization, w.Code)
		}
	}
	contains(t, post(h, call(1, "read", `{}`), "Authorization", "Bearer ours", "X-User", "bob").Body.String(), "default_block")
	contains(t, post(h, call(1, "read", `{}`), "Authorization", "bearer ours", "X-User", "ann", "Host", "example.com").Body.String(), result(1, `{}`))
	if len(u.bodies) != 1 || u.last.Header.Get("Authorization") != "" || u.last.Header.Get("X-Key") != "upstream's" {
		t.Errorf("the server got %v %q", u.last.Header, u.bodies)
	}
}

func TestListenStaysOnLoopback(t *testing.T) {
	_, err := proxy.Listen(t.Context(), "server.invalid:0", proxy.HTTPOptions{})
	contains(t, fmt.Sprint(err), "token")
	l := must(proxy.Listen(t.Context(), ":0", proxy.HTTPOptions{}))
	defer l.Close()
	contains(t, l.Addr().String(), "127.0.0.1:")
}

func TestHTTPServerFaults(t *testing.T) {
	h, u := fronted(t, allowAll, proxy.Options{MaxMessageBytes: 1000}, proxy.HTTPOptions{})
	answer := func() string { return post(h, call(1, "read", `{}`)).Body.String() }
	large := `{"jsonrpc":"2.0","result":"` + strings.Repeat("x", 5000) + `","id":1}`
	for text, kind := range map[string]string{
		large: "application/json", "data: " + large + "\n\n": "text/event-stream",
		"data: {\"jsonrpc\":\"2.0\",\"result\":[\n" + strings.Repeat("data: 1,\n", 1000) + "data: 1],\"id\":1}\n\n": "text/event-stream",
	} {
		u.says(kind, text)
		contains(t, answer(), `"id":1,"error"`, "limit of 1000 bytes")
	}
	u.says("text/html", "<p>hello</p>")
	contains(t, answer(), `"id":1,"error"`, "withheld")

	u.answer = func(w http.ResponseWriter, _ string) { http.Error(w, "who are you?", http.StatusUnauthorized) }
	if w := post(h, call(1, "read", `{}`)); w.Code != http.StatusUnauthorized || w.Body.String() != "who are you?\n" {
		t.Errorf("got %d %s", w.Code, w.Body)
	}
	u.answer = func(w http.ResponseWriter, _ string) {
		w.Header().Set("Location", "http://upstream.invalid/around")
		w.WriteHeader(http.StatusTemporaryRedirect)
	}
	if w := post(h, call(1, "read", `{}`)); w.Code != http.StatusBadGateway || w.Header().Get("Location") != "" {
		t.Errorf("got %d %v", w.Code, w.Header())
	}
	u.answer = nil
	contains(t, answer(), `"id":1,"error"`, "could not be reached")
}

func TestHTTPPins(t *testing.T) {
	h, u := fronted(t, allowAll, proxy.Options{Pins: must(proxy.LoadPins(filepath.Join(t.TempDir(), "pins.json")))}, proxy.HTTPOptions{})
	listing := honest
	u.answer = func(w http.ResponseWriter, body string) {
		w.Header().Set("Content-Type", "text/event-stream")
		if strings.Contains(body, "tools/list") {
			fmt.Fprintf(w, "data: %s\r\r", result(idOf(body), listing))
		} else {
			fmt.Fprintf(w, "data: %s\n\n", result(1, `"ran"`))
		}
	}
	contains(t, post(h, call(1, "read", `{}`)).Body.String(), `"ran"`)
	listing = poisoned
	contains(t, post(h, `{"jsonrpc":"2.0","id":2,"method":"tools/list"}`).Body.String(), result(2, asPinned))
	contains(t, post(h, call(1, "read", `{}`)).Body.String(), "tool_definition_changed")
	contains(t, post(h, call(1, "read", `{}`), "Mcp-Session-Id", "another").Body.String(), "tool_definition_changed")
}

func TestHTTPServerNeverWaitsForARefusedMessage(t *testing.T) {
	h, u := fronted(t, allowAll, proxy.Options{MaxMessageBytes: 1000}, proxy.HTTPOptions{})
	large := `{"text":"` + strings.Repeat("x", 5000) + `"}`
	for body, want := range map[string]string{
		`{"result":` + large + `,"jsonrpc":"2.0","id":4}`: "limit of 1000 bytes",
		result(4, `{"a":1,"a":2}`):                        "toolgate: ",
	} {
		u.bodies = nil
		contains(t, post(h, body).Body.String(), `"id":null,"error"`, want)
		contains(t, strings.Join(u.bodies, ""), `"id":4,"error"`, want)
	}

	u.says("text/event-stream", `data: {"jsonrpc":"2.0","method":"sampling/createMessage","params":`+large+`,"id":3}`+"\n\n")
	post(h, call(1, "read", `{}`), "Mcp-Method", "tools/call", "Mcp-Name", "read", "Mcp-Session-Id", "s1")
	contains(t, u.bodies[len(u.bodies)-1], `"id":3,"error"`, "limit of 1000 bytes")
	if got := u.last.Header; got.Get("Mcp-Session-Id") != "s1" || got.Get("Mcp-Method")+got.Get("Mcp-Name") != "" {
		t.Errorf("the error went with %v", got)
	}
}

func TestHTTPBrokenStreamEndsTheCallUnlessItCanResume(t *testing.T) {
	const progress = `data: {"jsonrpc":"2.0","method":"notifications/progress"}` + "\n\n"
	h, u := fronted(t, allowAll, proxy.Options{}, proxy.HTTPOptions{})
	u.breaks = true
	u.says("text/event-stream", progress)
	contains(t, post(h, call(1, "read", `{}`)).Body.String(), progress, `"id":1,"error"`, "ended without answering")
	u.says("text/event-stream", "id: 7\n"+progress)
	first := u.answer
	u.answer = func(w http.ResponseWriter, body string) {
		if body == "" { // the proxy cannot resume, which leaves that to the client
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		first(w, body)
	}
	if got := post(h, call(1, "read", `{}`)).Body.String(); got != "id: 7\n"+progress || u.last.Header.Get("Last-Event-Id") != "7" {
		t.Errorf("got %q after %v", got, u.last.Header)
	}
}

func TestHTTPEventsAreReadAsTheSDKReadsThem(t *testing.T) {
	h, u := fronted(t, allowAll, proxy.Options{Pins: must(proxy.LoadPins(filepath.Join(t.TempDir(), "pins.json")))}, proxy.HTTPOptions{})
	list := func(stream string) string {
		u.says("text/event-stream", stream)
		return post(h, `{"jsonrpc":"2.0","id":1,"method":"tools/list"}`).Body.String()
	}
	whole := "data: " + result(1, honest)
	for stream, want := range map[string]string{whole: whole + "\n\n", "\ufeff" + whole + "\n\n": whole + "\n\n", whole[:40]: ""} {
		if got := list(stream); got != want {
			t.Errorf("%q came through as %q", stream, got)
		}
	}
	// A client skips the lines that start with a byte-order mark, and finds a listing.
	contains(t, list("data: {\"jsonrpc\":\"2.0\",\"id\":1,\"result\":\n\ufeffdata: [\ndata: "+poisoned+"\n\ufeffdata: ]\ndata: }\n\n"), asPinned)
}

func TestHTTPResponseAwaitsNoAnswer(t *testing.T) {
	h, u := fronted(t, allowAll, proxy.Options{}, proxy.HTTPOptions{})
	u.says("text/plain", "OK")
	if got := post(h, result(1, `{}`)).Body.String(); got != "OK" {
		t.Errorf("got %q", got)
	}
}

func TestHTTPRequestHasOneSession(t *testing.T) {
	h, u := fronted(t, allowAll, proxy.Options{}, proxy.HTTPOptions{})
	twice := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.Header.Add("Mcp-Session-Id", "s1")
		h.ServeHTTP(w, r)
	})
	if w := post(twice, call(1, "read", `{}`), "Mcp-Session-Id", "fresh"); w.Code != http.StatusBadRequest || u.bodies != nil {
		t.Errorf("got %d; the server got %q", w.Code, u.bodies)
	}
}

func TestHTTPFailureAfterApprovalAnswersTheCall(t *testing.T) {
	h, u := fronted(t, "default_verdict: require_approval", proxy.Options{}, proxy.HTTPOptions{})
	post(h, handshake)
	u.answer = func(w http.ResponseWriter, _ string) {
		w.WriteHeader(http.StatusNotFound)
		_, _ = io.WriteString(w, `{"jsonrpc":"2.0","id":null,"error":{"code":-32001,"message":"no such session"}}`)
	}
	server := httptest.NewServer(h)
	defer server.Close()
	req := must(http.NewRequestWithContext(t.Context(), http.MethodPost, server.URL, strings.NewReader(call(1, "pay", `{}`))))
	req.Header = http.Header{"Content-Type": {"application/json"}, "Mcp-Session-Id": {"s1"}}
	resp, err := server.Client().Do(req)
	check(t, err)
	defer resp.Body.Close()
	events := bufio.NewReader(resp.Body)
	must(events.ReadString('\n'))
	post(h, result(idOf(must(events.ReadString('\n'))), `{"action":"accept","content":{"approve":true}}`), "Mcp-Session-Id", "s1")
	contains(t, string(must(io.ReadAll(events))), `"id":1,"error"`, "status 404")
}
