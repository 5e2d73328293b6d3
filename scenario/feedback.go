package scenario

import "github.com/toolgate/toolgate/scenario/internal/document"

// A FeedbackLevel says how much an agent learns about a decision.
type FeedbackLevel string

// The levels, from least to most.
const (
	FeedbackSummary  FeedbackLevel = "summary"  // only what the decision says
	FeedbackTrace    FeedbackLevel = "trace"    // the status of each gate and condition
	FeedbackEvidence FeedbackLevel = "evidence" // the evidence too, as far as it is disclosed
)

var _ = document.Enum(FeedbackSummary, FeedbackTrace, FeedbackEvidence)

// Feedback explains a result.
type Feedback struct {
	Level           FeedbackLevel    `json:"level"`                     // what was given
	DeniedReason    string           `json:"denied_reason,omitempty"`   // why a server gave less than was wanted
	GateEvaluations []GateEvaluation `json:"gate_evaluations,omitzero"` // at the trace level
	GateRecords     []GateRecord     `json:"gate_records,omitzero"`     // at the evidence level
}

// Feedback explains the gates that were evaluated for the request's trigger id.
// After a timeout, and for a new id on a finished run, there are none.
func (r Result) Feedback(level FeedbackLevel) Feedback {
	switch level {
	case FeedbackTrace:
		return Feedback{Level: level, GateEvaluations: evaluations(r.gates)}
	case FeedbackEvidence:
		return Feedback{Level: level, GateRecords: append([]GateRecord{}, r.gates...)}
	}
	return Feedback{Level: FeedbackSummary}
}

func evaluations(gates []GateRecord) []GateEvaluation {
	out := make([]GateEvaluation, len(gates))
	for i, gate := range gates {
		out[i] = gate.Evaluation
	}
	return out
}

// redacted removes, in place, the values that their providers' policies hide.
func (e *Engine) redacted(p *plan, gates []GateRecord) []GateRecord {
	for _, gate := range gates {
		for i, item := range gate.Evidence {
			var policy EvidencePolicy
			if c := p.conditions[item.ConditionID]; c != nil {
				policy = e.policy(c.Query.ProviderID)
			}
			gate.Evidence[i].Result = policy.redact(item.Result)
		}
	}
	return gates
}
