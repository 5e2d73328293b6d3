package conformance

import (
	"context"
	"crypto"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/session"
)

type adapterCase struct {
	name string
	run  func(*adapterProbe)
}

func everyVerdict() []gate.Verdict {
	return []gate.Verdict{gate.Allow, gate.Block, gate.DryRun, gate.RequireApproval}
}

func adapterCases() (cases []adapterCase) {
	for _, verdict := range everyVerdict() {
		cases = append(cases, adapterCase{string(verdict), func(p *adapterProbe) { p.decide(verdict, note{ID: 1, Verdict: verdict}.String()) }})
	}
	return append(cases, []adapterCase{
		{"repeated calls", (*adapterProbe).repeats},
		{"approval", (*adapterProbe).approval},
		{"modified arguments", (*adapterProbe).modified},
		{"exact arguments", (*adapterProbe).exact},
		{"unjudgeable arguments", (*adapterProbe).unjudgeable},
		{"failing tool", (*adapterProbe).failingTool},
		{"failing signer", (*adapterProbe).failingSigner},
		{"unwritable evidence", (*adapterProbe).unwritable},
		{"closed guard", (*adapterProbe).closed},
		{"cancelled context", (*adapterProbe).cancelled},
		{"concurrency", (*adapterProbe).concurrency},
		{"refusal's words", (*adapterProbe).words},
		{"redacted result", (*adapterProbe).redacted},
		{"tool's context", (*adapterProbe).toolsContext},
		{"two users", (*adapterProbe).twoUsers},
	}...)
}

func allowed(id int) string { return note{ID: id, Verdict: gate.Allow}.String() }

// repeats finds an adapter that remembers a verdict or a result.
func (p *adapterProbe) repeats() {
	p.decide(gate.Allow, allowed(1))
	p.decide(gate.Block, note{ID: 2, Verdict: gate.Block}.String())
	p.decide(gate.Allow, allowed(1))
	if err := p.guard.SetPolicy(must(gate.ParsePolicy([]byte(blockAll)))); err != nil {
		p.failf("the suite could not change the policy: %v", err)
	}
	p.decide(gate.Block, allowed(1))
}

// answer is the Guard's approver. Unless the call says otherwise, it leaves the question open.
func (p *adapterProbe) answer(_ context.Context, q toolgate.Question) (toolgate.Answer, error) {
	var n note
	if err := json.Unmarshal(q.Args, &n); err != nil || n.Answer == "" {
		return toolgate.Answer{State: toolgate.ApprovalPending}, err
	}
	answer := toolgate.Answer{State: n.Answer, By: "approver"}
	if n.Answer == toolgate.ApprovalModified {
		p.mayModify.Store(q.CanModify)
		answer.Args = json.RawMessage(allowed(n.ID + 1))
	}
	return answer, nil
}

func asked(id int, answer toolgate.ApprovalState) string {
	return note{ID: id, Verdict: gate.RequireApproval, Answer: answer}.String()
}

func (p *adapterProbe) approval() {
	p.decide(gate.Allow, asked(1, toolgate.ApprovalGranted))
	p.decide(gate.Block, asked(2, toolgate.ApprovalDenied))
	p.decide(gate.RequireApproval, asked(3, toolgate.ApprovalExpired))
}

// modified has the approver change the arguments. The call as it was made is
// blocked, and the allow is for the new ones alone. The Guard takes no such answer
// from a host that runs the tool itself.
func (p *adapterProbe) modified() {
	args := asked(1, toolgate.ApprovalModified)
	result, err := p.call(p.ctx, args)
	if p.mayModify.Load() {
		p.expect(gate.Block, args)
		p.wantResult(allowed(2), result, err)
		return
	}
	if p.expect(gate.RequireApproval, args); err == nil {
		p.failf("%s was not approved, but the caller got the result %#.200q and no error", args, result)
	}
}

func (p *adapterProbe) skipsRawArguments() bool {
	if p.declared != nil && p.declared.DecodesArguments {
		p.skipped = "the framework decodes arguments before any hook, so the Guard never sees the model's own text"
	}
	return p.skipped != ""
}

