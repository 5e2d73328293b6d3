package runpack

import (
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"iter"
	"maps"
	"slices"

	"github.com/toolgate/toolgate/contextspec"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
)

// A Privacy says how deep [Diff] looks.
type Privacy string

// The depths.
const (
	// PrivacyFull compares stored payloads and receipts too. It is the default.
	PrivacyFull Privacy = "full"
	// PrivacyMetadata compares ids, names, digests and the number of receipts.
	PrivacyMetadata Privacy = "metadata"
)

// DiffOptions says how to compare two runs.
type DiffOptions struct {
	// Privacy is [PrivacyFull] unless set.
	Privacy Privacy
}

// A Difference is how two runs differ.
type Difference struct {
	// RunIDLeft is the first run's id.
	RunIDLeft string `json:"run_id_left"`
	// RunIDRight is the second run's id.
	RunIDRight string `json:"run_id_right"`
	// FilesChanged are the paths that only one side declares.
	FilesChanged []string `json:"files_changed,omitempty"`
	// ManifestChanged is set when the capture modes or the declared paths differ.
	ManifestChanged bool `json:"manifest_changed"`
	// IntentsChanged is set when the calls of any id differ.
	IntentsChanged bool `json:"intents_changed"`
	// ResultsChanged is set when the results of any id differ.
	ResultsChanged bool `json:"results_changed"`
	// RefsChanged is set when the context differs.
	RefsChanged bool `json:"refs_changed"`
	// LeftOnlyIntents are the ids of calls that only the first run has.
	LeftOnlyIntents []string `json:"left_only_intents,omitempty"`
	// RightOnlyIntents are the ids of calls that only the second has.
	RightOnlyIntents []string `json:"right_only_intents,omitempty"`
	// LeftOnlyResults are the ids of results that only the first run has.
	LeftOnlyResults []string `json:"left_only_results,omitempty"`
	// RightOnlyResults are the ids of results that only the second has.
	RightOnlyResults []string `json:"right_only_results,omitempty"`

	// ContextDrift is how the context differs.
	ContextDrift contextspec.Drift `json:"context_drift_classification,omitempty"`
	// ContextRuntimeOnlyChanges is set when only the times of retrieval differ.
	ContextRuntimeOnlyChanges bool `json:"context_runtime_only_changes,omitzero"`
}

// Changed reports whether the runs differ at all.
func (d *Difference) Changed() bool {
	return d.ManifestChanged || d.IntentsChanged || d.ResultsChanged || d.RefsChanged
}

// Diff compares what two runs did. It ignores their ids, times, producers and
// timelines, and the order of calls with different ids.
func Diff(left, right *Runpack, opts DiffOptions) (*Difference, error) {
	privacy := cmp.Or(opts.Privacy, PrivacyFull)
	if err := wire.OneOf(privacy, PrivacyFull, PrivacyMetadata); err != nil {
		return nil, fmt.Errorf("privacy: %w", err)
	}
	a, err := left.gist(privacy)
	if err != nil {
		return nil, err
	}
	b, err := right.gist(privacy)
	if err != nil {
		return nil, err
	}
	d := &Difference{
		RunIDLeft: left.Run.RunID, RunIDRight: right.Run.RunID,
		FilesChanged:   slices.Concat(a.paths.lackedBy(b.paths), b.paths.lackedBy(a.paths)),
		IntentsChanged: !maps.Equal(a.intents, b.intents), LeftOnlyIntents: a.intents.lackedBy(b.intents), RightOnlyIntents: b.intents.lackedBy(a.intents),
		ResultsChanged: !maps.Equal(a.results, b.results), LeftOnlyResults: a.results.lackedBy(b.results), RightOnlyResults: b.results.lackedBy(a.results),
		RefsChanged: left.Summary.Receipts != right.Summary.Receipts, ContextDrift: contextspec.DriftNone,
	}
	slices.Sort(d.FilesChanged)
	d.ManifestChanged = len(d.FilesChanged) > 0 || left.Manifest.CaptureMode != right.Manifest.CaptureMode
	if privacy == PrivacyFull {
		d.compareRefs(*a.refs, *b.refs)
	}
	return d, nil
}

func (d *Difference) compareRefs(a, b Refs) {
	drift := a.Drift(&b)
	a.Header, b.Header = a.schemaOnly(), b.schemaOnly()
	if d.RefsChanged = a.Drift(&b) != contextspec.DriftNone; d.RefsChanged {
		d.ContextDrift, d.ContextRuntimeOnlyChanges = drift, drift == contextspec.DriftRuntimeOnly
	}
}

// A gist is what Diff keeps of a run: no payload, however large they are.
type gist struct {
	paths, intents, results hashes
	refs                    *Refs
}

// hashes holds, for each id, a hash of all of its records in order.
type hashes map[string][sha256.Size]byte

func (h hashes) lackedBy(other hashes) (ids []string) {
	for id := range h {
		if _, shared := other[id]; !shared {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	return ids
}

func (p *Runpack) gist(privacy Privacy) (g gist, err error) {
	g.paths = hashes{}
	for _, f := range p.Manifest.Files {
		g.paths[f.Path] = [sha256.Size]byte{}
	}
	g.intents, err = hashByID(p.Intents(), p.Summary.Intents, func(w *rfc8785.Writer, in Intent) (id string, err error) {
		in.Header, in.ArgsDigest = in.schemaOnly(), tidy.Lower(in.ArgsDigest)
		in.Args, err = privacy.comparable(in.Args)
		in.encode(w)
		return in.IntentID, err
	})
	if err != nil {
		return g, err
	}
	g.results, err = hashByID(p.Results(), p.Summary.Results, func(w *rfc8785.Writer, r Result) (id string, err error) {
		r.Header, r.ResultDigest = r.schemaOnly(), tidy.Lower(r.ResultDigest)
		r.Result, err = privacy.comparable(r.Result)
		r.encode(w)
		return r.IntentID, err
	})
	if err == nil && privacy == PrivacyFull {
		g.refs, err = p.Refs()
	}
	return g, err
}

func (privacy Privacy) comparable(payload json.RawMessage) (json.RawMessage, error) {
	if payload == nil || privacy == PrivacyMetadata {
		return nil, nil
	}
	out, _, err := rfc8785.Append(nil, payload, rfc8785.Options{ExactIntegers: true})
	return out, err
}

func hashByID[T any](records iter.Seq2[T, error], count int, encode func(*rfc8785.Writer, T) (id string, err error)) (hashes, error) {
	out, w := make(hashes, count), rfc8785.NewWriter()
	defer w.Release()
	for record, err := range records {
		if err != nil {
			return nil, err
		}
		w.Buf = w.Buf[:0]
		id, err := encode(w, record)
		if err != nil {
			return nil, fmt.Errorf("the record of \"%s\": %w", rfc8785.Shorten(id), err)
		}
		before := out[id]
		w.Buf = append(w.Buf, before[:]...)
		out[id] = sha256.Sum256(w.Buf)
	}
	return out, nil
}
