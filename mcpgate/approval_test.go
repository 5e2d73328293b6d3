package mcpgate_test

import (
	"context"
	"encoding/json"
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/toolgate/toolgate"
)

const (
	askAlways = "default_verdict: require_approval"
	askOnce   = "rules: [{name: pay, effect: require_approval, rate_limit: {requests: 1, window: hour}}]"
)

func (r *rig) user(reply func(message string) (*mcp.ElicitResult, error)) {
	r.clientOptions.ElicitationHandler = func(_ context.Context, req *mcp.ElicitRequest) (*mcp.ElicitResult, error) {
		return reply(req.Params.Message)
	}
}

func approval() *mcp.ElicitResult {
	return &mcp.ElicitResult{Action: "accept", Content: map[string]any{"approve": true}}
}

func TestApprovalByElicitation(t *testing.T) {
	everywhere(t, func(r *rig) {
		replies := map[string]*mcp.ElicitResult{
			"amount: 1": {Action: "accept", Content: map[string]any{"other": true}}, // the SDK adds the default
			"amount: 6": {Action: "accept"},
			"amount: 2": {Action: "accept", Content: map[string]any{"approve": true}},
			"amount: 3": {Action: "accept", Content: map[string]any{"approve": false}},
			"amount: 4": {Action: "decline"},
			"amount: 5": {Action: "cancel"},
		}
		r.user(func(message string) (*mcp.ElicitResult, error) {
			head, arguments, _ := strings.Cut(message, "\n  ")
			if !strings.Contains(head, "agent wants to call pay") {
				r.Errorf("the user was asked %q", message)
			}
			return replies[arguments], nil
		})
		r.plain("pay")
		r.connect(askAlways)
		r.wantText(r.call("pay", `{"amount":2}`), "ran")
		for _, args := range []string{`{"amount":1}`, `{"amount":3}`, `{"amount":4}`, `{"amount":6}`} {
			r.wantRefusal(r.call("pay", args), "denied", "approval_denied")
		}
		dismissed := r.call("pay", `{"amount":5}`)
		r.wantRefusal(dismissed, "dismissed", "approval_cancelled")
		if strings.Contains(textOf(dismissed), "denied") {
			r.Errorf("a dismissed form is reported as %q", textOf(dismissed))
		}
		r.wantRuns(`{"amount":2}`)
	}, allRevisions[2:]...)
}

func TestAFormShowsAllThatItApproves(t *testing.T) {
	everywhere(t, func(r *rig) {
		long := strings.Repeat("x", 5000) + "; rm -rf /"
		r.user(func(message string) (*mcp.ElicitResult, error) {
			if !strings.Contains(message, "call run on the server shell (") || !strings.HasSuffix(message, "\n  as: \"root\"\n  line: \""+long+`"`) {
				r.Errorf("the user was asked %.200q", message)
			}
			return approval(), nil
		})
		r.serverName = "shell"
		r.guardOptions.Approver = r.inbox
		r.plain("run")
		r.connect(askAlways)
		r.wantText(r.call("run", `{"line":"`+long+`","as":"root"}`), "ran")

		done := r.begin("run", `{"line":"`+strings.Repeat(long, 30)+`"}`)
		r.resolve(r.parked().ID, toolgate.ApprovalGranted, "ann")
		r.wantText(receive(r, done), "ran")
	})
}

func TestACallTooLongForAFormSaysSo(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.user(func(string) (*mcp.ElicitResult, error) { return approval(), nil })
		r.plain("run")
		r.connect(askAlways)
		r.wantRefusal(r.call("run", `{"line":"`+strings.Repeat("x", 200_000)+`"}`), "too long for a form")
	})
}

func TestAParkedCallReportsProgress(t *testing.T) {
	everywhere(t, func(r *rig) {
		reports := make(chan *mcp.ProgressNotificationParams, 10)
		r.clientOptions.ProgressNotificationHandler = func(_ context.Context, req *mcp.ProgressNotificationClientRequest) { reports <- req.Params }
		r.guardOptions.Approver = r.inbox
		r.plain("pay")
		r.connect(askAlways)
		p := params("pay", `{}`)
		p.SetProgressToken("p1")
		done := make(chan *mcp.CallToolResult, 1)
		go func() { done <- r.send(p) }()
		report, id := receive(r, reports), r.parked().ID
		if report.ProgressToken != "p1" || !strings.Contains(report.Message, id) {
			r.Errorf("the report on request %s is %+v", id, report)
		}
		r.resolve(id, toolgate.ApprovalGranted, "ann")
		r.wantText(receive(r, done), "ran")
	})
}

