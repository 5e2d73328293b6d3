package httpapi_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/toolgate/toolgate/agentrun"
	"github.com/toolgate/toolgate/agentrun/httpapi"
	rt "github.com/toolgate/toolgate/agentrun/internal/runtest"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/sign"
)

const token, unknown = "the-token", "00000000-0000-4000-8000-000000000000"

type site struct {
	*rt.Rig
	url string
}

func serve(t testing.TB, opts agentrun.Options) site {
	r := rt.New(t, opts)
	handler, err := httpapi.New(r.Engine, httpapi.Options{Token: token, Origins: []string{"https://console.example"}})
	r.Check(err)
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return site{r, server.URL}
}

// call makes a request such as "GET /api/runs/RUN". headers are names and values in turn.
func (s site) call(route, body string, headers ...string) (int, string) {
	s.T.Helper()
	method, path, _ := strings.Cut(strings.ReplaceAll(route, "RUN", string(s.Run)), " ")
	req, err := http.NewRequest(method, s.url+path, strings.NewReader(body))
	s.Check(err)
	for pair := range slices.Chunk(append([]string{"Authorization", "Bearer " + token, "Content-Type", "application/json"}, headers...), 2) {
		req.Header.Set(pair[0], pair[1])
	}
	req.Host = req.Header.Get("Host")
	resp, err := http.DefaultClient.Do(req)
	s.Check(err)
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	s.Check(err)
	return resp.StatusCode, string(text)
}

func (s site) expect(route, body string, status int, parts ...string) string {
	s.T.Helper()
	got, text := s.call(route, body)
	if rt.Has(s.T, text, parts...); got != status {
		s.T.Errorf("%s %.100s: status %d, want %d: %.200s", route, body, got, status, text)
	}
	return text
}

func (s site) dial(query string) *websocket.Conn {
	s.T.Helper()
	//nolint:bodyclose // Dial closes it
	conn, _, err := websocket.Dial(context.Background(), s.url+"/ws?"+query, &websocket.DialOptions{HTTPHeader: http.Header{"Authorization": {"Bearer " + token}}})
	s.Check(err)
	conn.SetReadLimit(-1)
	s.T.Cleanup(func() { _ = conn.CloseNow() })
	return conn
}

func receive(conn *websocket.Conn) (event agentrun.Event, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	_, line, err := conn.Read(ctx)
	if err == nil {
		err = event.UnmarshalJSON(line)
	}
	return event, err
}

