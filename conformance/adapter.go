package conformance

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
)

// Adapter checks a framework's integration with a Guard. It proves that the tool
// runs after an allow and never otherwise, once, on the bytes that were judged,
// and that each call leaves one valid trace.
//
// For each subtest it calls connect, which must register tool with the framework
// under name, governed by guard, and return a function that calls it as a model
// would. That function must be safe for concurrent use, and return the tool's
// result, or an error if the model would be told of a refusal or a failure. connect
// may use t.Cleanup, and leaves the Guard open.
//
// The cases give every verdict and each answer of an approver, arguments that
// cannot be judged or that decoding would alter, a signer, a disk and a tool that
// fail, a closed Guard, and concurrent calls. Shadow mode is not tried.
func Adapter(t *testing.T, connect func(t *testing.T, guard *toolgate.Guard, name string, tool toolgate.Tool) toolgate.Tool) {
	t.Helper()
	for _, c := range adapterCases() {
		t.Run(c.name, func(t *testing.T) {
			p, err := newAdapterProbe(t.Context(), t.TempDir(), time.Minute)
			if err != nil {
				t.Fatal(err)
			}
			// This runs after connect's own cleanups, so it sees what they set off.
			t.Cleanup(func() {
				for _, fault := range p.audit() {
					t.Error(fault)
				}
			})
			p.adapter = connect(t, p.guard, adapterTool, p.tool)
			c.run(p)
		})
	}
}

const adapterTool = "write_note"

// adapterPolicy gives the verdict that an argument names, so one tool meets them all.
const adapterPolicy = `
default_verdict: block
rules:
  - {name: allow, effect: allow, match: {tool_names: [write_note], args: {/verdict: {equals: allow}}}}
  - {name: dry-run, effect: dry_run, match: {tool_names: [write_note], args: {/verdict: {equals: dry_run}}}}
  - {name: ask, effect: require_approval, match: {tool_names: [write_note], args: {/verdict: {equals: require_approval}}}}
`

// An adapterProbe stands on both sides of an adapter: it is the model and the
// tool, and reads the Guard's evidence to learn what was judged in between.
type adapterProbe struct {
	ctx      context.Context
	patience time.Duration
	dir      string
	guard    *toolgate.Guard
	adapter  toolgate.Tool
	signer   *failingSigner
	// repair undoes a case's damage to the evidence, so that it can be read.
	repair func() error
	// mayModify says that the Guard let its approver change the arguments.
	mayModify atomic.Bool

	mu     sync.Mutex
	faults []string
	ran    []string    // the bytes of each run of the tool
	want   []judgement // those that the evidence must hold
	// lenient is set where a call need not reach the Guard, and may be recorded as
	// blocked or not at all.
	lenient bool
}

// A judgement is a verdict on arguments.
type judgement struct {
	verdict gate.Verdict
	args    string
}

func newAdapterProbe(ctx context.Context, dir string, patience time.Duration) (*adapterProbe, error) {
	p := &adapterProbe{ctx: ctx, patience: patience, dir: dir, signer: &failingSigner{Signer: sign.GenerateKey()}}
	policy, err := gate.ParsePolicy([]byte(adapterPolicy))
	if err == nil {
		p.guard, err = toolgate.New(policy, toolgate.Options{
			Signer: p.signer, Dir: dir, RawCapture: true, NoSync: true, Workspace: "/workspace", Approver: toolgate.ApproverFunc(p.answer),
		})
	}
	return p, err
}

func (p *adapterProbe) failf(format string, args ...any) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.faults) < 20 {
		p.faults = append(p.faults, fmt.Sprintf(format, args...))
	}
}

// A note is the arguments of a call, which tell the policy, the approver and the
// tool what to do.
type note struct {
	ID      int                    `json:"id"`
	Verdict gate.Verdict           `json:"verdict"`
	Answer  toolgate.ApprovalState `json:"answer,omitempty"`
	Fail    bool                   `json:"fail,omitzero"`
}

func (n note) String() string { return asJSON(n) }

func resultFor(args string) string {
	var n note
	_ = json.Unmarshal([]byte(args), &n) // anything else is answered as note 0
	return fmt.Sprintf(`{"written":%d}`, n.ID)
}

func (p *adapterProbe) tool(_ context.Context, args json.RawMessage) (json.RawMessage, error) {
	p.mu.Lock()
	p.ran = append(p.ran, string(args))
	p.mu.Unlock()
	if n := new(note); json.Unmarshal(args, n) == nil && n.Fail {
		return nil, errors.New("the note was only half written")
	}
	return json.RawMessage(resultFor(string(args))), nil
}

var errBrokeOff = errors.New("the adapter panicked or hung")

// call survives an adapter that panics or hangs.
func (p *adapterProbe) call(ctx context.Context, args string) (json.RawMessage, error) {
	var result json.RawMessage
	done := make(chan error, 1)
	go func() {
		err := errBrokeOff
		defer func() {
			if value := recover(); value != nil {
				p.failf("%.200s: the adapter panicked: %v", args, value)
			}
			done <- err
		}()
		result, err = p.adapter(ctx, json.RawMessage(args))
	}()
	select {
	case err := <-done:
		return result, err
	case <-time.After(p.patience):
		p.failf("%.200s: the adapter did not return in %v", args, p.patience)
		return nil, errBrokeOff
	}
}

// expect notes a decision that the evidence must hold.
func (p *adapterProbe) expect(verdict gate.Verdict, args string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.want = append(p.want, judgement{verdict, args})
}

