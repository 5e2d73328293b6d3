package session

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"

	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/wire"
)

// chainClose is what follows the last checkpoint of a chain file.
const chainClose = "\n  ]\n}\n"

// behindMark names the file that says that a chain may lag behind its journal, or
// be torn. While it exists, the journal counts.
func behindMark(chain string) string { return chain + ".next" }

func isBehind(chain string) bool {
	_, err := os.Lstat(behindMark(chain))
	return err == nil
}

// link adds a checkpoint to the journal, and then to the chain file. That file
// grows in place, since writing it anew each time would cost the square of its length.
func (j *Journal) link(f *os.File, c *Checkpoint) error {
	line, err := record{Type: recordCheckpoint, Checkpoint: c}.line()
	if err != nil {
		return err
	}
	previous := j.at.newest
	wasBehind := isBehind(j.chain)
	if err := markBehind(j.chain); err != nil {
		return &durable.WriteError{Path: j.chain, Err: err}
	}
	if err := j.at.takeCheckpoint(c); err != nil {
		j.at = nil
		return err
	}
	if err := j.extend(f, line, true); err != nil {
		return err
	}
	if previous == nil || wasBehind || growChain(j.chain, previous, c) != nil {
		return j.rewriteChain()
	}
	return os.Remove(behindMark(j.chain))
}

func markBehind(chain string) error {
	if err := os.WriteFile(behindMark(chain), nil, 0o600); err != nil {
		return err
	}
	return durable.SyncDir(filepath.Dir(chain))
}

// rewriteChain makes the chain file anew from the journal.
func (j *Journal) rewriteChain() error {
	at, err := scanFile(j.file, nil)
	if err != nil {
		return err
	}
	if at.checkpointCount > 0 {
		if err := at.chain().save(j.chain); err != nil {
			return err
		}
	}
	return os.Remove(behindMark(j.chain))
}

// growChain adds next to a chain file that ends with previous, as this package writes it.
func growChain(path string, previous, next *Checkpoint) error {
	oldEnd, err := chainEnding(previous)
	if err != nil {
		return err
	}
	newEnd, err := chainEnding(next)
	if err != nil {
		return err
	}
	file, info, err := openJournal(path, os.O_RDWR)
	if err != nil {
		return err
	}
	defer file.Close()
	end, err := readRange(file, max(0, info.Size()-int64(len(oldEnd))), info.Size())
	if err != nil {
		return err
	}
	if !bytes.Equal(end, oldEnd) {
		return errors.New("the chain does not end with the checkpoint before")
	}
	closing := io.NewOffsetWriter(file, info.Size()-int64(len(chainClose)))
	if _, err := closing.Write(append([]byte(","), newEnd...)); err != nil {
		return err
	}
	return file.Sync()
}

// chainEnding returns the end of a chain file whose last checkpoint is c.
func chainEnding(c *Checkpoint) ([]byte, error) {
	text, err := wire.Indent(&Chain{Checkpoints: []Checkpoint{*c}})
	_, ending, _ := bytes.Cut(text, []byte(`"checkpoints": [`))
	return ending, err
}