func TestRoutes(t *testing.T) {
	s := serve(t, agentrun.Options{})
	const a, b = "aaaaaaaa-0000-4000-8000-000000000000", "bbbbbbbb-0000-4000-8000-000000000000"
	s.expect("POST /api/runs", "", 200, `"status":"running","mode":"AUTO","globalMode":"IMPLEMENTATION"`, `"nodes":{}`)
	s.expect("POST /api/runs", "\uFEFF"+`{"globalMode":"PLANNING"}`, 200, "PLANNING")
	s.expect("GET /api/runs", "", 200, `{"runs":[{"id":"`+string(s.Run))
	s.expect("POST /api/runs/RUN/nodes", `{"node":{"id":"`+a+`","label":"A","alias":" a ","provider":"custom","roleTemplate":"Orchestrator"}}`, 200,
		`"alias":"a"`, `"edgeManagement":"all"`, `"customSystemPrompt":null`, `"sessionId":"pending"`)
	s.expect("POST /api/runs/RUN/nodes", `{"node":{"id":"`+b+`","label":"B","provider":"custom","roleTemplate":"x","customSystemPrompt":"p"}}`, 200)
	s.expect("PATCH /api/runs/RUN/nodes/"+b, `{"patch":{"capabilities":{"writeCode":false},"customSystemPrompt":null},"config":{"capabilities":{"writeDocs":false},"permissions":{"cliPermissionsMode":"gated"}}}`, 200,
		`"writeCode":false,"writeDocs":false,"runCommands":true`, "gated", `"customSystemPrompt":null`)
	rt.Equal(t, "the config's capabilities", s.Now().NodeConfigs[b].Capabilities, s.Now().Nodes[b].Capabilities)
	s.expect("POST /api/runs/RUN/edges", `{"edge":{"id":"`+a+`","from":"`+b+`","to":"`+a+`"}}`, 200, `"bidirectional":true,"type":"report","label":"report"`)

	call, _ := json.Marshal(rt.Call("list_files", "{}"))
	s.expect("POST /api/runs/RUN/chat", `{"nodeId":"`+b+`","content":`+string(call)+`}`, 200, "messageId")
	s.expect("GET /api/runs/RUN/artifacts/"+string(rt.Next[agentrun.ArtifactCreated](s.Rig).Artifact.ID), "", 200, "prompt.full.txt", `"content":"You are`)
	resolve := "POST /api/approvals/" + string(rt.Next[agentrun.ApprovalRequested](s.Rig).ApprovalID) + "/resolve"
	for _, bad := range []string{``, `{"resolution":{"status":"yes"}}`, `{"resolution":"approved"}`, `{"resolution":{"status":"modified"}}`, `{"resolution":{"status":"denied","status":"approved"}}`} {
		s.expect(resolve, bad, 400, "resolution")
	}
	s.expect(resolve, `{"runId":"`+unknown+`","resolution":{"status":"approved"}}`, 404)
	s.expect("GET /api/approvals", "", 200, `"runId":"`+string(s.Run), `"name":"list_files"`)
	s.expect(resolve, `{"resolution":{"status":"approved"}}`, 200, `"resolution":{"status":"approved"}`)
	s.expect(resolve, `{"resolution":{"status":"approved"}}`, 404)
	s.End(b, agentrun.TurnCompleted)

	for _, bad := range [][3]string{
		{"POST /api/runs", `{"mode":"auto"}`, "mode"},
		{"POST /api/runs", `{"mode":`, "body"},
		{"POST /api/runs", `[]`, "body"},
		{"POST /api/runs", `{"cwd":"missing"}`, "cwd"},
		{"PATCH /api/runs/RUN", `{}`, "patch"},
		{"PATCH /api/runs/RUN", `{"patch":{"status":"asleep"}}`, "status"},
		{"PATCH /api/runs/RUN", `{"patch":{"id":"x"}}`, "id"},
		{"POST /api/runs/RUN/nodes", `{"node":{"provider":"custom","roleTemplate":"x"}}`, "label"},
		{"POST /api/runs/RUN/nodes", `{"node":{"label":"x","provider":"gpt","roleTemplate":"x"}}`, "provider"},
		{"POST /api/runs/RUN/nodes", `{"node":{"label":"x","provider":"custom","roleTemplate":"x","alias":"A"}}`, "alias"},
		{"POST /api/runs/RUN/nodes", `{"node":{"label":"x","provider":"custom","roleTemplate":"x","id":"` + a + `"}}`, "in use"},
		{"POST /api/runs/RUN/nodes", `{"node":{"capabilities":{"writeCode":"yes"}}}`, "writeCode"},
		{"PATCH /api/runs/RUN/nodes/" + a, `{"patch":{"id":"` + b + `"}}`, "id"},
		{"PATCH /api/runs/RUN/nodes/" + a, `{"patch":{"runId":"` + b + `"}}`, "runId"},
		{"PATCH /api/runs/RUN/nodes/" + a, `{"patch":{"status":"running"}}`, "status"},
		{"POST /api/runs/RUN/nodes/" + a + "/interrupt", ``, "not running"},
		{"POST /api/runs/RUN/edges", `{"edge":{"from":"a","to":"` + b + `"}}`, "from"},
		{"POST /api/runs/RUN/chat", `{"nodeId":"` + a + `","content":" "}`, "content"},
		{"GET /api/runs/RUN/events?limit=2001", "", "limit"},
		{"GET /api/runs/RUN/events?limit=1.5", "", "limit"},
		{"GET /api/runs/RUN/events?before=-1", "", "before"},
		{"GET /ws?runId=RUN&after=x", "", "after"},
	} {
		s.expect(bad[0], bad[1], 400, `{"error":`, bad[2])
	}
	for _, route := range []string{"GET /api/runs/?", "DELETE /api/runs/?", "GET /api/runs/?/events", "GET /api/runs/?/pack", "DELETE /api/runs/RUN/nodes/?",
		"POST /api/runs/RUN/nodes/?/stop", "DELETE /api/runs/RUN/edges/?", "GET /api/runs/RUN/artifacts/?", "GET /api/?"} {
		s.expect(strings.ReplaceAll(route, "?", unknown), "", 404, `{"error":`)
	}
	s.expect("POST /api/runs/RUN/chat", `{"content":"`+strings.Repeat("x", 4<<20)+`"}`, 413)

	for _, control := range []string{"stop", "start", "reset"} {
		s.expect("POST /api/runs/RUN/nodes/"+a+"/"+control, "", 200, `{"ok":true}`)
	}
	s.expect("PATCH /api/runs/RUN", `{"patch":{"status":"paused","layout":{"viewport":{"x":1,"y":2,"zoom":3}}}}`, 200, `"paused"`, `"zoom":3`)
	s.expect("DELETE /api/runs/RUN/edges/"+a, "", 200, "edgeId")
	s.expect("DELETE /api/runs/RUN/nodes/"+a, "", 200, "nodeId")
	path := filepath.Join(t.TempDir(), "run.zip")
	s.Check(os.WriteFile(path, []byte(s.expect("GET /api/runs/RUN/pack", "", 200)), 0o600))
	_, err := evidence.VerifySeal(t.Context(), path, pack.Options{Keys: sign.KeySet{s.PublicKey()}})
	s.Check(err)
	s.expect("DELETE /api/runs/RUN", "", 200, "runId")
	s.expect("GET /api/runs/RUN", "", 404)
}

