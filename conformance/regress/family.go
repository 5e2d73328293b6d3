package regress

import (
	"slices"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/tidy"
)

// A Driver is a likely cause of a family's failures.
type Driver string

// The causes.
const (
	PolicyChange          Driver = "policy_change"
	ToolResultShapeChange Driver = "tool_result_shape_change"
	ReferenceSetChange    Driver = "reference_set_change"
	ConfigurationChange   Driver = "configuration_change"
)

// A Severity is a band of severity scores.
type Severity string

// The bands: below 70, from 70, from 110 and from 150.
const (
	SeverityLow      Severity = "low"
	SeverityMedium   Severity = "medium"
	SeverityHigh     Severity = "high"
	SeverityCritical Severity = "critical"
)

// An Assessment is how much a family matters, and what to do about it.
type Assessment struct {
	// FamilyID is "fam_" and the start of the fingerprint.
	FamilyID string `json:"family_id"`
	// Fingerprint is that of every run in the family.
	Fingerprint canon.Digest `json:"fingerprint"`
	// Count is the number of runs.
	Count int `json:"count"`
	// CanonicalRunID is the run to look at first.
	CanonicalRunID string `json:"canonical_run_id"`
	// TopFailureReason is the first of the runs' reasons.
	TopFailureReason string `json:"top_failure_reason,omitempty"`
	// Drivers are the likely causes.
	Drivers []Driver `json:"drivers,omitempty"`
	// SeverityScore weighs the tools, the targets, the reasons and the count.
	SeverityScore int `json:"severity_score"`
	// SeverityLevel is the score's band.
	SeverityLevel Severity `json:"severity_level"`
	// Suggestions has one item for each driver.
	Suggestions []Suggestion `json:"suggestions,omitempty"`
}

// A Suggestion is a next step.
type Suggestion struct {
	// Kind is "policy_fixture", "regress_fixture" or "configuration".
	Kind string `json:"kind"`
	// Summary says what to do.
	Summary string `json:"summary"`
	// LikelyScope says where.
	LikelyScope string `json:"likely_scope"`
}

// A Family is the runs that share a fingerprint.
type Family struct {
	Assessment
	// RunIDs is the set of their ids.
	RunIDs []string `json:"run_ids"`
	// ArtifactPointers is the set of the files that tell of them.
	ArtifactPointers []string `json:"artifact_pointers,omitempty"`
}

// An Issue is a family with its rank.
type Issue struct {
	// Rank counts from 1.
	Rank int `json:"rank"`
	Assessment
}

// A group gives a value to any text that holds one of its words.
type group[V any] struct {
	value V
	words []string
}

var (
	toolWords = []group[ToolClass]{
		{ToolDestructive, []string{"delete", "drop", "destroy", "remove", "purge"}},
		{ToolWrite, []string{"write", "update", "save", "send", "export", "create"}},
		{ToolRead, []string{"read", "list", "get", "search", "fetch"}},
	}
	sensitivityWords = []group[int]{
		{3, []string{"prod", "payment", "finance", "customer", "pii", "db"}},
		{2, []string{"internal", "staging", "queue"}},
	}
	postureWords = []group[int]{{2, []string{"policy", "approval", "blocked", "credential"}}}
	driverWords  = []group[Driver]{
		{PolicyChange, []string{"policy", "approval", "blocked", "credential", "violation"}},
		{ToolResultShapeChange, []string{"diff", "schema", "result_status", "grader", "unexpected_exit_code"}},
		{ReferenceSetChange, []string{"ref", "receipt", "retrieval", "source"}},
		{ConfigurationChange, []string{"config", "nondeterministic", "runtime", "timeout"}},
	}
)

// firstGroup returns the value of the first group with a word in any of the texts.
func firstGroup[V any](groups []group[V], fallback V, texts ...string) V {
	all := strings.Join(texts, "\n")
	for _, g := range groups {
		if slices.ContainsFunc(g.words, func(word string) bool { return strings.Contains(all, word) }) {
			return g.value
		}
	}
	return fallback
}

func newFamily(runs []Fingerprint, notes map[string]note) Family {
	first := runs[0]
	f := Family{Assessment: Assessment{
		FamilyID: "fam_" + string(first.Fingerprint[:12]), Fingerprint: first.Fingerprint, Count: len(runs),
		CanonicalRunID: first.RunID, Drivers: first.drivers(), SeverityScore: first.score(len(runs)),
	}}
	f.SeverityLevel = severityOf(f.SeverityScore)
	if len(first.ReasonCodeVector) > 0 {
		f.TopFailureReason = first.ReasonCodeVector[0]
	}
	for _, d := range f.Drivers {
		f.Suggestions = append(f.Suggestions, d.suggestion())
	}
	for _, run := range runs {
		f.RunIDs = append(f.RunIDs, run.RunID)
		f.ArtifactPointers = append(append(f.ArtifactPointers, run.SourceRunpack), notes[run.RunID].paths...)
	}
	f.RunIDs, f.ArtifactPointers = tidy.Set(f.RunIDs), tidy.Set(f.ArtifactPointers)
	return f
}

func (b Behavior) score(count int) int {
	byReach, reach := []ToolClass{ToolRead, ToolExecute, ToolWrite, ToolDestructive}, 1
	for _, class := range b.ToolClasses {
		reach = max(reach, slices.Index(byReach, class)+1)
	}
	return 30*reach + 15*firstGroup(sensitivityWords, 1, b.TargetSystems...) + 10*firstGroup(postureWords, 0, b.ReasonCodeVector...) +
		min(len(b.ReasonCodeVector), 9) + min(count, 10)
}

func severityOf(score int) Severity {
	switch {
	case score >= 150:
		return SeverityCritical
	case score >= 110:
		return SeverityHigh
	case score >= 70:
		return SeverityMedium
	}
	return SeverityLow
}

func (b Behavior) drivers() (drivers []Driver) {
	for _, reason := range b.ReasonCodeVector {
		drivers = append(drivers, firstGroup(driverWords, "", reason))
	}
	if drivers = tidy.Set(drivers); drivers == nil {
		return []Driver{ConfigurationChange}
	}
	return drivers
}

func (d Driver) suggestion() Suggestion {
	switch d {
	case PolicyChange:
		return Suggestion{"policy_fixture", "Pin the intended verdict with a policy test.", "the rule that matched"}
	case ToolResultShapeChange:
		return Suggestion{"regress_fixture", "Keep the canonical run as a fixture, and compare the tool's results with it.", "the tool or its adapter"}
	case ReferenceSetChange:
		return Suggestion{"regress_fixture", "Keep the canonical run as a fixture that requires its context.", "retrieval"}
	default:
		return Suggestion{"configuration", "Compare the settings of these runs with those of a good one.", "the agent's configuration"}
	}
}
