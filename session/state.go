package session

import (
	"io/fs"
	"os"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/wire"
)

const stateSchemaID = "gait.runpack.session_state"

// A state is Gait's cache beside a journal, which saves a new process reading
// the journal before it appends. Whenever it is in doubt, the journal is read.
type state struct {
	SchemaID        string    `json:"schema_id"`
	SchemaVersion   string    `json:"schema_version"`
	UpdatedAt       time.Time `json:"updated_at"`
	ProducerVersion string    `json:"producer_version"`
	Status
	LastCheckpointIndex    int          `json:"last_checkpoint_index"`
	LastCheckpointSequence int64        `json:"last_checkpoint_sequence"`
	LastCheckpointDigest   canon.Digest `json:"last_checkpoint_digest,omitempty"`
	JournalSizeBytes       int64        `json:"journal_size_bytes"`
}

func statePath(journal string) string { return journal + ".state.json" }

// saveState needs no sync and may fail: a state that is old has another size,
// and one that is cut short does not parse.
func (p *position) saveState(journal string, now time.Time) {
	data, err := json.Marshal(state{stateSchemaID, wire.SchemaVersion, now.UTC(), wire.Producer, p.status(), p.checkpointCount, p.covered, p.head, p.size})
	if err != nil {
		return
	}
	// Writing over it, not truncating it first, spares the file system a flush.
	if f, err := os.OpenFile(statePath(journal), os.O_WRONLY|os.O_CREATE, 0o600); err == nil {
		defer f.Close()
		n, _ := f.Write(append(data, '\n'))
		_ = f.Truncate(int64(n))
	}
}

// loadState returns the position at the journal's end, or nil unless the state
// agrees with the journal's last line.
func loadState(journal string, f *os.File, info fs.FileInfo) *position {
	var s state
	data, err := textfile.Read(statePath(journal), maxJournalLine)
	if err != nil || canon.Unmarshal(data, &s) != nil || s.SchemaID != stateSchemaID || s.JournalSizeBytes != info.Size() || info.Size() == 0 {
		return nil
	}
	if cache, err := os.Stat(statePath(journal)); err != nil || cache.ModTime().Before(info.ModTime()) {
		return nil
	}
	p := &position{
		header: journalHeader{Header: Header{CreatedAt: s.CreatedAt, SessionID: s.SessionID, RunID: s.RunID}, StartedAt: s.StartedAt},
		events: s.EventCount, last: max(s.LastSequence, s.LastCheckpointSequence),
		checkpointCount: s.CheckpointCount, covered: s.LastCheckpointSequence, head: s.LastCheckpointDigest,
	}
	if p.size, err = lineStart(f, info.Size()-1, maxJournalLine); err != nil {
		return nil
	}
	agrees := false
	err = eachRecord(f, p.size, info.Size(), func(r *record, line []byte) error {
		p.pass(line)
		agrees = r != nil && !p.unended && p.endsWith(r)
		if agrees && r.Type == recordCheckpoint {
			p.newest = r.Checkpoint
		}
		return nil
	})
	if err != nil || !agrees {
		return nil
	}
	return p
}

func (p *position) endsWith(r *record) bool {
	if e := r.Event; r.Type == recordEvent && e != nil {
		return e.sameSession(&p.header.Header) && e.Sequence == p.last
	}
	c := r.Checkpoint
	return r.Type == recordCheckpoint && c != nil && c.sameSession(&p.header.Header) && c.Digest == p.head && c.SequenceEnd == p.last
}
