package evidence

import (
	"context"
	"crypto"
	"fmt"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/runpack"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
)

// SealSchemaID is the schema_id of a [SealPart].
const SealSchemaID = "toolgate.seal"

const (
	sealFolder   = "call_log/"
	sealPartPath = sealFolder + "seal.json"

	// sealVersion is the major version of new seals. It tells a verifier that knows
	// only version 1 that the call log inside may be too new for it.
	sealVersion       = 2
	sealSchemaVersion = "2.0.0"
)

// A Seal describes a call log that was sealed into one signed pack, or into
// several that are linked.
type Seal struct {
	// RunID names the run.
	RunID string `json:"run_id"`
	// Span is the stretch of the log that the packs hold. Its Head identifies it.
	session.Span
	// FromLine is set if the seal starts within its first segment, where an earlier
	// one ended. It is that segment's first line here, after the header, counted from 1.
	FromLine int `json:"from_line,omitzero"`
	// Packs are the files, in order. Keep them together, under their names.
	Packs []SealedPack `json:"packs"`
	// Unfinished counts the calls whose tool was to run and has no result: it was
	// still running, or the process died.
	Unfinished int64 `json:"unfinished,omitzero"`
	// Unjoined counts the results that end none of the seal's calls, such as that of
	// a call in another log. The packs keep them.
	Unjoined int64 `json:"unjoined,omitzero"`
	// TraceKeys are the keys that the traces name. A verifier needs them all.
	TraceKeys []sign.KeyID `json:"trace_keys,omitempty"`
	// Policies are those that its calls were judged by, and whose text it carries.
	Policies []SealedPolicy `json:"policies,omitempty"`
	// UnknownPolicies are the others: their text was not kept, or is no longer right.
	UnknownPolicies []canon.Digest `json:"unknown_policies,omitempty"`
	// RecordsBefore counts the calls and results of its checkpoint that precede its own.
	RecordsBefore int64 `json:"records_before,omitzero"`
	// Checkpoint covers its records and all before them. A seal of version 1 has none.
	// [Trust.VerifySeal] checks who witnessed it.
	Checkpoint *Checkpoint `json:"checkpoint,omitzero"`

	tree *SealedTree
}

// A SealedPack is one file of a [Seal].
type SealedPack struct {
	// Path is the file.
	Path string `json:"path"`
	// PackID is the digest of its manifest.
	PackID canon.Digest `json:"pack_id"`
}

// A SealPart is the entry call_log/seal.json, which says what one pack of a seal holds.
type SealPart struct {
	// SchemaID is "toolgate.seal".
	SchemaID string `json:"schema_id"`
	// SchemaVersion is the version of the format.
	SchemaVersion string `json:"schema_version"`
	// Part is this pack's place among the seal's, from 1.
	Part int `json:"part"`
	// Parts counts them.
	Parts int `json:"parts"`
	// PreviousPackID is the id of the pack before, if there is one.
	PreviousPackID canon.Digest `json:"previous_pack_id,omitempty"`
	// Span is the stretch of the log in this pack.
	Span session.Span `json:"span"`
	// FromLine is set in a first pack whose first segment lacks the lines between its
	// header and the line of that number, counted from 1. An earlier seal holds them.
	FromLine int `json:"from_line,omitzero"`
	// Tree is set in the last pack, if the log has one.
	Tree *SealedTree `json:"tree,omitzero"`
}

// SealOptions varies a seal. The zero value seals all that the log holds.
type SealOptions struct {
	// RunID names the run in the packs; it is made from the log's id unless given.
	RunID string
	// After is an earlier seal of the same log. The new one holds only the records that
	// came since, and [VerifySeries] shows that none is missing between the two.
	After *Seal
	// FromSegment leaves out the segments before it. With neither, the seal starts at
	// the oldest segment that is left, and its CallsBefore counts the calls that were pruned.
	FromSegment int
	// Checkpoint is for the checkpoint that the seal carries. Its Signer is the seal's unless given.
	Checkpoint CheckpointOptions
	// Force replaces a file that the new seal does not hold whole. A segment of a
	// call log or a journal is never replaced.
	Force bool
	// Timeline has further items for the run's timeline. They follow the calls', in the last pack.
	Timeline []runpack.Event
	// Attachments are further entries for the last pack, outside call_log/.
	Attachments []pack.Attachment
	// Limits are the verifier's. What would pass them goes into a further pack.
	Limits runpack.Limits
}

// SealDir writes everything that has been recorded in an evidence folder into a
// signed pack at path, which [VerifySeal] checks offline. A log too long for one
// continues in NAME.part2.zip and so on. Calls may go on meanwhile, and the records
// stay as they are. The seal carries a checkpoint of the folder's [Tree], and fails
// if a record was changed or deleted after an earlier one covered it.
//
// It replaces an earlier seal only if the new one holds all of it. For any other
// file at path, the error matches [io/fs.ErrExist], unless opts.Force is set.
func SealDir(ctx context.Context, dir, path string, signer crypto.Signer, opts SealOptions) (*Seal, error) {
	return SealFrom(ctx, FolderLog(dir), path, signer, opts)
}

// SealFrom is [SealDir] for any log, such as a database's.
func SealFrom(ctx context.Context, log Log, path string, signer crypto.Signer, opts SealOptions) (*Seal, error) {
	seal, err := writeSeal(ctx, log, path, signer, opts)
	if err != nil {
		return nil, fmt.Errorf("toolgate: seal: %w", err)
	}
	return seal, nil
}

// SealLog is [SealDir] for an open log. It also refuses files that differ from the
// chain which that log has followed, so a folder that was rewritten is not sealed.
func SealLog(ctx context.Context, log *session.Log, path string, signer crypto.Signer, opts SealOptions) (*Seal, error) {
	return SealFrom(ctx, folderLog{dir: log.Dir(), open: log}, path, signer, opts)
}

// partPath returns the name of a later pack, given the first's.
func partPath(first string, part int) string {
	if part == 1 {
		return first
	}
	ext := filepath.Ext(first)
	return strings.TrimSuffix(first, ext) + ".part" + strconv.Itoa(part) + ext
}

// firstPath undoes partPath.
func firstPath(path string, part int) string {
	if part == 1 {
		return path
	}
	mark := ".part" + strconv.Itoa(part)
	if strings.HasSuffix(path, mark) {
		return strings.TrimSuffix(path, mark)
	}
	ext := filepath.Ext(path)
	return strings.TrimSuffix(strings.TrimSuffix(path, ext), mark) + ext
}
