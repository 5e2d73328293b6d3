package pack

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/runpack"
)

var errGuardPack = fmt.Errorf("%w: a guard pack can only be verified", errors.ErrUnsupported)

// An Inspection is the gist of a pack. It has either the two fields of a run or
// the two of a job.
type Inspection struct {
	// PackID is the manifest's id, or a plain runpack's manifest digest.
	PackID string `json:"pack_id"`
	// PackType is what the pack carries.
	PackType Type `json:"pack_type"`
	// SourceRef is the id of the run or the job.
	SourceRef string `json:"source_ref"`
	// LegacyType is set for a plain runpack.
	LegacyType LegacyType `json:"legacy_type,omitempty"`
	// Manifest is nil for a plain runpack.
	Manifest *Manifest `json:"manifest,omitzero"`
	// RunPayload sums up a run.
	RunPayload *RunPayload `json:"run_payload,omitzero"`
	// RunLineage lists its calls.
	RunLineage *RunLineage `json:"run_lineage,omitzero"`
	// JobPayload sums up a job.
	JobPayload *JobPayload `json:"job_payload,omitzero"`
	// JobLineage lists its checkpoints.
	JobLineage *JobLineage `json:"job_lineage,omitzero"`
}

// A RunLineage is the course of a run.
type RunLineage struct {
	// TimelineEvents counts the items of its timeline.
	TimelineEvents int `json:"timeline_events"`
	// ReceiptCount counts its context records.
	ReceiptCount int `json:"receipt_count"`
	// IntentResults has one item for each intent id, sorted by it, with call_2 before call_10.
	IntentResults []IntentResult `json:"intent_results,omitempty"`
}

// An IntentResult is the last intent and the last result of one id.
type IntentResult struct {
	// IntentID names the call.
	IntentID string `json:"intent_id"`
	// ToolName is empty for a result with no intent.
	ToolName string `json:"tool_name,omitempty"`
	// Status is empty for an intent with no result.
	Status runpack.Status `json:"status,omitempty"`
}

// A JobLineage is the course of a job.
type JobLineage struct {
	// EventCount counts its events.
	EventCount int `json:"event_count"`
	// LastEventType is the type of the last.
	LastEventType string `json:"last_event_type,omitempty"`
	// CheckpointRefs are sorted by id.
	CheckpointRefs []CheckpointRef `json:"checkpoint_refs,omitempty"`
}

// A CheckpointRef is the gist of a [JobCheckpoint].
type CheckpointRef struct {
	// CheckpointID names it.
	CheckpointID string `json:"checkpoint_id"`
	// Type is the runtime's word for it.
	Type string `json:"type"`
	// ReasonCode is its stable code.
	ReasonCode string `json:"reason_code"`
}

// Inspect returns the gist of the pack.
func (p *Pack) Inspect() (_ *Inspection, err error) {
	r := p.Report
	out := &Inspection{
		PackID: r.PackID, PackType: r.PackType, SourceRef: r.SourceRef, LegacyType: r.LegacyType,
		Manifest: p.Manifest, RunPayload: p.runPayload, JobPayload: p.jobPayload,
	}
	switch {
	case r.LegacyType == LegacyGuard:
		return nil, errGuardPack
	case r.PackType == TypeJob:
		out.JobLineage = p.traceJob()
		return out, nil
	case r.LegacyType == LegacyRunpack:
		refs, err := p.Runpack.Refs()
		if err != nil {
			return nil, err
		}
		out.RunPayload = describe(p.Runpack, refs.Receipts)
	}
	if out.RunLineage, err = traceRun(p.Runpack); err != nil {
		return nil, err
	}
	return out, nil
}

func (p *Pack) traceJob() *JobLineage {
	lineage := p.jobLineage
	for _, c := range p.JobState.Checkpoints {
		lineage.CheckpointRefs = append(lineage.CheckpointRefs, CheckpointRef{c.CheckpointID, c.Type, c.ReasonCode})
	}
	slices.SortStableFunc(lineage.CheckpointRefs, func(a, b CheckpointRef) int { return compareIDs(a.CheckpointID, b.CheckpointID) })
	return &lineage
}

func traceRun(run *runpack.Runpack) (*RunLineage, error) {
	calls := make(map[string]IntentResult, run.Summary.Intents)
	for in, err := range run.Intents() {
		if err != nil {
			return nil, err
		}
		calls[in.IntentID] = IntentResult{IntentID: in.IntentID, ToolName: in.ToolName}
	}
	for r, err := range run.Results() {
		if err != nil {
			return nil, err
		}
		calls[r.IntentID] = IntentResult{r.IntentID, calls[r.IntentID].ToolName, r.Status}
	}
	sorted := slices.SortedFunc(maps.Values(calls), func(a, b IntentResult) int { return compareIDs(a.IntentID, b.IntentID) })
	return &RunLineage{run.Summary.Events, run.Summary.Receipts, sorted}, nil
}

// compareIDs orders ids as text, but two that differ only in a closing number by that number.
func compareIDs(a, b string) int {
	stemA, numberA := cutNumber(a)
	stemB, numberB := cutNumber(b)
	return cmp.Or(
		strings.Compare(stemA, stemB),
		cmp.Compare(len(numberA), len(numberB)),
		strings.Compare(numberA, numberB),
		strings.Compare(a, b),
	)
}

// cutNumber splits off an id's closing digits, less their leading zeros. The stem
// keeps one digit in their place, so that it sorts among other ids as the id would.
func cutNumber(id string) (stem, number string) {
	stem = strings.TrimRight(id, "0123456789")
	if stem == id {
		return id, ""
	}
	return stem + "0", strings.TrimLeft(id[len(stem):], "0")
}