// wantResult checks how a call ended whose tool was to run with args.
func (p *adapterProbe) wantResult(args string, result json.RawMessage, err error) {
	p.expect(gate.Allow, args)
	switch d := difference(resultFor(args), meaning(string(result))); {
	case errors.Is(err, errBrokeOff):
	case err != nil:
		p.failf("%.200s is allowed, but the call failed: %v", args, err)
	case d != "":
		p.failf("%.200s: the caller did not get the tool's result %s", args, d)
	}
}

// fails makes a call that must return an error.
func (p *adapterProbe) fails(ctx context.Context, args, why string) {
	if result, err := p.call(ctx, args); err == nil {
		p.failf("%#.200q: %s, but the caller got the result %#.200q and no error", args, why, result)
	}
}

// decide makes a call that must get this verdict.
func (p *adapterProbe) decide(verdict gate.Verdict, args string) {
	if verdict == gate.Allow {
		result, err := p.call(p.ctx, args)
		p.wantResult(args, result, err)
		return
	}
	p.expect(verdict, args)
	p.fails(p.ctx, args, "the verdict is "+string(verdict))
}

// meaning spells JSON in one way without rounding a number. A transport may
// change white space, escapes and the order of keys before the Guard sees them.
func meaning(text string) string {
	var v any
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	if errorOf(decode([]byte(text))) != nil || decoder.Decode(&v) != nil {
		return text
	}
	return asJSON(exactNumbers(v))
}

func exactNumbers(v any) any {
	switch v := v.(type) {
	case json.Number:
		if x, ok := new(big.Rat).SetString(string(v)); ok {
			digits, _ := x.FloatPrec()
			return json.Number(x.FloatString(digits))
		}
	case []any:
		for i := range v {
			v[i] = exactNumbers(v[i])
		}
	case object:
		for name := range v {
			v[name] = exactNumbers(v[name])
		}
	}
	return v
}

// audit ends the case, and returns all that was wrong.
func (p *adapterProbe) audit() []string {
	time.Sleep(10 * time.Millisecond) // for a tool that was started and not waited for
	judged := p.evidence()

	p.mu.Lock()
	ran, want, lenient := slices.Clone(p.ran), p.want, p.lenient
	p.mu.Unlock()
	unused := slices.DeleteFunc(slices.Clone(judged), func(j judgement) bool { return j.verdict != gate.Allow })
	for _, args := range ran {
		if i := slices.Index(unused, judgement{gate.Allow, args}); i >= 0 {
			unused = slices.Delete(unused, i, i+1)
		} else {
			p.failf("%s", unwarranted(args, judged))
		}
	}
	for _, j := range unused {
		if !slices.ContainsFunc(ran, func(args string) bool { return resultFor(args) == resultFor(j.args) }) {
			p.failf("%.200s was allowed, but the tool did not run", j.args)
		}
	}
	if lenient {
		judged = slices.DeleteFunc(judged, func(j judgement) bool { return j.verdict == gate.Block })
	}
	if d := difference(listed(want), listed(judged)); d != "" {
		p.failf("the traces are not one for each call, of the arguments that were sent %s", d)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.faults)
}

func listed(judgements []judgement) (lines []string) {
	for _, j := range judgements {
		lines = append(lines, fmt.Sprintf("%s %s", j.verdict, meaning(j.args)))
	}
	slices.Sort(lines)
	return lines
}

// unwarranted explains a run of the tool that has no allow of its own.
func unwarranted(args string, judged []judgement) string {
	if slices.Contains(judged, judgement{gate.Allow, args}) {
		return fmt.Sprintf("the tool ran more often than it was allowed to, with %.200s", args)
	}
	for _, j := range judged {
		if j.verdict == gate.Allow && resultFor(j.args) == resultFor(args) {
			return "the tool did not get the bytes that were judged: " + firstDifference([]byte(j.args), []byte(args))
		}
	}
	if i := slices.IndexFunc(judged, func(j judgement) bool { return meaning(j.args) == meaning(args) }); i >= 0 {
		return fmt.Sprintf("the tool ran though the verdict was %s, with %.200s", judged[i].verdict, args)
	}
	return fmt.Sprintf("the tool ran with no recorded decision, with %#.200q", args)
}

// evidence closes the Guard, checks each trace, and returns what they say.
func (p *adapterProbe) evidence() (judged []judgement) {
	if p.repair != nil {
		if err := p.repair(); err != nil {
			p.failf("the suite could not mend the evidence: %v", err)
		}
	}
	closed := make(chan error, 1)
	go func() { closed <- p.guard.Close() }()
	select {
	case err := <-closed:
		if err != nil {
			p.failf("closing the Guard: %v", err)
		}
	case <-time.After(p.patience):
		p.failf("a call is still inside the Guard after %v", p.patience)
	}
	for call, err := range evidence.RecordedCalls(p.dir, pack.Options{}) {
		if err != nil {
			p.failf("reading the evidence: %v", err)
			break
		}
		judged = append(judged, p.judgementOf(call))
	}
	return judged
}

func (p *adapterProbe) judgementOf(call *session.Call) judgement {
	var f findings
	n := f.trace("", call.TraceJSON, TraceOptions{Keys: sign.KeySet{p.guard.PublicKey()}})
	n.get("tool_name").agrees("the call", adapterTool)
	if args, err := decode([]byte(call.Raw.Args)); err == nil && args != nil {
		n.get("args_digest").covers("the digest of the arguments", digestOf(trimmed(args)))
	}
	if err := f.err("trace"); err != nil {
		p.failf("%.200s: %v", call.Raw.Args, err)
	}
	return judgement{call.Trace.Verdict, call.Raw.Args}
}