// On the new revision this call arrives three times.
func TestOneApprovalAndOneChargeCoverAServersQuestion(t *testing.T) {
	everywhere(t, func(r *rig) {
		var approvals atomic.Int32
		r.user(func(message string) (*mcp.ElicitResult, error) {
			if message == "colour?" {
				return &mcp.ElicitResult{Action: "accept", Content: map[string]any{"colour": "red"}}, nil
			}
			approvals.Add(1)
			return approval(), nil
		})
		r.tool("pay", r.asking)
		r.connect(askOnce)
		r.wantText(r.call("pay", `{}`), "mine1red")
		r.wantRefusal(r.call("pay", `{}`), "rate_limit_exceeded")
		if n := approvals.Load(); n != 1 {
			r.Errorf("the user was asked %d times", n)
		}
	})
}

func TestAnswerToAServerSurvivesAnApprovalInBetween(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.user(func(message string) (*mcp.ElicitResult, error) {
			if message != "colour?" {
				return approval(), nil
			}
			r.setPolicy(askAlways)
			return &mcp.ElicitResult{Action: "accept", Content: map[string]any{"colour": "red"}}, nil
		})
		r.tool("pay", r.asking)
		r.connect(allowAll)
		r.wantText(r.call("pay", `{}`), "mine1red")
	}, newRevision)
}

func TestRequestStateIsTiedToTheCallAndGoodOnce(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.user(func(string) (*mcp.ElicitResult, error) { return nil, errors.New("the test answers by hand") })
		r.clientOptions.MultiRoundTrip = &mcp.MultiRoundTripOptions{Disabled: true}
		r.plain("pay", "refund")
		r.connect(askAlways)
		const args = `{"amount":9007199254740993,"to":"x"}`
		asked := r.call("pay", args)
		answer := func(tool, args, state string) *mcp.CallToolResult {
			p := params(tool, args)
			p.RequestState, p.InputResponses = state, mcp.InputResponseMap{}
			for name := range asked.InputRequests {
				p.InputResponses[name] = approval()
			}
			return r.send(p)
		}
		if !asked.NeedsInput() || !answer("pay", args, "").NeedsInput() {
			r.Fatal("a call with no state was not asked about")
		}
		r.wantRefusal(answer("pay", `{"amount":9007199254740992,"to":"x"}`, asked.RequestState), "request_state_invalid")
		r.wantRefusal(answer("refund", args, asked.RequestState), "request_state_invalid")
		r.wantRefusal(answer("pay", args, asked.RequestState+"0"), "request_state_invalid")
		r.wantRuns()

		const respelled = `{"to":"x","amount":9007199254740993}`
		results := make(chan *mcp.CallToolResult)
		for range 8 {
			go func() { results <- answer("pay", respelled, asked.RequestState) }()
		}
		for range 8 {
			receive(r, results)
		}
		r.wantRuns(respelled)
	}, newRevision)
}

func TestLateElicitationHasExpired(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.guardOptions.ApprovalTimeout = 50 * time.Millisecond
		r.user(func(string) (*mcp.ElicitResult, error) {
			time.Sleep(150 * time.Millisecond)
			return approval(), nil
		})
		r.plain("pay")
		r.connect(askAlways)
		r.wantRefusal(r.call("pay", `{}`), "expired", "nothing ran", "approval_expired")
		r.wantRuns()
	})
}

func TestNobodyToAsk(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.plain("pay")
		r.connect(askAlways)
		r.wantRefusal(r.call("pay", `{}`), "nobody can be asked")
		r.wantRuns()
	})
}

