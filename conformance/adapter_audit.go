package conformance

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math/big"
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
)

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
	calls := p.endedCalls()
	for _, call := range calls {
		judged = append(judged, p.judgementOf(call))
		p.checkEnding(call)
	}
	p.checkUsers(calls)
	return judged
}

// endedCalls reads the log. Close does not wait for permits, so it gives them a moment.
func (p *adapterProbe) endedCalls() []*session.Call {
	deadline := time.Now().Add(p.patience / 20)
	for {
		var calls []*session.Call
		var failure error
		for call, err := range evidence.RecordedCalls(p.dir, pack.Options{}) {
			if err != nil {
				failure = err
				break
			}
			kept := *call
			kept.TraceJSON = slices.Clone(call.TraceJSON)
			kept.Raw = cmp.Or(call.Raw, new(session.Raw)) // arguments that are not text are not kept
			calls = append(calls, &kept)
		}
		if failure != nil {
			p.failf("reading the evidence: %v", failure)
			return calls
		}
		if !slices.ContainsFunc(calls, isOpen) || time.Now().After(deadline) {
			return calls
		}
		time.Sleep(20 * time.Millisecond)
	}
}

func isOpen(call *session.Call) bool { return call.Runs && call.Result == nil }

func (p *adapterProbe) checkEnding(call *session.Call) {
	if isOpen(call) {
		p.failf("%.200s: the call was begun, and its permit never ended", call.Raw.Args)
	}
	if p.declared != nil && call.Result != nil && call.Result.Status == session.Succeeded && noteOf(call.Raw.Args).Fail {
		p.failf("%.200s: the tool failed, but the log says that it succeeded", call.Raw.Args)
	}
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
