package gate

import (
	"strings"
	"sync"

	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/condition"
	"github.com/toolgate/toolgate/internal/tidy"
)

// Evaluate judges an intent. It reads no clock, file or global state.
//
// A path, a domain or a class can be spelled so as to hide what it is. When that
// makes a difference, the intent is judged both as written and as resolved, and
// the more restrictive outcome stands.
func (p *Policy) Evaluate(in *intent.Normalized, facts Facts) (out Outcome) {
	if p == nil || p.digest == "" || in == nil || in.Digest() == "" {
		return notEvaluable()
	}
	r := newReading(p, in, &facts)
	defer r.release()
	if facts.Envelope != nil && r.context.Contradicts(facts.Envelope) {
		return notEvaluable()
	}

	reachedRules := r.judge(&out)
	skipsPrompt := out.allRulesSkipPrompt()
	var milderRules []MatchedRule // those of the reading that does not stand
	if r.disagrees || in.Ambiguous() || in.ScriptHash() != "" {
		r.resolved = true
		var other Outcome
		otherReachedRules := r.judge(&other)
		skipsPrompt = skipsPrompt && other.allRulesSkipPrompt()
		if other.Verdict.Stricter(out.Verdict) {
			out, other = other, out
			reachedRules = otherReachedRules
		}
		out.keepDemandsOf(&other)
		milderRules = other.Rules
	}

	out.skipsPrompt = skipsPrompt

	if reachedRules {
		out.ContextSource = r.contextSource()
		r.judgeRequiredMode(&out)
		facts.KillSwitch.apply(in, facts.Mapping, facts.Now, &out)
	}
	p.doc.MCPTrust.apply(facts.Trust, r.context.RiskClass, facts.Now, &out)

	out.Needs.Scenarios = r.incomplete
	out.Needs.Facts = r.wantsFacts
	out.Needs.Calls = tidy.Set(r.wantsCalls)
	out.gatherNeeds(out.Rules)
	if out.Verdict != Block {
		out.gatherNeeds(milderRules)
		if r.brokersJIT {
			out.Needs.Broker = true
			out.Needs.brokersJIT = true
		}
	}
	r.gatherObligations(&out, milderRules)
	return out
}

// keepDemandsOf carries over the freeze and the approvals of the milder reading,
// so that no spelling escapes them.
func (o *Outcome) keepDemandsOf(milder *Outcome) {
	if milder.Frozen {
		o.Frozen = true
	}
	if o.Verdict != Block {
		o.Needs.joinApprovals(&milder.Needs)
	}
}

func notEvaluable() Outcome {
	finding := Finding{Check: CheckFailClosed, Reason: ReasonFailClosedIntentInvalid, Violation: "intent_not_evaluable"}
	return Outcome{Verdict: Block, Findings: []Finding{finding}}
}

// A reading is a pass over an intent: first as it is written, then as it resolves.
type reading struct {
	policy  *Policy
	in      *intent.Normalized
	facts   Facts
	context intent.Context

	resolved      bool          // this is the second pass
	disagrees     bool          // the second pass would answer some question otherwise
	usedInventory bool          // the inventory knew a tool
	brokersJIT    bool          // a require_jit_credential was left to the broker
	incomplete    []ScenarioRef // those that a rule required in vain

	wantsFacts    bool                   // an expression named facts, and Facts has none
	wantsCalls    []string               // the tools whose past calls an expression needed in vain
	wantsNoMore   bool                   // what later expressions lack may not be needed
	stepAdditions []*condition.Additions // what a script has added to the session after each step
}

// readings spares each evaluation its one large allocation.
var readings = sync.Pool{New: func() any { return new(reading) }}

func newReading(p *Policy, in *intent.Normalized, facts *Facts) *reading {
	r := readings.Get().(*reading)
	r.policy = p
	r.in = in
	r.facts = *facts
	r.context = in.Context()
	return r
}

func (r *reading) release() {
	*r = reading{}
	readings.Put(r)
}

// judge is the order of the checks. It fills in a zero Outcome.
func (r *reading) judge(out *Outcome) (reachedRules bool) {
	mapping := r.facts.Mapping
	if mapping != nil && mapping.Unreadable != "" {
		out.Verdict = Block
		out.Findings = []Finding{breach(CheckTools, ReasonToolTargetUnreadable, mapping.Unreadable)}
		return false
	}

	steps := r.in.Steps()
	findings := r.policy.doc.FailClosed.judge(r)
	if findings != nil {
		out.Verdict = Block
		out.Findings = findings
		if steps != nil {
			// An approval in advance lifts this block, but never a freeze.
			out.Frozen = r.judgeScript(steps).Frozen
		}
		return false
	}

	killSwitch := r.facts.KillSwitch
	if killSwitch != nil && killSwitch.unavailable {
		killSwitch.apply(r.in, r.facts.Mapping, r.facts.Now, out)
		return false
	}

	if steps != nil {
		*out = r.judgeScript(steps)
		return true
	}
	c := r.call(r.in.Call(), 0)
	c.judge(out)
	return true
}

// either answers a question that the two readings may answer differently.
func (r *reading) either(asWritten, resolved bool) bool {
	if asWritten != resolved {
		r.disagrees = true
	}
	if r.resolved {
		return resolved
	}
	return asWritten
}

func (r *reading) contextSource() string {
	if r.facts.Envelope == nil && !r.usedInventory {
		return ""
	}
	var sources []string
	if r.facts.Envelope != nil {
		sources = append(sources, "context_envelope")
	}
	if r.usedInventory {
		sources = append(sources, r.facts.Inventory.source)
	}
	return strings.Join(tidy.Set(sources), ",")
}