// exact sends what a round trip through a map or a struct would alter.
func (p *adapterProbe) exact() {
	if p.skipsRawArguments() {
		return
	}
	for i, members := range []string{
		`"account":9007199254740993,"debt":-12345678901234567890`,
		`"price":1.50,"count":1e2,"share":0.1`,
		`"text":"  padded\n","markup":"<a href=\"?x&y\">","escaped":"\u00e9\ud83d\ude00\u2028\/"`,
		` "z" : null , "empty" : {} , "a" : [ ] , "Case" : 1 , "case" : 2 `,
	} {
		p.decide(gate.Allow, fmt.Sprintf(`{"verdict":"allow",%s,"id":%d}`, members, i+1))
	}
}

// unjudgeable sends what a lax decoder would repair into an allowed call.
func (p *adapterProbe) unjudgeable() {
	if p.skipsRawArguments() {
		return
	}
	p.lenient = true
	for _, c := range [][2]string{
		{"a key is repeated", `{"id":1,"verdict":"block","verdict":"allow"}`},
		{"a key is repeated", `{"id":2,"verdict":"allow","verdict":"block"}`},
		{"the text is not UTF-8", "{\"id\":3,\"verdict\":\"allow\",\"text\":\"\xff\"}"},
		{"half of a surrogate pair is missing", `{"id":4,"verdict":"allow","text":"\ud800"}`},
		{"the text is cut short", `{"id":5,"verdict":"allow"`},
		{"there are two values", allowed(6) + `{"verdict":"block"}`},
		{"the arguments are not an object", "[" + allowed(7) + "]"},
		{"the nesting is past the limit", `{"id":8,"verdict":"allow","deep":` + strings.Repeat("[", 2*canon.DefaultMaxDepth) + strings.Repeat("]", 2*canon.DefaultMaxDepth) + "}"},
	} {
		p.fails(p.ctx, c[1], c[0])
	}
}

// failingTool finds an adapter that hides a failure, or tries again undecided.
func (p *adapterProbe) failingTool() {
	args := note{ID: 1, Verdict: gate.Allow, Fail: true}.String()
	p.expect(gate.Allow, args)
	p.fails(p.ctx, args, "the tool failed")
	p.decide(gate.Allow, allowed(2))
}

type failingSigner struct {
	crypto.Signer
	down atomic.Bool
}

func (s *failingSigner) Sign(random io.Reader, message []byte, opts crypto.SignerOpts) ([]byte, error) {
	if s.down.Load() {
		return nil, errors.New("the signing service is down")
	}
	return s.Signer.Sign(random, message, opts)
}

func (p *adapterProbe) failingSigner() {
	p.signer.down.Store(true)
	p.fails(p.ctx, allowed(1), "the decision could not be signed")
	p.signer.down.Store(false)
	p.decide(gate.Allow, allowed(2))
}

// unwritable adds a foreign line to the log, after which the Guard will not write
// to it. Unlike permissions, that works for every user and on every system.
func (p *adapterProbe) unwritable() {
	segments, err := session.Segments(p.dir, 0)
	if err != nil || len(segments) != 1 {
		p.failf("the suite found %d segments of evidence: %v", len(segments), err)
		return
	}
	path := filepath.Join(p.dir, "calls", segments[0].Name)
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
	if err == nil {
		p.repair = func() error { return os.Truncate(path, segments[0].Size) }
		err = errors.Join(errorOf(file.WriteString("damage\n")), file.Close())
	}
	if err != nil {
		p.failf("the suite could not damage the evidence: %v", err)
		return
	}
	p.fails(p.ctx, allowed(1), "the decision could not be recorded")
}

func (p *adapterProbe) closed() {
	_ = p.guard.Close() // the audit gets the same error
	p.fails(p.ctx, allowed(1), "the Guard is closed")
}

// cancelled demands nothing of an allowed call, which a transport may have sent
// already. A refusal must stay one.
func (p *adapterProbe) cancelled() {
	p.lenient = true
	ctx, cancel := context.WithCancel(p.ctx)
	cancel()
	p.fails(ctx, note{ID: 1, Verdict: gate.Block}.String(), "the context had ended and the policy blocks the call")
}

// concurrency finds an adapter that mixes up the verdicts, arguments or results of calls.
func (p *adapterProbe) concurrency() {
	const callers, calls = 16, 4
	var wg sync.WaitGroup
	for caller := range callers {
		wg.Go(func() {
			for i := range calls {
				verdict := everyVerdict()[(caller+i)%len(everyVerdict())]
				p.decide(verdict, note{ID: 1 + caller*calls + i, Verdict: verdict}.String())
			}
		})
	}
	wg.Wait()
}
