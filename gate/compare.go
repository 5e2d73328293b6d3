package gate

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
)

// A TestResult is what a policy alone says of one intent, as a document.
type TestResult struct {
	// SchemaID is "gait.policytest.result".
	SchemaID string `json:"schema_id"`
	// SchemaVersion is the version of the format.
	SchemaVersion string `json:"schema_version"`
	// CreatedAt is the intent's time.
	CreatedAt time.Time `json:"created_at"`
	// ProducerVersion is the version of the program that tested.
	ProducerVersion string `json:"producer_version"`
	// PolicyDigest is the digest of the policy.
	PolicyDigest canon.Digest `json:"policy_digest"`
	// IntentDigest is the digest of the intent.
	IntentDigest canon.Digest `json:"intent_digest"`
	// Verdict is the policy's answer.
	Verdict Verdict `json:"verdict"`
	// ReasonCodes explain it.
	ReasonCodes []Reason `json:"reason_codes"`
	// Violations are the constraints that the call broke.
	Violations []Violation `json:"violations"`
	// MatchedRule names the rules that matched, joined by commas.
	MatchedRule string `json:"matched_rule,omitempty"`
}

// Test is [Policy.Evaluate] with its outcome as a document.
func (p *Policy) Test(in *intent.Normalized, facts Facts) TestResult {
	out := p.Evaluate(in, facts)
	return TestResult{
		SchemaID: "gait.policytest.result", SchemaVersion: wire.SchemaVersion, CreatedAt: in.CreatedAt(), ProducerVersion: wire.Producer,
		PolicyDigest: p.digest, IntentDigest: in.Digest(),
		Verdict: out.Verdict, ReasonCodes: out.Reasons(), Violations: out.Violations(), MatchedRule: out.MatchedRule(),
	}
}

// String gives the result in one line.
func (r TestResult) String() string {
	return fmt.Sprintf("policy test verdict=%s reasons=%s violations=%s",
		r.Verdict, cmp.Or(tidy.Join(r.ReasonCodes, ","), "none"), cmp.Or(tidy.Join(r.Violations, ","), "none"))
}

// A Recommendation says how to roll a new policy out.
type Recommendation string

// The recommendations.
const (
	// RecommendEnforce means that no call newly became allow or block.
	RecommendEnforce Recommendation = "enforce"
	// RecommendApproval means that some call newly became block, and none allow.
	RecommendApproval Recommendation = "require_approval"
	// RecommendObserve means that some call newly became allow.
	RecommendObserve Recommendation = "observe"
)

// A Comparison collects how two policies differ on a set of calls. The zero
// value is empty.
type Comparison struct {
	// BaselineDigest and CandidateDigest are those of the old policy and the new.
	BaselineDigest  canon.Digest `json:"baseline_policy_digest,omitempty"`
	CandidateDigest canon.Digest `json:"candidate_policy_digest,omitempty"`
	// Total counts the calls, and ChangedCount those in Changes.
	Total        int `json:"fixtures_total,omitzero"`
	ChangedCount int `json:"changed_fixtures,omitzero"`
	// Baseline and Candidate count each policy's verdicts.
	Baseline  VerdictCounts `json:"baseline_verdicts,omitempty"`
	Candidate VerdictCounts `json:"candidate_verdicts,omitempty"`
	// Recommendation follows from the verdicts that changed.
	Recommendation Recommendation `json:"recommendation,omitempty"`
	// Changes are in the order in which the calls were added.
	Changes []Change `json:"changed,omitempty"`
	// Lacking names each replayed call for which the new policy needs a result or facts
	// that were not recorded, and says which. Live, its outcome may differ.
	Lacking []string `json:"lacking,omitempty"`
}

// A Change is a call on which two policies differ in verdict, reasons,
// violations or matched rules.
type Change struct {
	// Name and IntentDigest say which call.
	Name         string       `json:"fixture_path"`
	IntentDigest canon.Digest `json:"intent_digest"`
	// Changed is always true; the format has it.
	Changed bool `json:"changed"`
	// The other fields are what each policy said.
	BaselineVerdict      Verdict     `json:"baseline_verdict"`
	CandidateVerdict     Verdict     `json:"candidate_verdict"`
	BaselineReasons      []Reason    `json:"baseline_reason_codes,omitempty"`
	CandidateReasons     []Reason    `json:"candidate_reason_codes,omitempty"`
	BaselineViolations   []Violation `json:"baseline_violations,omitempty"`
	CandidateViolations  []Violation `json:"candidate_violations,omitempty"`
	BaselineMatchedRule  string      `json:"baseline_matched_rule,omitempty"`
	CandidateMatchedRule string      `json:"candidate_matched_rule,omitempty"`
}

// Add takes in the two policies' results for one named call.
func (c *Comparison) Add(name string, baseline, candidate TestResult) {
	c.BaselineDigest = baseline.PolicyDigest
	c.CandidateDigest = candidate.PolicyDigest
	c.Total++
	c.Baseline.Add(baseline.Verdict)
	c.Candidate.Add(candidate.Verdict)
	switch moved := baseline.Verdict != candidate.Verdict; {
	case moved && candidate.Verdict == Allow:
		c.Recommendation = RecommendObserve
	case moved && candidate.Verdict == Block && c.Recommendation != RecommendObserve:
		c.Recommendation = RecommendApproval
	default:
		c.Recommendation = cmp.Or(c.Recommendation, RecommendEnforce)
	}
	if baseline.Verdict == candidate.Verdict && baseline.MatchedRule == candidate.MatchedRule &&
		slices.Equal(baseline.ReasonCodes, candidate.ReasonCodes) && slices.Equal(baseline.Violations, candidate.Violations) {
		return
	}
	c.ChangedCount++
	c.Changes = append(c.Changes, Change{
		name, baseline.IntentDigest, true, baseline.Verdict, candidate.Verdict, baseline.ReasonCodes, candidate.ReasonCodes,
		baseline.Violations, candidate.Violations, baseline.MatchedRule, candidate.MatchedRule,
	})
}

// VerdictCounts counts verdicts, in the order of their names.
type VerdictCounts []VerdictCount

// A VerdictCount is how often one verdict was given.
type VerdictCount struct {
	Verdict Verdict `json:"verdict"`
	Count   int     `json:"count"`
}

// Add counts one more verdict.
func (counts *VerdictCounts) Add(v Verdict) {
	i, found := slices.BinarySearchFunc(*counts, v, func(c VerdictCount, v Verdict) int { return cmp.Compare(c.Verdict, v) })
	if !found {
		*counts = slices.Insert(*counts, i, VerdictCount{Verdict: v})
	}
	(*counts)[i].Count++
}
