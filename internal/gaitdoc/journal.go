package gaitdoc

import (
	"errors"
	"os"
	"path/filepath"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/wire"
)

// A journalLine tells of one call that the kill switch stopped.
type journalLine struct {
	SchemaID        string        `json:"schema_id"`
	SchemaVersion   string        `json:"schema_version"`
	CreatedAt       time.Time     `json:"created_at"`
	ProducerVersion string        `json:"producer_version"`
	Source          string        `json:"source"`
	TraceID         string        `json:"trace_id,omitempty"`
	JobID           string        `json:"job_id,omitempty"`
	ToolName        string        `json:"tool_name,omitempty"`
	AgentID         string        `json:"agent_id,omitempty"`
	Identity        string        `json:"identity,omitempty"`
	ReasonCodes     []gate.Reason `json:"reason_codes,omitempty"`
	MatchedEntryIDs []string      `json:"matched_entry_ids,omitempty"`
}

// JournalStop appends a line to kill_switch_journal.jsonl, beside the kill
// switch's state file, if the switch stopped the call. source names the host.
func JournalStop(statePath, source, traceID string, in *intent.Normalized, stop *gate.KillSwitchDecision) error {
	if stop == nil || stop.Status != gate.KillSwitchActive {
		return nil
	}
	c := in.Context()
	line, err := canon.Marshal(journalLine{
		SchemaID:        "gait.gate.kill_switch_journal",
		SchemaVersion:   wire.SchemaVersion,
		CreatedAt:       in.CreatedAt(),
		ProducerVersion: wire.Producer,
		Source:          source,
		TraceID:         traceID,
		JobID:           c.JobID,
		ToolName:        in.ToolName(),
		AgentID:         c.AgentID,
		Identity:        c.Identity,
		ReasonCodes:     stop.ReasonCodes,
		MatchedEntryIDs: stop.MatchedEntryIDs,
	})
	if err != nil {
		return err
	}
	return appendLine(filepath.Join(filepath.Dir(statePath), "kill_switch_journal.jsonl"), line)
}

func appendLine(path string, line []byte) error {
	f, err := os.OpenFile(path, os.O_RDWR|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return &durable.WriteError{Path: path, Err: err}
	}
	if lacksLastNewline(f) {
		line = append([]byte("\n"), line...)
	}
	_, err = f.Write(append(line, '\n'))
	err = errors.Join(err, f.Sync(), f.Close())
	if err != nil {
		return &durable.WriteError{Path: path, Err: err}
	}
	return nil
}

// lacksLastNewline reports whether an editor or a crash left the last line open.
func lacksLastNewline(f *os.File) bool {
	info, err := f.Stat()
	if err != nil || info.Size() == 0 {
		return false
	}
	var last [1]byte
	_, err = f.ReadAt(last[:], info.Size()-1)
	return err == nil && last[0] != '\n'
}
