package regress

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/runpack"
	"github.com/toolgate/toolgate/trace"
)

// A ToolClass is what a tool does, judged by its name.
type ToolClass string

// The classes of tool.
const (
	ToolRead        ToolClass = "read"
	ToolExecute     ToolClass = "execute"
	ToolWrite       ToolClass = "write"
	ToolDestructive ToolClass = "destructive"
)

// A Behavior is the part of a run that its fingerprint covers.
type Behavior struct {
	// ActionSequence is the tools that it called, in order.
	ActionSequence []string `json:"action_sequence"`
	// ToolClasses is the set of their classes.
	ToolClasses []ToolClass `json:"tool_classes"`
	// TargetSystems is the set of its receipts' sources.
	TargetSystems []string `json:"target_systems"`
	// ReasonCodeVector is the set of things that went wrong.
	ReasonCodeVector []string `json:"reason_code_vector"`
	// RefReceiptDigests is the set of its receipts' content digests.
	RefReceiptDigests []canon.Digest `json:"ref_receipt_digests"`
}

// A Fingerprint identifies how one run behaved.
type Fingerprint struct {
	// SchemaID is "gait.scout.run_fingerprint".
	SchemaID string `json:"schema_id"`
	// SchemaVersion is the version of the format.
	SchemaVersion string `json:"schema_version"`
	// CreatedAt is always 1980-01-01.
	CreatedAt time.Time `json:"created_at"`
	// ProducerVersion is the version of the program that made it.
	ProducerVersion string `json:"producer_version"`
	// RunID names the run.
	RunID string `json:"run_id"`
	// Fingerprint is the digest of the five arrays.
	Fingerprint canon.Digest `json:"fingerprint"`
	Behavior
	// SourceRunpack is the run's file.
	SourceRunpack string `json:"source_runpack,omitempty"`
	// TraceCount counts the traces that name the run.
	TraceCount int `json:"trace_count,omitzero"`
	// RegressEvidenceSeen is set when a failed grader names the run.
	RegressEvidenceSeen bool `json:"regress_evidence_seen,omitzero"`
}

// A note is what traces and regress results say of one run.
type note struct {
	reasons, paths []string
	traces         int
	regressed      bool
}

var runIDPattern = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`run_[A-Za-z0-9_-]+`) })

func readNotes(traces, results []string) (map[string]note, error) {
	notes := map[string]note{}
	for _, path := range traces {
		t, err := trace.Load(path)
		if err != nil {
			return nil, err
		}
		id := cmp.Or(runIDPattern().FindString(t.CorrelationID), runIDPattern().FindString(t.TraceID))
		n := notes[id]
		if t.Verdict != gate.Allow {
			n.reasons = append(n.reasons, "trace_verdict_"+identifier(t.Verdict))
		}
		for _, violation := range t.Violations {
			n.reasons = append(n.reasons, "violation_"+identifier(violation))
		}
		n.paths, n.traces = append(n.paths, path), n.traces+1
		notes[id] = n
	}
	for _, path := range results {
		if err := noteFailures(notes, path); err != nil {
			return nil, err
		}
	}
	return notes, nil
}

func noteFailures(notes map[string]note, path string) error {
	r, err := LoadResult(path)
	if err != nil {
		return err
	}
	for _, g := range r.Failures() {
		var details struct {
			RunID string `json:"run_id"`
		}
		if len(g.Details) > 0 {
			if err := (canon.Limits{MaxBytes: maxFileBytes}).Unmarshal(g.Details, &details); err != nil {
				return fmt.Errorf("%s: the details of %q: %w", path, g.Name, err)
			}
		}
		n := notes[details.RunID]
		for _, reason := range g.ReasonCodes {
			n.reasons = append(n.reasons, identifier(reason))
		}
		if len(g.ReasonCodes) == 0 {
			n.reasons = append(n.reasons, "regress_failure")
		}
		n.paths, n.regressed = append(n.paths, path), true
		notes[details.RunID] = n
	}
	return nil
}

func fingerprint(path string, opts runpack.Options, notes map[string]note) (Fingerprint, error) {
	run, err := runpack.OpenFile(path, opts)
	if err != nil {
		return Fingerprint{}, err
	}
	defer run.Close()
	n := notes[run.Run.RunID]
	f := Fingerprint{
		SchemaID: FingerprintSchemaID, SchemaVersion: wire.SchemaVersion, CreatedAt: wire.Epoch(), ProducerVersion: wire.Producer,
		RunID: run.Run.RunID, SourceRunpack: path, TraceCount: n.traces, RegressEvidenceSeen: n.regressed,
	}
	if f.Behavior, err = observe(run, slices.Clone(n.reasons)); err == nil {
		f.Fingerprint, err = canon.DigestOf(f.Behavior)
	}
	if err != nil {
		return Fingerprint{}, fmt.Errorf("%s: %w", path, err)
	}
	return f, nil
}

func observe(run *runpack.Runpack, reasons []string) (b Behavior, err error) {
	const locatorLength = 48
	if b.ActionSequence, err = toolSequence(run); err != nil {
		return b, err
	}
	for _, tool := range tidy.Set(b.ActionSequence) {
		b.ToolClasses = append(b.ToolClasses, firstGroup(toolWords, ToolExecute, strings.ToLower(tool)))
	}
	for r, err := range run.Results() {
		if err != nil {
			return b, err
		}
		if status := tidy.Lower(r.Status); status != "" && status != runpack.StatusOK && status != "success" {
			reasons = append(reasons, "result_status_"+identifier(status))
		}
	}
	refs, err := run.Refs()
	if err != nil {
		return b, err
	}
	for _, r := range refs.Receipts {
		locator := identifier(r.SourceLocator)
		b.TargetSystems = append(b.TargetSystems, identifier(r.SourceType)+":"+locator[:min(len(locator), locatorLength)])
		if r.ContentDigest.Valid() {
			b.RefReceiptDigests = append(b.RefReceiptDigests, r.ContentDigest)
		}
	}
	return Behavior{b.ActionSequence, tidy.Set(b.ToolClasses), tidy.Set(b.TargetSystems), tidy.Set(reasons), tidy.Set(b.RefReceiptDigests)}, nil
}

// identifier reduces text to a-z, 0-9 and "_", or to a hash if nothing is left.
func identifier[S ~string](text S) string {
	lower := string(tidy.Lower(text))
	id := strings.Trim(strings.Map(func(r rune) rune {
		if 'a' <= r && r <= 'z' || '0' <= r && r <= '9' {
			return r
		}
		return '_'
	}, lower), "_")
	return cmp.Or(id, string(canon.Sum([]byte(lower))[:16]))
}
