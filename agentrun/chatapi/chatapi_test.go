package chatapi_test

import (
	"cmp"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate/agentrun"
	"github.com/toolgate/toolgate/agentrun/chatapi"
	rt "github.com/toolgate/toolgate/agentrun/internal/runtest"
	"github.com/toolgate/toolgate/internal/testkit/chattest"
)

const key = "sk-not-a-real-key"

var (
	done    = chattest.Reply{Text: "It is done."}
	write   = chattest.Calling("write_file", `{"path":"a.txt","content":"one"}`)
	approve = agentrun.Resolution{Status: agentrun.Approved}
)

func start(t *testing.T, replies ...chattest.Reply) (*rt.Rig, *chattest.Server) {
	t.Helper()
	return startWithKey(t, key, replies...)
}

func startWithKey(t *testing.T, key string, replies ...chattest.Reply) (*rt.Rig, *chattest.Server) {
	t.Helper()
	server := chattest.New(chattest.InOrder(replies...))
	t.Cleanup(server.Close)
	provider, err := chatapi.New(chatapi.Options{BaseURL: server.BaseURL() + "/", Model: "m", Key: key, MaxAttempts: 4, MaxSteps: 5})
	if err != nil {
		t.Fatal(err)
	}
	return rt.New(t, agentrun.Options{Providers: map[agentrun.ProviderName]agentrun.Provider{agentrun.Custom: provider}}), server
}

func lastRequest(server *chattest.Server) chattest.Request {
	requests := server.Requests()
	return requests[len(requests)-1]
}

func results(request chattest.Request) []string {
	var contents []string
	for _, m := range request.Messages {
		if m.Role == "tool" {
			contents = append(contents, m.Content)
		}
	}
	return contents
}

func TestGoesOnUntilTheModelIsDone(t *testing.T) {
	r, server := start(t, write, chattest.Reply{Text: "Let me check.", Calls: []chattest.Call{
		{Name: "read_file", Args: `{"path":"../outside"}`},
		{Name: "read_file", Args: `{"path":`},
		{Name: "read_file", Args: `{"path":"a.txt"}`},
		{Name: "list_files"},
		{Name: "fly", Args: `{}`},
	}}, done)
	node := r.Node("a", `"capabilities":{"runCommands":false}`)
	events := r.Turn(node, "Write a.txt.")

	rt.Equal(t, "reply", rt.Last[agentrun.TextFinal](events).Content, done.Text)
	rt.Equal(t, "last delta", rt.Last[agentrun.TextDelta](events).Delta, "done.")
	rt.Equal(t, "usage", r.Now().Usage, agentrun.Usage{PromptTokens: 30, CompletionTokens: 6, TotalTokens: 36})
	var verdicts []string
	for _, call := range rt.All[agentrun.ToolCompleted](events) {
		verdicts = append(verdicts, string(cmp.Or(call.Decision, &agentrun.ToolDecision{}).Verdict))
	}
	rt.Equal(t, "verdicts", verdicts, []string{"allow", "block", "", "allow", "allow", "block"})
	request := lastRequest(server)
	for i, want := range []string{"wrote 3 bytes", "path_outside_workspace", "not one whole JSON object", "one", "a.txt", "unknown_tool"} {
		rt.Has(t, results(request)[i], want)
	}
	rt.Equal(t, "authorization", request.Authorization, "Bearer "+key)
	rt.Equal(t, "tools", len(request.Tools), 6)
	rt.Equal(t, "the call line is taught", strings.Contains(request.Messages[0].Content, "tool_call"), false)

	r.Turn(node, "Thanks.")
	request = lastRequest(server)
	rt.Equal(t, "requests, and results remembered", []int{len(server.Requests()), len(results(request))}, []int{4, 6})
	rt.Equal(t, "results are told twice", strings.Contains(request.Last().Content, "Results of"), false)
}

func TestAPersonAnswers(t *testing.T) {
	twice := chattest.Reply{Calls: append(write.Calls, write.Calls...)}
	r, server := start(t, twice, twice, done)
	node := r.Node("a", rt.Gated)
	r.Say(node, "go")
	r.Answer(approve)
	r.Answer(agentrun.Resolution{Status: agentrun.Modified, ModifiedArgs: json.RawMessage(`{"path":"b.txt","content":""}`)})
	r.Answer(agentrun.Resolution{Status: agentrun.Denied, Reason: "that is enough"})
	r.End(node, agentrun.TurnCompleted)
	for i, want := range []string{"to a.txt", "to b.txt", "that is enough", "an earlier call"} {
		rt.Has(t, results(lastRequest(server))[i], want)
	}
}

func TestAnApprovalOutlivesARestartAndAMove(t *testing.T) {
	for _, folder := range []string{"", "moved"} {
		r, server := start(t, write, done)
		node := r.Node("a", rt.Gated)
		r.Say(node, "Write a.txt.")
		asked := rt.Next[agentrun.ApprovalRequested](r)
		if folder == "" {
			r.Reopen()
		} else {
			r.Check(os.Mkdir(filepath.Join(r.Cwd, folder), 0o750))
			r.SetStatus(agentrun.RunPaused)
			r.Set(agentrun.RunChange{Cwd: folder})
		}
		r.SetStatus(agentrun.RunRunning)
		r.Check(r.Resolve(r.Run, asked.ApprovalID, approve))
		r.End(node, agentrun.TurnCompleted)
		rt.Equal(t, "reply", rt.Last[agentrun.TextFinal](r.End(node, agentrun.TurnCompleted)).Content, done.Text)
		rt.Has(t, lastRequest(server).Last().Content, "Write a.txt.", "wrote 3 bytes")
		_, err := os.Stat(filepath.Join(r.Cwd, folder, "a.txt"))
		r.Check(err)
	}
}

