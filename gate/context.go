package gate

import (
	"cmp"
	"slices"
	"time"

	"github.com/toolgate/toolgate/contextspec"
	"github.com/toolgate/toolgate/internal/tidy"
)

// clockSkew is how far in the future a context record may be dated.
const clockSkew = 300 * time.Second

// A contextConstraint demands a context envelope that the host has bound. The
// intent's own claims count for nothing.
type contextConstraint struct {
	// RequireContextEvidence demands an envelope whose mode is required.
	RequireContextEvidence bool `yaml:"require_context_evidence,omitempty" json:",omitzero"`
	// RequiredContextEvidenceMode can only be required, which demands the same.
	RequiredContextEvidenceMode contextspec.EvidenceMode `yaml:"required_context_evidence_mode,omitempty" json:",omitempty"`
	// MaxContextAgeSeconds demands an envelope with no record older than this.
	MaxContextAgeSeconds int64 `yaml:"max_context_age_seconds,omitempty" json:",omitzero"`
}

func (k *contextConstraint) compileContext() (err error) {
	k.RequiredContextEvidenceMode = tidy.Lower(k.RequiredContextEvidenceMode)
	if k.RequiredContextEvidenceMode != "" {
		err = oneOf("required_context_evidence_mode", k.RequiredContextEvidenceMode, contextspec.Required)
	} else if k.RequireContextEvidence {
		k.RequiredContextEvidenceMode = contextspec.Required
	}
	return cmp.Or(err, notNegative("max_context_age_seconds", k.MaxContextAgeSeconds))
}

func (k *contextConstraint) wantsEnvelope() bool {
	return k.RequiredContextEvidenceMode != "" || k.MaxContextAgeSeconds > 0
}

func (k *contextConstraint) judge(c *call, result *ruling) {
	if !k.wantsEnvelope() {
		return
	}
	e := c.facts.Envelope
	fresh := false
	if !isEvidence(e) {
		result.add(Block, missingEvidence(e))
	}
	if e == nil {
		result.add(Block, Finding{Check: CheckContext, Reason: ReasonContextSetDigestMissing})
	} else {
		age, known := envelopeAge(e, c.facts.Now)
		fresh = known && int64(age/time.Second) <= k.MaxContextAgeSeconds
	}
	if k.RequiredContextEvidenceMode != "" && (e == nil || e.EvidenceMode != contextspec.Required) {
		result.add(Block, Finding{Check: CheckContext, Reason: ReasonContextEvidenceModeMismatch, Violation: "context_evidence_mode_violation"})
	}
	if k.MaxContextAgeSeconds > 0 && !fresh {
		result.add(Block, Finding{Check: CheckContext, Reason: ReasonContextFreshnessExceeded, Violation: "context_freshness_violation"})
	}
}

// isEvidence reports whether an envelope is bound, and shows anything.
func isEvidence(e *contextspec.Envelope) bool { return e != nil && len(e.Records) > 0 }

func missingEvidence(e *contextspec.Envelope) Finding {
	finding := Finding{Check: CheckContext, Reason: ReasonContextEvidenceMissing, Violation: "missing_context_evidence"}
	if e != nil {
		finding.Detail = "the context envelope has no records"
	}
	return finding
}

// judgeRequiredMode blocks a high-risk intent that has no evidence, although it or
// its envelope says that evidence is required. No rule needs to ask for that.
func (r *reading) judgeRequiredMode(out *Outcome) {
	e := r.facts.Envelope
	required := r.context.ContextEvidenceMode == contextspec.Required || e != nil && e.EvidenceMode == contextspec.Required
	if !required || isEvidence(e) || !slices.Contains(highRisks(), r.context.RiskClass) || out.Has(ReasonContextEvidenceMissing) {
		return
	}
	finding := missingEvidence(e)
	finding.Detail = cmp.Or(finding.Detail, "the intent's context_evidence_mode is required, and no context envelope is bound")
	out.Add(Block, finding)
}

// envelopeAge returns the age of the oldest record, or of an empty envelope
// itself. It is not known if one of them is dated in the future.
func envelopeAge(e *contextspec.Envelope, now time.Time) (age time.Duration, known bool) {
	if len(e.Records) == 0 {
		return max(now.Sub(e.CreatedAt), 0), e.CreatedAt.Sub(now) <= clockSkew
	}
	known = true
	for i := range e.Records {
		retrieved := e.Records[i].RetrievedAt
		age = max(age, now.Sub(retrieved))
		if retrieved.Sub(now) > clockSkew {
			known = false
		}
	}
	return age, known
}

// UsesContextEvidence reports whether any part of the policy asks for an envelope.
func (p *Policy) UsesContextEvidence() bool { return p.usesContext }

func (d *document) wantsEnvelope() bool {
	return slices.Contains(d.FailClosed.RequiredFields, fieldContextEvidence) ||
		slices.ContainsFunc(d.Rules, func(r *rule) bool { return r.wantsEnvelope() })
}
