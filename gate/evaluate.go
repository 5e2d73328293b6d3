package gate

import (
	"errors"
	"strings"
	"sync"
	"time"

	"github.com/toolgate/toolgate/contextspec"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/tidy"
)

// Facts is what the host vouches for, as opposed to what the intent claims.
type Facts struct {
	// Now is the time of the decision. A check that needs it fails if it is zero.
	Now time.Time
	// Envelope is context evidence that package contextspec has verified.
	Envelope *contextspec.Envelope
	// Inventory, if set, outranks the intent's own wrkr.* keys.
	Inventory *Inventory
	// KillSwitch is the state of the kill switch, if there is one.
	KillSwitch *KillSwitch
	// Trust is set for a call to an MCP server.
	Trust *TrustFacts
	// Capabilities are those that the tool's definition declares.
	Capabilities []string
	// Hints, if set, are the annotations of the tool's definition, and outrank the targets' own.
	Hints *Hints
	// History names tools that have run in the intent's session: see [Policy.Remember].
	History []string
	// Unsettled names, in the same way, tools that were admitted in the session but
	// are not known to have ended well: they failed, still run, or were left to a
	// user. An after_tools that only they fit may tighten a verdict, but never loosen it.
	Unsettled []string
	// Completed are the scenarios that the intent's run has completed.
	Completed []ScenarioRef
	// Mapping is set when the intent was built from a bare call with [Policy.Map].
	Mapping *Mapping
}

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
	var otherRules []MatchedRule
	if r.disagrees || in.Ambiguous() || in.ScriptHash() != "" {
		var other Outcome
		r.resolved = true
		if otherReachedRules := r.judge(&other); other.Verdict.Stricter(out.Verdict) {
			out, other, reachedRules = other, out, otherReachedRules
		}
		if out.Frozen = out.Frozen || other.Frozen; out.Verdict != Block {
			out.Needs.joinApprovals(&other.Needs)
			otherRules = other.Rules
		}
	}
	if reachedRules {
		out.ContextSource = r.contextSource()
		facts.KillSwitch.apply(in, facts.Now, &out)
	}
	p.doc.MCPTrust.apply(facts.Trust, r.context.RiskClass, facts.Now, &out)

	out.Needs.Scenarios = r.incomplete
	if out.gatherNeeds(out.Rules); out.Verdict != Block {
		out.gatherNeeds(otherRules)
	}
	return out
}

// A reading is one pass over an intent.
type reading struct {
	policy  *Policy
	in      *intent.Normalized
	facts   Facts
	context intent.Context

	resolved  bool // this is the second pass
	disagrees bool // the second pass would answer some question otherwise
	inventory bool // the inventory knew a tool

	incomplete []ScenarioRef
}

// readings spares each evaluation its one large allocation.
var readings = sync.Pool{New: func() any { return new(reading) }}

func newReading(p *Policy, in *intent.Normalized, facts *Facts) *reading {
	r := readings.Get().(*reading)
	r.policy, r.in, r.facts, r.context = p, in, *facts, in.Context()
	return r
}

func (r *reading) release() {
	*r = reading{}
	readings.Put(r)
}

// judge is the order of the checks. It fills in a zero Outcome.
func (r *reading) judge(out *Outcome) (reachedRules bool) {
	if m := r.facts.Mapping; m != nil && m.Unreadable != "" {
		*out = blocked(Finding{Check: CheckTools, Reason: ReasonToolTargetUnreadable, Violation: "tool_target_unreadable", Detail: m.Unreadable})
		return false
	}
	if findings := r.policy.doc.FailClosed.judge(r); findings != nil {
		*out = blocked(findings...)
		if steps := r.in.Steps(); steps != nil { // an approval in advance lifts this block, but never a freeze
			out.Frozen = r.judgeScript(steps).Frozen
		}
		return false
	}
	if k := r.facts.KillSwitch; k != nil && k.unavailable {
		k.apply(r.in, r.facts.Now, out)
		return false
	}
	if steps := r.in.Steps(); steps != nil {
		*out = r.judgeScript(steps)
	} else {
		c := r.call(r.in.Call(), 0)
		c.judge(out)
	}
	return true
}

// either answers a question that the two readings may answer differently.
func (r *reading) either(asWritten, resolved bool) bool {
	r.disagrees = r.disagrees || asWritten != resolved
	return r.resolved && resolved || !r.resolved && asWritten
}

func (r *reading) contextSource() string {
	if r.facts.Envelope == nil && !r.inventory {
		return ""
	}
	var sources []string
	if r.facts.Envelope != nil {
		sources = append(sources, "context_envelope")
	}
	if r.inventory {
		sources = append(sources, r.facts.Inventory.source)
	}
	return strings.Join(tidy.Set(sources), ",")
}

func blocked(findings ...Finding) Outcome { return Outcome{Verdict: Block, Findings: findings} }

func notEvaluable() Outcome {
	return blocked(Finding{Check: CheckFailClosed, Reason: ReasonFailClosedIntentInvalid, Violation: "intent_not_evaluable"})
}

// Bind returns the intent that a decision on these facts records: see
// [intent.Normalized.Bind]. An intent that contradicts the envelope is an error,
// unless fail_closed covers it; then it comes back as it is, and Evaluate blocks it.
func (p *Policy) Bind(in *intent.Normalized, facts Facts) (*intent.Normalized, error) {
	b := intent.Binding{Envelope: facts.Envelope}
	if facts.Envelope != nil {
		b.EnvelopeAge, _ = envelopeAge(facts.Envelope, facts.Now)
	}
	if in.ScriptHash() == "" {
		b.Wrkr = facts.Inventory.find(in.ToolName())
	}
	bound, err := in.Bind(b)
	if errors.Is(err, intent.ErrClaim) && p.doc.FailClosed.covers(in.Context().RiskClass) {
		return in, nil
	}
	return bound, err
}