func TestInterruptions(t *testing.T) {
	r, server := start(t, chattest.Reply{Text: "Half", Hang: true}, chattest.Calling("command", `{"cmd":"sleep 60"}`), done)
	node := r.Node("a")
	r.Say(node, "one")
	rt.Next[agentrun.TextDelta](r)
	r.Check(r.InterruptNode(r.Run, node))
	rt.Equal(t, "partial text", rt.Last[agentrun.TextFinal](r.End(node, agentrun.TurnInterrupted)).Content, "Half")
	r.Say(node, "two")
	rt.Next[agentrun.ToolStarted](r)
	r.Check(r.InterruptNode(r.Run, node))
	r.End(node, agentrun.TurnInterrupted)
	r.Turn(node, "three")
	rt.Has(t, lastRequest(server).Last().Content, "may have taken effect")
}

func TestFailures(t *testing.T) {
	const call = `data: {"choices":[{"delta":{"tool_calls":[{"function":{"name":"list_files","arguments":"{}"}}]}}]}` + "\n\n"
	for name, c := range map[string]struct {
		replies         []chattest.Reply
		requests, calls int
		failure         string
	}{
		"busy":           {replies: []chattest.Reply{{Status: 429}, {Status: 500}, {Status: 503}, done}, requests: 4},
		"down":           {replies: []chattest.Reply{{Status: 502, Text: "no upstream"}}, requests: 4, failure: "4 times: 502 Bad Gateway: no upstream"},
		"wrong key":      {replies: []chattest.Reply{{Status: 401, Text: "bad key " + key}}, requests: 1, failure: "401 Unauthorized: bad key [redacted]"},
		"cut short":      {replies: []chattest.Reply{{Raw: call}, done}, requests: 2},
		"no index or id": {replies: []chattest.Reply{{Raw: call + call + "data: [DONE]\n\n"}, done}, requests: 2, calls: 2},
		"no usage":       {replies: []chattest.Reply{{Status: 422, Text: "stream_options is unknown"}, done}, requests: 2},
		"a web page":     {replies: []chattest.Reply{{Raw: "<html>\n"}}, requests: 1, failure: "check the base URL"},
		"stream error":   {replies: []chattest.Reply{{Raw: `data: {"error":{"message":"gone"}}` + "\n\n"}}, requests: 1, failure: "gone"},
		"never done":     {replies: []chattest.Reply{write}, requests: 5, calls: 5, failure: "not done after 5 replies"},
	} {
		t.Run(name, func(t *testing.T) {
			r, server := start(t, c.replies...)
			node := r.Node("a")
			r.Say(node, "go")
			ending := agentrun.TurnCompleted
			if c.failure != "" {
				ending = agentrun.TurnFailed
			}
			events := r.End(node, ending)
			rt.Has(t, rt.Last[agentrun.TurnProgress](events).Detail, c.failure)
			rt.Equal(t, "requests and calls", []int{len(server.Requests()), len(rt.All[agentrun.ToolStarted](events))}, []int{c.requests, c.calls})
		})
	}
}

func TestALongConversationIsShortened(t *testing.T) {
	r, server := start(t, write, done, chattest.Reply{Status: 400, Text: "This model's maximum context length is 8192 tokens."}, done)
	node := r.Node("a")
	r.Turn(node, "one")
	r.Turn(node, "two")
	rt.Equal(t, "messages", len(lastRequest(server).Messages), 2)
}

func TestAPlaceholderKeyLeavesWordsWhole(t *testing.T) {
	full := chattest.Reply{Status: 400, Text: "The context length is exceeded."}
	r, _ := startWithKey(t, "x", done, full, done, chattest.Reply{Status: 401, Text: "the key 'x' has expired"})
	node := r.Node("a")
	r.Turn(node, "one")
	r.Turn(node, "two")
	r.Say(node, "three")
	rt.Has(t, rt.Last[agentrun.TurnProgress](r.End(node, agentrun.TurnFailed)).Detail, "the key '[redacted]' has expired")
}

func TestAnOrchestratorWithNothingToDoRests(t *testing.T) {
	r, server := start(t, done)
	r.Set(agentrun.RunChange{Mode: agentrun.Auto})
	lead := r.Node("lead", rt.Lead)
	r.Turn(lead, "go")
	r.End(lead, agentrun.TurnCompleted)
	time.Sleep(600 * time.Millisecond) // long enough for another turn to begin
	rt.Equal(t, "requests", len(server.Requests()), 2)
}

func TestBadOptions(t *testing.T) {
	for _, opts := range []chatapi.Options{
		{},
		{Model: "m", BaseURL: "localhost:8080"},
		{Model: "m", BaseURL: "https://me:hunter2@example.com/v1"},
		{Model: "m", MaxSteps: -1},
	} {
		if _, err := chatapi.New(opts); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%+v gives %v", opts, err)
		}
	}
}
