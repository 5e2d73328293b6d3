package agentrun_test

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/toolgate/toolgate/agentrun"
	rt "github.com/toolgate/toolgate/agentrun/internal/runtest"
	"github.com/toolgate/toolgate/gate"
)

func TestAModelIsToldWhatWasNotUnderstood(t *testing.T) {
	const call = `{"tool_call":{"name":"list_files","args":{}}}`
	for reply, cause := range map[string]string{
		"{\n  \"tool_call\": {\n    \"name\": \"list_files\",\n    \"args\": {}\n  }\n}": "spread over several lines",
		"I will look: " + call:                "other text before",
		call + " and so on":                   "followed by",
		call[:len(call)-1]:                    "lacks a closing brace",
		call[:len(call)-1] + "\nThat is all.": "lacks a closing brace",
		call[1:]:                              "lacks its opening brace",
		`{'tool_call':{'name':'x'}}`:          "not valid JSON",
		`{"name":"list_files","args":{}}`:     "around a",
		`{"tool_call":{"name":"list_files"}}`: "an object of",
		"<tool_call>list_files</tool_call>":   "no tags",
	} {
		prompts := make(chan string, 1)
		r := rt.New(t, agentrun.Options{Providers: rt.Using(func(_ context.Context, turn *agentrun.Turn) (string, error) {
			if len(turn.Messages) > 0 {
				return reply, nil
			}
			prompts <- turn.Prompt
			return call, nil
		})})
		node := r.Node("a")
		rt.Equal(t, "calls started by "+reply, len(rt.All[agentrun.ToolStarted](r.Turn(node, "go"))), 0)
		rt.Equal(t, "calls started at the second try", len(rt.All[agentrun.ToolStarted](r.End(node, agentrun.TurnCompleted))), 1)
		rt.Has(t, <-prompts, "not understood", cause)
	}
}

func TestWordsAboutCallsAreNoAttempt(t *testing.T) {
	r := rt.New(t, agentrun.Options{})
	events := r.Turn(r.Node("a"), "A tool_call is a line.", `{"name":"my-package"}`, `Its form is {"tool_call":{"name":"TOOL","args":{}}}`)
	rt.Equal(t, "calls", len(rt.All[agentrun.ToolProposed](events)), 0)
}

// settled waits long enough for a turn with no input to begin, if one is due.
func settled(turns *atomic.Int32) int32 {
	time.Sleep(600 * time.Millisecond)
	return turns.Load()
}

func TestAModelThatNeverLearnsIsLeftAlone(t *testing.T) {
	var turns atomic.Int32
	r := rt.New(t, agentrun.Options{FollowUp: true, Providers: rt.Using(func(context.Context, *agentrun.Turn) (string, error) {
		turns.Add(1)
		return `{"tool_call":`, nil
	})})
	node := r.Node("a")
	r.Say(node, "go")
	for range 4 {
		r.End(node, agentrun.TurnCompleted)
	}
	rt.Equal(t, "turns", settled(&turns), 4)
}

func TestAnOrchestratorSaysThatItIsDone(t *testing.T) {
	for _, verdict := range []string{"allow", "block"} {
		policy, err := gate.ParsePolicy([]byte("default_verdict: " + verdict))
		if err != nil {
			t.Fatal(err)
		}
		var turns atomic.Int32
		r := rt.New(t, agentrun.Options{Policy: policy, FollowUp: true, Providers: rt.Using(func(_ context.Context, turn *agentrun.Turn) (string, error) {
			if n := turns.Add(1); len(turn.Messages) > 0 {
				return fmt.Sprint("Step ", n), nil
			}
			return rt.Call("finish", `{"summary":"all done"}`), nil
		})})
		r.Set(agentrun.RunChange{Mode: agentrun.Auto})
		lead := r.Node("lead", rt.Lead)
		for _, want := range []int{2, 4} {
			r.Turn(lead, "go")
			r.End(lead, agentrun.TurnCompleted)
			rt.Equal(t, "turns", settled(&turns), want)
		}
	}
}

func FuzzMisreadCalls(f *testing.F) {
	for _, seed := range []string{`{"tool_call":`, " \"tool_call\":{}\n", "x <tool_call>", "{ toolCall: 1}", "\t{\"name\":\"command\"}\xff"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		for _, fault := range agentrun.MisreadCalls(text) {
			if _, calls := agentrun.SplitReply(fault); calls != nil {
				t.Errorf("an echo of %q would call a tool", fault)
			}
		}
	})
}
