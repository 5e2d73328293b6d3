package session

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/runpack"
	"github.com/toolgate/toolgate/sign"
)

// CompactOptions says where a compacted journal goes. The zero value replaces the journal.
type CompactOptions struct {
	// Out names another file, and leaves the journal alone.
	Out string
	// DryRun checks and reports, and writes nothing.
	DryRun bool
	// Verify is what the runpacks must pass.
	Verify runpack.Options
}

// A Compaction reports on [Journal.Compact].
type Compaction struct {
	JournalPath string `json:"journal_path"`
	OutputPath  string `json:"output_path"`
	DryRun      bool   `json:"dry_run"`
	// Compacted says that the output differs from the journal, if only in its place.
	Compacted              bool  `json:"compacted"`
	EventsBefore           int64 `json:"events_before"`
	EventsAfter            int64 `json:"events_after"`
	Checkpoints            int   `json:"checkpoints"`
	LastCheckpointSequence int64 `json:"last_checkpoint_sequence"`
	BytesBefore            int64 `json:"bytes_before"`
	BytesAfter             int64 `json:"bytes_after"`
}

// Compact drops the events that checkpoints cover. It first checks each of them
// against its runpack; if one differs or a runpack is gone, it writes nothing,
// and the error matches [sign.ErrVerification].
func (j *Journal) Compact(opts CompactOptions) (report Compaction, err error) {
	report = Compaction{JournalPath: j.path, OutputPath: j.path, DryRun: opts.DryRun}
	target := j.file
	if opts.Out != "" && !samePath(opts.Out, j.file) {
		report.OutputPath = filepath.Clean(opts.Out)
		target = report.OutputPath
	}
	err = j.alone(needAll, func(f *os.File) error {
		if target != j.file {
			if err := j.checkOutput(target); err != nil {
				return err
			}
			other, err := scanFile(target, nil)
			if err == nil && (!other.header.sameSession(&j.at.header.Header) || other.last > j.at.last) {
				return fmt.Errorf("%s: %w and is a journal with other events; choose another name", target, fs.ErrExist)
			}
		}
		kept, err := j.compacted(f, opts.Verify)
		if err != nil {
			return err
		}
		at := j.at
		report.EventsBefore, report.EventsAfter, report.Checkpoints = at.events, at.last-at.covered, at.checkpointCount
		report.LastCheckpointSequence, report.BytesBefore, report.BytesAfter = at.covered, j.seen.Size(), kept.size()
		report.Compacted = report.EventsAfter != report.EventsBefore || report.BytesAfter != report.BytesBefore || target != j.file
		if opts.DryRun || !report.Compacted {
			return nil
		}
		return j.replace(target, f, kept)
	})
	return report, err
}

// A compacted is the lines that stay, as they were written.
type compacted struct {
	head   bytes.Buffer // the header and the checkpoints
	events [][2]int64   // the offset and the length of each run of events
}

func (k *compacted) size() int64 {
	size := int64(k.head.Len())
	for _, run := range k.events {
		size += run[1]
	}
	return size
}

func (j *Journal) compacted(f *os.File, opts runpack.Options) (*compacted, error) {
	kept, dropped, at := new(compacted), new(witness), new(position)
	err := at.scan(f, j.at.size, func(r *record, line []byte) error {
		switch start, n := at.size-int64(len(line)), len(kept.events); {
		case r.Type != recordEvent:
			kept.head.Write(bytes.TrimSpace(line))
			kept.head.WriteByte('\n')
		case r.Event.Sequence <= j.at.covered:
			return dropped.see(r, line)
		case n > 0 && kept.events[n-1][0]+kept.events[n-1][1] == start:
			kept.events[n-1][1] += int64(len(line))
		default:
			kept.events = append(kept.events, [2]int64{start, int64(len(line))})
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	for _, c := range at.checkpoints {
		if dropped.of(&c) == nil {
			continue
		}
		if _, err := c.verify(filepath.Dir(j.chain), opts, dropped); err != nil {
			return nil, fmt.Errorf("%w: nothing was compacted: %w", sign.ErrVerification, err)
		}
	}
	return kept, nil
}

func (j *Journal) replace(target string, f *os.File, kept *compacted) error {
	// The old state must not outlive its journal, whose size the new one could reach.
	if err := os.Remove(statePath(target)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return &durable.WriteError{Path: target, Err: err}
	}
	j.at = nil
	err := durable.Write(target, func(w io.Writer) error {
		parts := []io.Reader{&kept.head}
		for _, run := range kept.events {
			parts = append(parts, io.NewSectionReader(f, run[0], run[1]))
		}
		_, err := io.Copy(w, io.MultiReader(parts...))
		return errors.Join(err, f.Close()) // Windows replaces no file that is open
	})
	if err != nil {
		return err
	}
	// Gait miscounts a compacted journal that has no state.
	at, err := scanFile(target, nil)
	if err == nil && !at.unended {
		at.saveState(target, j.opts.Now())
	}
	return err
}