func TestAccess(t *testing.T) {
	s := serve(t, agentrun.Options{})
	for _, c := range []struct {
		route, header, value string
		want                 int
	}{
		{"GET /api/runs", "Authorization", "", 401},
		{"GET /api/runs", "Authorization", "Bearer the-toke", 401},
		{"GET /api/runs?token=" + token, "Authorization", "", 401},
		{"GET /ws", "Authorization", "", 401},
		{"GET /", "Authorization", "", 200},
		{"GET /", "Host", "other.example", 403},
		{"GET /api/runs", "Host", "localhost.other.example:4000", 403},
		{"GET /api/runs", "Host", "localhost:4000", 200},
		{"GET /api/runs", "Origin", "https://other.example", 403},
		{"GET /api/runs", "Origin", "http://127.0.0.1:1", 403},
		{"GET /ws", "Origin", "null", 403},
		{"GET /api/runs", "Origin", s.url, 200},
		{"OPTIONS /api/runs", "Origin", "https://console.example", 204},
		{"POST /api/runs", "Content-Type", "text/plain", 415},
	} {
		if got, _ := s.call(c.route, "{}", c.header, c.value); got != c.want {
			t.Errorf("%s with %s %q: %d, want %d", c.route, c.header, c.value, got, c.want)
		}
	}
	if _, err := httpapi.New(s.Engine, httpapi.Options{}); err == nil {
		t.Error("a handler was made with no token")
	}
}

func TestPaging(t *testing.T) {
	s := serve(t, agentrun.Options{})
	s.Node("a")
	s.SetStatus(agentrun.RunPaused)
	log := s.Log()
	var got []agentrun.Event
	for query := ""; ; {
		var body struct {
			Events []agentrun.Event
			Page   struct {
				NextCursor *string
				HasMore    bool
			}
		}
		s.Check(json.Unmarshal([]byte(s.expect("GET /api/runs/RUN/events?limit=2"+query, "", 200)), &body))
		if got = append(body.Events, got...); !body.Page.HasMore {
			rt.Equal(t, "the last page", []any{len(body.Events), body.Page.NextCursor}, []any{1, nil})
			break
		}
		query = "&before=" + *body.Page.NextCursor
		s.SetStatus(agentrun.RunPaused) // appends move no cursor
	}
	rt.Equal(t, "events", got, log)
	s.expect("GET /api/runs/RUN/events?before=0", "", 200, `{"events":[],"page":{"hasMore":false,"nextCursor":null}}`)
}

func TestStream(t *testing.T) {
	s := serve(t, agentrun.Options{})
	run := "runId=" + string(s.Run)
	live, all, whole := s.dial(run), s.dial(""), s.dial(run+"&from=0")
	s.Check(live.Write(t.Context(), websocket.MessageText, []byte("ignored")))
	s.Turn(s.Node("a"), "hello")
	log := s.Log()
	resumed := s.dial(fmt.Sprint(run, "&after=", log[4].Cursor))
	for conn, first := range map[*websocket.Conn]int{live: 2, all: 2, whole: 0, resumed: 5} {
		for _, want := range log[first:] {
			got, err := receive(conn)
			s.Check(err)
			rt.Equal(t, "event", []any{got.ID, got.Next()}, []any{want.ID, want.Next()})
		}
	}
	s.Check(s.Close())
	if _, err := receive(all); websocket.CloseStatus(err) != websocket.StatusGoingAway {
		t.Errorf("after Close: %v", err)
	}
}

func TestAClientThatNeverReadsStallsNoRun(t *testing.T) {
	if testing.Short() {
		t.Skip("sends more than a socket's buffers hold")
	}
	s := serve(t, agentrun.Options{})
	s.dial("runId=" + string(s.Run))
	node := s.Node("a")
	s.Turn(node, strings.Repeat("x", 3<<20))
	s.Turn(node, "still going")
	rt.Equal(t, "summary", s.Now().Nodes[node].Summary, "still going")
}

func ExampleNew() {
	dir, _ := os.MkdirTemp("", "example")
	defer os.RemoveAll(dir)
	engine, err := agentrun.Open(dir, agentrun.Options{})
	if err != nil {
		panic(err)
	}
	defer engine.Close()
	handler, err := httpapi.New(engine, httpapi.Options{Token: "a-long-random-token"})
	if err != nil {
		panic(err)
	}
	request, response := httptest.NewRequest(http.MethodGet, "http://localhost/api/runs", nil), httptest.NewRecorder()
	request.Header.Set("Authorization", "Bearer a-long-random-token")
	handler.ServeHTTP(response, request)
	fmt.Print(response.Code, " ", response.Body)
	// Output: 200 {"runs":[]}
}
