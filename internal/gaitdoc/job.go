package gaitdoc

import (
	"errors"
	"path/filepath"
	"strings"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/wire"
)

// A jobState is what the gate needs of a job's state.json.
type jobState struct {
	JobID      string `json:"job_id"`
	Status     string `json:"status"`
	StopReason string `json:"stop_reason"`
}

// JobStopped reports whether a job is under an emergency stop. root holds a
// folder with a state.json for each job.
func JobStopped(root, id string) (bool, error) {
	var state jobState
	if err := readJobState(root, id, &state); err != nil {
		return false, err
	}
	if state.JobID == "" {
		return false, errors.New("the job's state has no job_id")
	}
	const emergency = "emergency_stopped"
	return state.Status == emergency && state.StopReason == emergency, nil
}

func readJobState[T any](root, id string, state *T) error {
	if !validJobID(id) {
		return errors.New("the job's id cannot name a folder")
	}
	text, err := textfile.Read(filepath.Join(root, id, "state.json"), canon.DefaultMaxBytes)
	if err != nil {
		return err
	}
	return canon.Unmarshal(text, state)
}

// A BlockedDispatch is a call that a job's emergency stop blocked.
type BlockedDispatch struct {
	JobID, Identity, Tool string
	At                    time.Time
}

// blockedEvent is the line of events.jsonl for a BlockedDispatch.
type blockedEvent struct {
	SchemaID      string            `json:"schema_id"`
	SchemaVersion string            `json:"schema_version"`
	CreatedAt     time.Time         `json:"created_at"`
	JobID         string            `json:"job_id"`
	Revision      int64             `json:"revision"`
	Type          string            `json:"type"`
	Actor         string            `json:"actor,omitempty"`
	ReasonCode    gate.Reason       `json:"reason_code"`
	Payload       map[string]string `json:"payload"`
}

// Record adds the call to its job's events.jsonl. The state belongs to the job's
// runtime, so the event bears the revision that it found.
func (b BlockedDispatch) Record(root string) error {
	var state struct {
		JobID    string `json:"job_id"`
		Revision int64  `json:"revision"`
	}
	if err := readJobState(root, b.JobID, &state); err != nil {
		return err
	}
	line, err := canon.Marshal(blockedEvent{
		SchemaID:      "gait.job.event",
		SchemaVersion: wire.SchemaVersion,
		CreatedAt:     b.At.UTC(),
		JobID:         state.JobID,
		Revision:      state.Revision,
		Type:          "dispatch_blocked",
		Actor:         b.Identity,
		ReasonCode:    gate.ReasonEmergencyStopPreempted,
		Payload:       map[string]string{"tool_name": b.Tool},
	})
	if err != nil {
		return err
	}
	return appendLine(filepath.Join(root, b.JobID, "events.jsonl"), line)
}

func validJobID(id string) bool {
	const alphanumeric = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"
	if id == "" || len(id) > 128 {
		return false
	}
	return strings.Contains(alphanumeric, id[:1]) && strings.TrimLeft(id, alphanumeric+"._:-") == ""
}
