package pack

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/contextspec"
	"github.com/toolgate/toolgate/internal/archive"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/runpack"
)

// A RunPayload sums up the runpack inside a run pack.
type RunPayload struct {
	// SchemaID is "gait.pack.run".
	SchemaID string `json:"schema_id"`
	// SchemaVersion is the version of the format.
	SchemaVersion string `json:"schema_version"`
	// CreatedAt is the run's time.
	CreatedAt time.Time `json:"created_at"`
	// RunID names the run.
	RunID string `json:"run_id"`
	// CaptureMode says whether arguments and results are stored.
	CaptureMode runpack.CaptureMode `json:"capture_mode"`
	// ManifestDigest is the runpack's.
	ManifestDigest canon.Digest `json:"manifest_digest"`
	// IntentsCount counts the calls.
	IntentsCount int `json:"intents_count"`
	// ResultsCount counts the results.
	ResultsCount int `json:"results_count"`
	// RefsCount counts the receipts.
	RefsCount int `json:"refs_count"`
	// ContextSetDigest is the digest of the run's context.
	ContextSetDigest canon.Digest `json:"context_set_digest,omitempty"`
	// ContextEvidenceMode says whether the run needed context evidence.
	ContextEvidenceMode contextspec.EvidenceMode `json:"context_evidence_mode,omitempty"`
	// ContextRefCount counts the context records.
	ContextRefCount int `json:"context_ref_count,omitzero"`
	// ContextPrivacyMode is the redaction_mode of all the receipts, or "mixed".
	ContextPrivacyMode string `json:"context_privacy_mode,omitempty"`
}

// BuildRun packs a runpack, with its context as an envelope if it has any. The
// runpack must stay open until the draft is written.
func BuildRun(run *runpack.Runpack, opts BuildOptions) (*Draft, error) {
	refs, err := run.Refs()
	if err != nil {
		return nil, err
	}
	payload := describe(run, refs.Receipts)
	payload.CreatedAt = payload.CreatedAt.UTC()
	if err := payload.check(run.Run.RunID); err != nil {
		return nil, fmt.Errorf("the runpack cannot be packed: %w", err)
	}
	plan := archive.NewPlan(archive.Limits(opts.Limits).Less(run.Summary.Entries, run.Summary.Bytes))
	if len(refs.Receipts) > 0 {
		if err := addEnvelope(plan, refs); err != nil {
			return nil, err
		}
	}
	if err := plan.AddDocument(RunPayloadPath, payload); err != nil {
		return nil, err
	}
	if err := plan.Add(archive.File{Name: RunpackPath, Fill: repack(run), Costly: true}); err != nil {
		return nil, err
	}
	return seal(plan, TypeRun, run.Run.RunID, opts)
}

func repack(run *runpack.Runpack) func(io.Writer) error {
	names := []string{runpack.ManifestPath}
	for _, f := range run.Manifest.Files {
		names = append(names, f.Path)
	}
	return func(w io.Writer) error { return archive.Repack(w, names, run.Entry) }
}

func addEnvelope(plan *archive.Plan, refs *runpack.Refs) error {
	envelope, err := refs.Envelope()
	if err != nil {
		return archive.In(runpack.RefsPath, err)
	}
	data, err := canon.Marshal(envelope)
	if err != nil {
		return err
	}
	return plan.Add(archive.Bytes(EnvelopePath, data))
}

func describe(run *runpack.Runpack, receipts []contextspec.Record) *RunPayload {
	s := run.Summary
	return &RunPayload{
		SchemaID: RunPayloadSchemaID, SchemaVersion: wire.SchemaVersion, CreatedAt: payloadTime(run.Run.CreatedAt),
		RunID: run.Run.RunID, CaptureMode: run.Manifest.CaptureMode, ManifestDigest: run.Manifest.ManifestDigest,
		IntentsCount: s.Intents, ResultsCount: s.Results, RefsCount: s.Receipts, ContextRefCount: s.Receipts,
		ContextSetDigest: s.ContextSetDigest, ContextEvidenceMode: s.ContextEvidenceMode, ContextPrivacyMode: privacyMode(receipts),
	}
}

func privacyMode(receipts []contextspec.Record) (shared string) {
	for _, r := range receipts {
		mode := cmp.Or(tidy.Trim(r.RedactionMode), "unknown")
		if shared != "" && mode != shared {
			return "mixed"
		}
		shared = mode
	}
	return shared
}

func (r *RunPayload) check(source string) error {
	if err := wire.CheckSchema(r.SchemaID, r.SchemaVersion, RunPayloadSchemaID); err != nil {
		return err
	}
	if err := wire.OneOf(r.CaptureMode, runpack.CaptureReference, runpack.CaptureRaw); err != nil {
		return fmt.Errorf("capture_mode: %w", err)
	}
	if _, err := contextspec.ParseEvidenceMode(string(r.ContextEvidenceMode)); err != nil {
		return fmt.Errorf("context_evidence_mode: %w", err)
	}
	switch {
	case r.CreatedAt.IsZero():
		return errors.New("created_at is required")
	case tidy.Trim(r.RunID) != tidy.Trim(source):
		return errors.New("run_id is not the manifest's source_ref")
	case r.ContextRefCount < 0:
		return errors.New("context_ref_count must not be negative")
	}
	return nil
}

// describes refuses a payload that misreports its runpack.
func (r *RunPayload) describes(run *runpack.Runpack) error {
	actual := describe(run, nil)
	for _, field := range []struct {
		name string
		same bool
	}{
		{"run_id", r.RunID == actual.RunID},
		{"manifest_digest", tidy.Lower(r.ManifestDigest) == tidy.Lower(actual.ManifestDigest)},
		{"capture_mode", r.CaptureMode == actual.CaptureMode},
		{"intents_count", r.IntentsCount == actual.IntentsCount},
		{"results_count", r.ResultsCount == actual.ResultsCount},
		{"refs_count", r.RefsCount == actual.RefsCount},
		{"context_set_digest", tidy.Lower(r.ContextSetDigest) == actual.ContextSetDigest},
	} {
		if !field.same {
			return fmt.Errorf("its %s is not that of %s", field.name, RunpackPath)
		}
	}
	return nil
}

// openRun verifies the runpack inside a run pack, within what is left of the
// limits. Its signatures are not checked: the pack's cover it.
func (p *Pack) openRun(opts runpack.Options) error {
	p.runPayload = new(RunPayload)
	if err := p.decode(RunPayloadPath, p.runPayload); err != nil {
		return err
	}
	if err := p.runPayload.check(p.Manifest.SourceRef); err != nil {
		return archive.In(RunPayloadPath, err)
	}
	entry := p.zip.Entry(RunpackPath)
	if entry == nil {
		return fmt.Errorf("the archive has no %s", RunpackPath)
	}
	source, err := entry.ReaderAt()
	if err != nil {
		return err
	}
	inner := runpack.Options{Limits: runpack.Limits(p.zip.Limits.Less(len(p.zip.Entries), p.zip.Size))}
	if opts.Progress != nil {
		inner.Progress = func(done, total int64) { opts.Progress(p.zip.Size+done, p.zip.Size+total) }
	}
	if p.Runpack, err = runpack.Open(source, entry.Size(), inner); err != nil {
		return archive.In(RunpackPath, err)
	}
	return archive.In(RunPayloadPath, p.runPayload.describes(p.Runpack))
}
