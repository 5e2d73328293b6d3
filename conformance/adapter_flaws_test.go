package conformance

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
)

// playCase plays one case against an adapter.
func playCase(t *testing.T, inCase string, opts *AdapterOptions, connect func(*adapterProbe) toolgate.Tool) (faults, skipped string) {
	t.Helper()
	p := must(newAdapterProbe(t.Context(), t.TempDir(), 10*time.Second))
	p.declared = opts
	p.adapter = connect(p)
	cases := adapterCases()
	cases[slices.IndexFunc(cases, func(c adapterCase) bool { return c.name == inCase })].run(p)
	return strings.Join(p.audit(), "\n"), p.skipped
}

func hosted(adapter func(host) (outcome, error)) func(*adapterProbe) toolgate.Tool {
	return func(p *adapterProbe) toolgate.Tool {
		memory := new(sync.Map)
		return func(ctx context.Context, args json.RawMessage) (outcome, error) {
			return adapter(host{ctx, p.guard, p.tool, args, memory})
		}
	}
}

// withToolContext gives the tool another context than the Guard's.
func withToolContext(change func(context.Context) context.Context) func(host) (outcome, error) {
	return func(h host) (outcome, error) {
		return h.guard.Do(h.ctx, h.call(), func(ctx context.Context, args json.RawMessage) (outcome, error) { return h.tool(change(ctx), args) })
	}
}

// begun runs the tool under a permit, and leaves the rest to end.
func begun(end func(host, *toolgate.Permit, outcome, error) (outcome, error)) func(host) (outcome, error) {
	return func(h host) (outcome, error) {
		permit, err := h.guard.Begin(h.ctx, h.call())
		if err != nil {
			return nil, err
		}
		result, err := h.tool(h.ctx, permit.Args())
		return end(h, permit, result, err)
	}
}

// valueless ends with its parent, and has none of its values.
type valueless struct{ context.Context }

func (valueless) Value(any) any { return nil }

func TestAdapterFindsWhatAFrameworkLoses(t *testing.T) {
	declared := &AdapterOptions{}
	showsOwnOutput := func(h host, permit *toolgate.Permit, result outcome, err error) (outcome, error) {
		_, _ = permit.End(h.ctx, result, err)
		return result, err
	}
	for _, c := range []struct {
		flaw, inCase, want string
		opts               *AdapterOptions
		adapter            func(host) (outcome, error)
	}{
		{"drops the tool's context", "tool's context", "did not end", nil, withToolContext(context.WithoutCancel)},
		{"drops its values", "tool's context", "lacks the values", declared, withToolContext(func(ctx context.Context) context.Context { return valueless{ctx} })},
		{"hides the words", "refusal's words", "is told only", nil, runsIf(func(d *toolgate.Decision, _ error) bool { return d.Verdict == gate.Allow })},
		{"gives only codes", "refusal's words", "is told only", declared, func(h host) (outcome, error) {
			return nil, fmt.Errorf("%v", must(h.guard.DecideCall(h.ctx, h.call())).Result.ReasonCodes)
		}},
		{"shows its own output", "redacted result", "must see the redacted result", nil, begun(showsOwnOutput)},
		{"shows the tool's own error", "redacted result", "error unredacted", nil, begun(showsOwnOutput)},
		{"keeps its first user", "two users", "bob in chat-of-bob was judged as that of ann", nil, func(h host) (outcome, error) {
			first, _ := h.memory.LoadOrStore("context", h.ctx)
			h.ctx = first.(context.Context)
			return h.do()
		}},
		{"keeps its last user", "two users", "nobody in no session was judged as that of ann", nil, func(h host) (outcome, error) {
			if last, ok := h.memory.Swap("context", h.ctx); ok && noteOf(string(h.args)).ID == 4 {
				h.ctx = last.(context.Context)
			}
			return h.do()
		}},
		{"loses its users", "two users", "was judged as that of nobody", declared, func(h host) (outcome, error) {
			h.ctx = valueless{h.ctx}
			return h.do()
		}},
		{"has one session for all", "two users", "ann in no session", declared, func(h host) (outcome, error) {
			return h.guard.Do(h.ctx, h.call(), h.tool, toolgate.WithSession("shared"))
		}},
		{"never ends a permit", "allow", "never ended", nil, begun(func(_ host, _ *toolgate.Permit, result outcome, err error) (outcome, error) { return result, err })},
		{"ends only what succeeds", "failing tool", "never ended", nil, begun(func(h host, permit *toolgate.Permit, result outcome, err error) (outcome, error) {
			if err != nil {
				return nil, err
			}
			return permit.End(h.ctx, result, nil)
		})},
		{"ends a failure as a success", "failing tool", "says that it succeeded", declared, begun(func(h host, permit *toolgate.Permit, result outcome, err error) (outcome, error) {
			result, _ = permit.End(h.ctx, result, nil)
			return result, err
		})},
	} {
		t.Run(c.flaw, func(t *testing.T) {
			t.Parallel()
			faults, _ := playCase(t, c.inCase, c.opts, hosted(c.adapter))
			wantText(t, errors.New(faults), c.want)
		})
	}
}

// joined makes a tool of a stream.
func joined(stream StreamTool) toolgate.Tool {
	return func(ctx context.Context, args json.RawMessage) (result outcome, _ error) {
		for piece, err := range stream(ctx, args) {
			if err != nil {
				return nil, err
			}
			result = append(result, piece...)
		}
		return result, nil
	}
}

func TestAdapterFindsAStreamThatGetsPast(t *testing.T) {
	faults, _ := playCase(t, "block", &AdapterOptions{}, func(p *adapterProbe) toolgate.Tool { return joined(p.stream) })
	wantText(t, errors.New(faults), "ran with no recorded decision")
}

func TestAdapterReportsWhatItSkips(t *testing.T) {
	sound := func(_ *testing.T, guard *toolgate.Guard, name string, tool toolgate.Tool) toolgate.Tool {
		return toolgate.Func(guard, name, tool)
	}
	decoding := func(t *testing.T, guard *toolgate.Guard, name string, tool toolgate.Tool) toolgate.Tool {
		return func(ctx context.Context, args json.RawMessage) (outcome, error) {
			return sound(t, guard, name, tool)(ctx, throughAMap(args))
		}
	}
	skipped := func(report AdapterReport) (names []string) {
		for _, line := range report {
			if line.Status == GroupNotApplicable && line.Reason != "" {
				names = append(names, line.Group)
			}
		}
		return names
	}

	report := AdapterWith(t, decoding, AdapterOptions{DecodesArguments: true})
	if !slices.Equal(skipped(report), []string{"exact arguments", "unjudgeable arguments", "streams"}) {
		t.Errorf("a framework that decodes:\n%s", report)
	}
	report = AdapterWith(t, sound, AdapterOptions{Stream: func(t *testing.T, guard *toolgate.Guard, name string, tool StreamTool) toolgate.Tool {
		return sound(t, guard, name, joined(tool))
	}})
	if skipped(report) != nil || len(report) != 2*len(adapterCases()) {
		t.Errorf("a framework that streams:\n%s", report)
	}
	faults, why := playCase(t, "two users", nil, hosted(func(h host) (outcome, error) {
		h.ctx = valueless{h.ctx}
		return h.do()
	}))
	if faults != "" || !strings.Contains(why, "AsUser") {
		t.Errorf("behind a transport: faults %q, skipped for %q", faults, why)
	}
}
