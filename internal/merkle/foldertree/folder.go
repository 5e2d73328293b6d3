// Package foldertree keeps the Merkle tree of an evidence folder, in its folder tree:
//
//	hashes            the tree's hashes, 32 bytes each, in the order of sumdb/tlog
//	places            for each leaf its key, and its line's segment, offset and length
//	state.json        how much of those two counts, and how far the call log was read
//	checkpoints.json  the newest signed checkpoints
//	index/            the keys of blocks of leaves, sorted; it is made again if it is lost
//
// The first two only grow, and are synced before state.json says so. What a crash
// leaves beyond that is written again, with the same bytes.
package foldertree

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/merkle"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/session"
)

const (
	stateFile  = "state.json"
	headsFile  = "checkpoints.json"
	hashesFile = "hashes"
	placesFile = "places"

	stateSchemaID = "toolgate.tree"
	headsSchemaID = "toolgate.tree.checkpoints"
	maxJSONBytes  = 1 << 20
	// maxLeaves keeps offsets in the files from overflowing.
	maxLeaves = 1 << 50
)

// A Store is the [merkle.Store] of the evidence folder that it names.
type Store string

func (s Store) path(name string) string { return filepath.Join(string(s), "tree", name) }

func (s Store) segmentPath(index int) string {
	return filepath.Join(string(s), "calls", fmt.Sprintf("%08d.jsonl", index))
}

// locked runs fn while nobody else changes the tree.
func (s Store) locked(fn func() error) error {
	if err := durable.MkdirIgnored(s.path("")); err != nil {
		return &durable.WriteError{Path: s.path(""), Err: err}
	}
	return durable.Locked(s.path("tree"), fn)
}

type schema struct {
	SchemaID      string `json:"schema_id"`
	SchemaVersion string `json:"schema_version"`
}

// state's version is also that of the files that are not JSON.
type state struct {
	schema
	Leaves int64        `json:"leaves"`
	Read   session.Mark `json:"read"`
	// FirstSegment is where the tree starts.
	FirstSegment int `json:"first_segment"`
	// PrunedBefore is the first segment that Remove has left.
	PrunedBefore int `json:"pruned_before,omitzero"`
}

type storedHeads struct {
	schema
	merkle.Heads
}

func (s Store) state() (state, error) {
	var st state
	err := s.readJSON(stateFile, stateSchemaID, &st, &st.schema)
	if err == nil && (st.Leaves < 0 || st.Leaves > maxLeaves) {
		return state{}, fmt.Errorf("%w: %s counts %d records", merkle.ErrAltered, s.path(stateFile), st.Leaves)
	}
	return st, err
}

func (s Store) saveState(st state) error {
	st.schema = schema{stateSchemaID, wire.SchemaVersion}
	return s.writeJSON(stateFile, st)
}

// readJSON leaves the document as it is if there is no file.
func (s Store) readJSON(name, schemaID string, document any, found *schema) error {
	data, err := textfile.Read(s.path(name), maxJSONBytes)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	if err := canon.Unmarshal(data, document); err != nil {
		return fmt.Errorf("%w: %s: %w", merkle.ErrAltered, s.path(name), err)
	}
	if _, err := wire.Major(found.SchemaID, found.SchemaVersion, schemaID, 1); err != nil {
		return fmt.Errorf("%s: %w", s.path(name), err)
	}
	return nil
}

func (s Store) writeJSON(name string, document any) error {
	data, err := wire.Indent(document)
	if err != nil {
		return err
	}
	return durable.WriteFile(s.path(name), data)
}

// Name says which tree this is.
func (s Store) Name(context.Context) (merkle.Name, error) {
	st, err := s.state()
	return merkle.Name{LogID: st.Read.LogID, FirstSegment: st.FirstSegment}, err
}

// Heads returns the checkpoints that are kept.
func (s Store) Heads(context.Context) (merkle.Heads, error) {
	var stored storedHeads
	err := s.readJSON(headsFile, headsSchemaID, &stored, &stored.schema)
	return stored.Heads, err
}

// UpdateHeads replaces them.
func (s Store) UpdateHeads(ctx context.Context, update merkle.Update) error {
	return s.locked(func() error {
		old, err := s.Heads(ctx)
		if err != nil {
			return err
		}
		heads, err := update(old, merkle.HashReader(ctx, s))
		if err != nil {
			return err
		}
		if heads == old {
			return durable.SyncDir(s.path("")) // their writer may have died before this step
		}
		return s.writeJSON(headsFile, storedHeads{schema{headsSchemaID, wire.SchemaVersion}, heads})
	})
}

// ReadHashes returns stored hashes.
func (s Store) ReadHashes(_ context.Context, indexes []int64) ([]tlog.Hash, error) {
	if len(indexes) == 0 {
		return nil, nil
	}
	file, err := s.open(hashesFile)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	hashes := make([]tlog.Hash, len(indexes))
	for i, index := range indexes {
		if err := readAt(file, hashes[i][:], index*tlog.HashSize); err != nil {
			return nil, err
		}
	}
	return hashes, nil
}

// open opens a file that the tree must have.
func (s Store) open(name string) (*os.File, error) {
	file, err := os.Open(s.path(name))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w: %s is missing", merkle.ErrAltered, s.path(name))
	}
	return file, err
}

func readAt(file *os.File, into []byte, offset int64) error {
	_, err := file.ReadAt(into, offset)
	if errors.Is(err, io.EOF) {
		return shortened(file)
	}
	return err
}

func shortened(file *os.File) error {
	return fmt.Errorf("%w: %s has lost a part of the tree", merkle.ErrAltered, file.Name())
}
