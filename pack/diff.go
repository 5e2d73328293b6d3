package pack

import (
	"maps"
	"slices"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/contextspec"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
)

// A Difference is how two packs differ.
type Difference struct {
	// SchemaID is "gait.pack.diff".
	SchemaID string `json:"schema_id"`
	// SchemaVersion is the version of the format.
	SchemaVersion string `json:"schema_version"`
	// CreatedAt is always 1980-01-01, so that equal input gives equal bytes.
	CreatedAt time.Time `json:"created_at"`
	// LeftPackID is the first pack's id.
	LeftPackID string `json:"left_pack_id"`
	// RightPackID is the second pack's id.
	RightPackID string `json:"right_pack_id"`
	// LeftPackType is the first pack's type.
	LeftPackType Type `json:"left_pack_type"`
	// RightPackType is the second pack's type.
	RightPackType Type `json:"right_pack_type"`
	// Summary holds the differences.
	Summary Changes `json:"summary"`
}

// Changes is the summary of a [Difference].
type Changes struct {
	// Changed is set when anything differs.
	Changed bool `json:"changed"`
	// AddedFiles are in the second pack only.
	AddedFiles []string `json:"added_files,omitempty"`
	// RemovedFiles are in the first pack only.
	RemovedFiles []string `json:"removed_files,omitempty"`
	// ChangedFiles are in both, with different content.
	ChangedFiles []string `json:"changed_files,omitempty"`
	// ManifestDelta is set when the manifests differ, if only in their signatures.
	ManifestDelta bool `json:"manifest_delta"`
	// ContextChanged is set when two runs' context differs.
	ContextChanged bool `json:"context_changed,omitzero"`
	// ContextRuntimeOnlyChanges is set when only the times of retrieval differ.
	ContextRuntimeOnlyChanges bool `json:"context_runtime_only_changes,omitzero"`
	// ContextDrift is the class of that difference.
	ContextDrift contextspec.Drift `json:"context_drift_classification"`
}

// Diff compares two packs entry by entry, and the context of two runs.
func Diff(left, right *Pack) (*Difference, error) {
	if left.Report.LegacyType == LegacyGuard || right.Report.LegacyType == LegacyGuard {
		return nil, errGuardPack
	}
	c := compareFiles(left.hashes(), right.hashes())
	c.ManifestDelta = tidy.Lower(left.manifestSum) != tidy.Lower(right.manifestSum) || left.Report.PackType != right.Report.PackType
	c.ContextDrift = contextspec.DriftNone
	if left.Runpack != nil && right.Runpack != nil {
		before, err := left.Runpack.Refs()
		if err != nil {
			return nil, err
		}
		after, err := right.Runpack.Refs()
		if err != nil {
			return nil, err
		}
		c.ContextDrift = before.Drift(after)
	}
	c.ContextChanged, c.ContextRuntimeOnlyChanges = c.ContextDrift != contextspec.DriftNone, c.ContextDrift == contextspec.DriftRuntimeOnly
	c.Changed = c.ManifestDelta || c.ContextChanged || len(c.AddedFiles)+len(c.RemovedFiles)+len(c.ChangedFiles) > 0
	return &Difference{
		SchemaID: DiffSchemaID, SchemaVersion: wire.SchemaVersion, CreatedAt: wire.Epoch(), Summary: c,
		LeftPackID: left.Report.PackID, LeftPackType: left.Report.PackType, RightPackID: right.Report.PackID, RightPackType: right.Report.PackType,
	}, nil
}

func (p *Pack) hashes() map[string]canon.Digest {
	hashes := map[string]canon.Digest{}
	for _, d := range p.declared() {
		hashes[d.Path] = tidy.Lower(d.SHA256)
	}
	return hashes
}

func compareFiles(left, right map[string]canon.Digest) (c Changes) {
	for _, path := range slices.Sorted(maps.Keys(left)) {
		if hash, kept := right[path]; !kept {
			c.RemovedFiles = append(c.RemovedFiles, path)
		} else if hash != left[path] {
			c.ChangedFiles = append(c.ChangedFiles, path)
		}
	}
	for _, path := range slices.Sorted(maps.Keys(right)) {
		if _, had := left[path]; !had {
			c.AddedFiles = append(c.AddedFiles, path)
		}
	}
	return c
}
