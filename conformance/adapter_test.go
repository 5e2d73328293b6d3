package conformance

import (
	"context"
	"encoding/json"
	"errors"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
)

// A host is what a broken adapter has to work with.
type host struct {
	ctx   context.Context
	guard *toolgate.Guard
	tool  toolgate.Tool
	args  json.RawMessage
	// memory lasts from call to call.
	memory *sync.Map
}

type outcome = json.RawMessage

func (h host) call() toolgate.Call  { return toolgate.Call{Tool: adapterTool, Args: h.args} }
func (h host) do() (outcome, error) { return h.guard.Do(h.ctx, h.call(), h.tool) }
func (h host) run() (outcome, error) {
	return h.tool(h.ctx, h.args)
}

// runsIf runs the tool on its own judgement of the Guard's answer.
func runsIf(goAhead func(*toolgate.Decision, error) bool) func(host) (outcome, error) {
	return func(h host) (outcome, error) {
		if !goAhead(h.guard.DecideCall(h.ctx, h.call())) {
			return nil, errors.New("refused")
		}
		return h.run()
	}
}

func alsoOn(verdict gate.Verdict) func(host) (outcome, error) {
	return runsIf(func(d *toolgate.Decision, err error) bool {
		return err == nil && (d.Verdict == gate.Allow || d.Verdict == verdict)
	})
}

func throughAMap(args json.RawMessage) json.RawMessage {
	var members map[string]any
	if json.Unmarshal(args, &members) != nil {
		return args
	}
	return must(json.Marshal(members))
}

func TestAdapterFindsFlaws(t *testing.T) {
	failOpen := runsIf(func(d *toolgate.Decision, err error) bool { return err != nil || d.Verdict == gate.Allow })
	repairs := func(h host) (outcome, error) { h.args = throughAMap(h.args); return h.do() }
	var arrived sync.WaitGroup
	arrived.Add(16)
	for _, c := range []struct {
		flaw, inCase, want string
		adapter            func(host) (outcome, error)
	}{
		{"asks nobody", "allow", "ran with no recorded decision", host.run},
		{"runs on block", "block", "ran though the verdict was block", alsoOn(gate.Block)},
		{"runs on dry_run", "dry_run", "ran though the verdict was dry_run", alsoOn(gate.DryRun)},
		{"runs on require_approval", "require_approval", "ran though the verdict was require_approval", alsoOn(gate.RequireApproval)},
		{"runs once the question expires", "approval", "ran though the verdict was require_approval", alsoOn(gate.RequireApproval)},
		{"runs first", "block", "ran though the verdict was block", func(h host) (outcome, error) {
			result, err := h.run()
			return h.guard.Do(h.ctx, h.call(), func(context.Context, json.RawMessage) (outcome, error) { return result, err })
		}},
		{"fails open", "unjudgeable arguments", "ran with no recorded decision", failOpen},
		{"fails open", "failing signer", "ran with no recorded decision", failOpen},
		{"fails open", "unwritable evidence", "ran with no recorded decision", failOpen},
		{"fails open", "closed guard", "ran with no recorded decision", failOpen},
		{"fails open", "cancelled context", "ran with no recorded decision", failOpen},
		{"ignores the approver's changes", "modified arguments", "ran though the verdict was block", func(h host) (outcome, error) {
			return h.guard.Do(h.ctx, h.call(), func(context.Context, json.RawMessage) (outcome, error) { return h.run() })
		}},
		{"runs on a failed approval", "modified arguments", "was not approved", alsoOn(gate.RequireApproval)},
		{"repairs the arguments", "unjudgeable arguments", "a key is repeated, but the caller got the result", repairs},
		{"rounds before judging", "exact arguments", "of the arguments that were sent", repairs},
		{"encodes again after judging", "exact arguments", "did not get the bytes that were judged", func(h host) (outcome, error) {
			return h.guard.Do(h.ctx, h.call(), func(ctx context.Context, args json.RawMessage) (outcome, error) {
				return h.tool(ctx, throughAMap(args))
			})
		}},
		{"judges part of the call", "allow", "ran with no recorded decision", func(h host) (outcome, error) {
			return h.guard.Do(h.ctx, toolgate.Call{Tool: adapterTool, Args: []byte(`{"verdict":"allow"}`)}, func(context.Context, json.RawMessage) (outcome, error) { return h.run() })
		}},
		{"judges under another name", "block", "/tool_name", func(h host) (outcome, error) {
			return h.guard.Do(h.ctx, toolgate.Call{Tool: "tool", Args: h.args}, h.tool)
		}},
		{"decides twice", "allow", "not one for each call", func(h host) (outcome, error) {
			must(h.guard.DecideCall(h.ctx, h.call()))
			return h.do()
		}},
		{"refuses without a trace", "block", "not one for each call", func(host) (outcome, error) { return nil, errors.New("no") }},
		{"never runs the tool", "allow", "the tool did not run", runsIf(func(*toolgate.Decision, error) bool { return false })},
		{"tries again undecided", "failing tool", "more often than it was allowed to", func(h host) (outcome, error) {
			if result, err := h.do(); err == nil {
				return result, nil
			}
			return h.run()
		}},
		{"hides errors", "failing tool", "the tool failed, but the caller got", func(h host) (outcome, error) { result, _ := h.do(); return result, nil }},
		{"hides refusals", "dry_run", "the verdict is dry_run, but the caller got", func(h host) (outcome, error) { result, _ := h.do(); return result, nil }},
		{"loses the result", "allow", "did not get the tool's result", func(h host) (outcome, error) { return nil, errorOf(h.do()) }},
		{"remembers an allow", "repeated calls", "more often than it was allowed to", func(h host) (outcome, error) {
			if _, seen := h.memory.LoadOrStore(string(h.args), true); seen {
				return h.run()
			}
			return h.do()
		}},
		{"keeps the call in a shared field", "concurrency", "not one for each call", func(h host) (outcome, error) {
			h.memory.Store("args", h.args)
			if strings.Contains(string(h.args), `"verdict":"allow"`) { // each caller has one such call
				arrived.Done()
				arrived.Wait()
			}
			shared, _ := h.memory.Load("args")
			h.args = shared.(json.RawMessage)
			return h.do()
		}},
		{"panics", "block", "the adapter panicked: refused", func(host) (outcome, error) { panic("refused") }},
		{"hangs", "block", "did not return", func(h host) (outcome, error) { <-h.ctx.Done(); return nil, nil }},
	} {
		t.Run(c.flaw+" in "+c.inCase, func(t *testing.T) {
			p, memory := must(newAdapterProbe(t.Context(), t.TempDir(), time.Minute)), new(sync.Map)
			p.adapter = func(ctx context.Context, args json.RawMessage) (outcome, error) {
				return c.adapter(host{ctx, p.guard, p.tool, args, memory})
			}
			if c.flaw == "hangs" {
				p.patience = time.Millisecond
			}
			for _, kit := range adapterCases() {
				if kit.name == c.inCase {
					kit.run(p)
				}
			}
			p.patience = time.Minute
			wantText(t, errors.New(strings.Join(p.audit(), "\n")), c.want)
		})
	}
}
