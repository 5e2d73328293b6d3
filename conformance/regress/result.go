package regress

import (
	"encoding/json"
	"encoding/xml"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
)

// A Status is the outcome of a grader, or of all of them.
type Status string

// The outcomes.
const (
	Pass Status = "pass"
	Fail Status = "fail"
)

// A Reason is a grader's stable code for its outcome.
type Reason string

// The reasons for passing.
const (
	TrajectoryMatch       Reason = "trajectory_match"
	TrajectoryNotRequired Reason = "trajectory_not_required"
	ContextPass           Reason = "context_conformance_pass"
	ContextNotRequired    Reason = "context_conformance_not_required"
)

// The reasons for failing.
const (
	RunSchemaInvalid           Reason = "run_schema_invalid"
	RefsSchemaInvalid          Reason = "refs_schema_invalid"
	IntentSchemaInvalid        Reason = "intent_schema_invalid"
	ResultSchemaInvalid        Reason = "result_schema_invalid"
	ReplayError                Reason = "replay_error"
	UnexpectedExitCode         Reason = "unexpected_exit_code"
	CandidatePathInvalid       Reason = "candidate_path_invalid"
	CandidateRunpackInvalid    Reason = "candidate_runpack_invalid"
	UnexpectedToolSequence     Reason = "unexpected_tool_sequence"
	UnexpectedVerdictSequence  Reason = "unexpected_verdict_sequence"
	DiffError                  Reason = "diff_error"
	UnexpectedDiff             Reason = "unexpected_diff"
	ContextSetDigestMismatch   Reason = "context_set_digest_mismatch"
	ContextEvidenceMissing     Reason = "context_evidence_missing"
	ContextSemanticDrift       Reason = "context_semantic_drift"
	ContextRuntimeDriftBlocked Reason = "context_runtime_drift_blocked"
)

// A ContextClass is how a candidate's context differs from its fixture's.
type ContextClass string

// The classes: the three of drift, and one for a candidate with no context.
const (
	ContextSame        ContextClass = "none"
	ContextRuntimeOnly ContextClass = "runtime_only"
	ContextSemantic    ContextClass = "semantic"
	ContextMissing     ContextClass = "missing"
)

// A Result is the grades of a set of fixtures.
type Result struct {
	// SchemaID is "gait.regress.result".
	SchemaID string `json:"schema_id"`
	// SchemaVersion is the version of the format.
	SchemaVersion string `json:"schema_version"`
	// CreatedAt is the time of the first fixture's run, so that results repeat.
	CreatedAt time.Time `json:"created_at"`
	// ProducerVersion is the version of the program that graded.
	ProducerVersion string `json:"producer_version"`
	// FixtureSet is the config's.
	FixtureSet string `json:"fixture_set"`
	// Status is "pass" when every grader passed.
	Status Status `json:"status"`
	// Graders are sorted by name.
	Graders []Grade `json:"graders"`
}

// A Grade is one grader's outcome for one fixture.
type Grade struct {
	// Name is the fixture's and the grader's, joined by a slash.
	Name string `json:"name"`
	// Status is the outcome.
	Status Status `json:"status"`
	// ReasonCodes say why.
	ReasonCodes []Reason `json:"reason_codes"`
	// ContextConformance is set by the context grader.
	ContextConformance ContextClass `json:"context_conformance,omitempty"`
	// Details is an object with the fixture, the run_id and what was compared.
	Details json.RawMessage `json:"details,omitempty"`

	explanation string
}

// String gives the outcome in one line, with the cause of a failure.
func (g Grade) String() string {
	line := fmt.Sprintf("%s: %s %v", g.Name, g.Status, g.ReasonCodes)
	if g.explanation != "" {
		line += ": " + g.explanation
	}
	return line
}

// Failures returns the grades that did not pass.
func (r *Result) Failures() []Grade {
	return slices.DeleteFunc(slices.Clone(r.Graders), func(g Grade) bool { return g.Status == Pass })
}

// LoadResult reads a file that [Result.Save] or Gait wrote.
func LoadResult(path string) (*Result, error) {
	return load(path, func(r *Result) error { return wire.CheckSchema(r.SchemaID, r.SchemaVersion, ResultSchemaID) })
}

// Save writes the result as JSON, replacing the file atomically.
func (r *Result) Save(path string) error { return save(path, r) }

type junitCounts struct {
	Tests    int `xml:"tests,attr"`
	Failures int `xml:"failures,attr"`
	Errors   int `xml:"errors,attr"`
	Skipped  int `xml:"skipped,attr"`
	Time     int `xml:"time,attr"`
}

type junitReport struct {
	XMLName xml.Name `xml:"testsuites"`
	junitCounts
	Suite junitSuite `xml:"testsuite"`
}

type junitSuite struct {
	Name string `xml:"name,attr"`
	junitCounts
	Cases []junitCase `xml:"testcase"`
}

type junitCase struct {
	Name    string        `xml:"name,attr"`
	Class   string        `xml:"classname,attr"`
	Time    int           `xml:"time,attr"`
	Failure *junitFailure `xml:"failure"`
}

type junitFailure struct {
	Message string `xml:"message,attr"`
	Type    string `xml:"type,attr"`
	Text    string `xml:",chardata"`
}

// JUnit returns the result as JUnit XML, with one test case for each grade.
func (r *Result) JUnit() ([]byte, error) {
	counts := junitCounts{Tests: len(r.Graders), Failures: len(r.Failures())}
	suite := junitSuite{Name: "gait.regress." + r.FixtureSet, junitCounts: counts}
	for _, g := range r.Graders {
		slash := strings.LastIndex(g.Name, "/")
		c := junitCase{Name: g.Name[slash+1:], Class: g.Name[:max(slash, 0)]}
		if reasons := tidy.Join(g.ReasonCodes, ","); g.Status != Pass {
			c.Failure = &junitFailure{reasons, "regress_failure", reasons}
		}
		suite.Cases = append(suite.Cases, c)
	}
	data, err := xml.MarshalIndent(junitReport{junitCounts: counts, Suite: suite}, "", "  ")
	return fmt.Appendf(nil, "%s%s\n", xml.Header, data), err
}

// SaveJUnit writes [Result.JUnit], replacing the file atomically.
func (r *Result) SaveJUnit(path string) error {
	data, err := r.JUnit()
	if err != nil {
		return err
	}
	return durable.WriteFile(path, data)
}