func TestParkedCalls(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.guardOptions.Approver, r.noElicitation = r.inbox, true
		r.user(func(string) (*mcp.ElicitResult, error) { return approval(), nil })
		r.plain("pay", "read")
		r.connect(`rules: [{name: reads, effect: allow, match: {tool_names: [read]}}]`)

		done := r.begin("pay", `{"amount":5}`)
		id := r.parked().ID
		r.wantText(r.call("read", `{}`), "ran")
		r.resolve(id, toolgate.ApprovalGranted, "ann")
		r.wantText(receive(r, done), "ran")

		done = r.begin("pay", `{"amount":5}`)
		r.resolve(r.parked().ID, toolgate.ApprovalDenied, "ann")
		r.wantRefusal(receive(r, done), "approval_denied")

		done = r.begin("pay", `{"amount":500}`)
		must(r.inbox.Resolve(r.Context(), r.parked().ID, toolgate.Answer{State: toolgate.ApprovalModified, By: "ann", Args: json.RawMessage("{\n\"amount\":50}")}))
		r.wantText(receive(r, done), "ran")
		r.mu.Lock()
		r.runs[2] = strings.ReplaceAll(r.runs[2], "\n", "")
		r.mu.Unlock()
		r.wantRuns(`{}`, `{"amount":5}`, `{"amount":50}`)
	})
}

func TestTwoApproversAreNotOneUser(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.guardOptions.Approver = r.inbox
		r.user(func(string) (*mcp.ElicitResult, error) { return approval(), nil })
		r.plain("pay")
		r.connect(`rules: [{name: pay, effect: require_approval, min_approvals: 2}]`)
		done := r.begin("pay", `{}`)
		r.resolve(r.parked().ID, toolgate.ApprovalGranted, "ann")
		r.wantRuns()
		r.resolve(r.parked().ID, toolgate.ApprovalGranted, "bob")
		r.wantText(receive(r, done), "ran")
	})
}

func TestBrokenElicitationParks(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.guardOptions.Approver = r.inbox
		r.user(func(string) (*mcp.ElicitResult, error) { return nil, errors.New("no screen") })
		r.plain("pay")
		r.connect(askAlways)
		done := r.begin("pay", `{}`)
		r.resolve(r.parked().ID, toolgate.ApprovalGranted, "ann")
		r.wantText(receive(r, done), "ran")
	}, oldRevision)
}

func TestParkedApprovalIsForOneRunOfOneCall(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.inbox.Wait = -1
		r.guardOptions.Approver = r.inbox
		r.plain("pay")
		r.connect(askAlways)
		first := r.call("pay", `{"amount":5}`)
		id := r.parked().ID
		r.wantRefusal(first, "pending", id)
		r.resolve(id, toolgate.ApprovalGranted, "ann")
		r.wantRefusal(r.call("pay", `{"amount":500}`), "approval_pending")
		a, b := r.begin("pay", `{"amount":5}`), r.begin("pay", `{"amount":5}`)
		receive(r, a)
		receive(r, b)
		r.wantRuns(`{"amount":5}`)
	})
}

// The limit has room for one call, and the repeat is the same one.
func TestRepeatAfterATimeoutFindsTheApproval(t *testing.T) {
	everywhere(t, func(r *rig) {
		r.guardOptions.Approver = r.inbox
		r.plain("pay")
		r.connect(askOnce)
		abandoned := r.begin("pay", `{}`)
		id := r.parked().ID
		repeat := r.begin("pay", `{}`)
		r.wantRefusal(receive(r, abandoned), "approval_pending", id)
		r.resolve(id, toolgate.ApprovalGranted, "ann")
		r.wantText(receive(r, repeat), "ran")
		r.wantRefusal(r.call("pay", `{}`), "rate_limit_exceeded")
		r.wantRuns(`{}`)
	})
}

func TestParkedCallExpires(t *testing.T) {
	everywhere(t, func(r *rig) {
		ids := make(chan string, 1)
		r.guardOptions.ApprovalTimeout = 300 * time.Millisecond
		r.guardOptions.Approver = toolgate.ApproverFunc(func(ctx context.Context, q toolgate.Question) (toolgate.Answer, error) {
			ids <- must(toolgate.Inbox{Store: r.inbox.Store, Wait: -1}.Ask(context.Background(), q)).ID
			return r.inbox.Ask(ctx, q)
		})
		r.plain("pay")
		r.connect(askAlways)
		result := r.call("pay", `{}`)
		if r.wantRefusal(result, "expired", "nothing ran"); strings.Contains(textOf(result), "pending") || strings.Contains(textOf(result), "denied") {
			r.Errorf("expiry reads %q", textOf(result))
		}
		_, err := r.inbox.Resolve(r.Context(), receive(r, ids), toolgate.Answer{State: toolgate.ApprovalGranted, By: "ann"})
		if !errors.Is(err, toolgate.ErrNotPending) {
			r.Errorf("the late approval gave %v", err)
		}
		r.wantRuns()
	})
}
