package gaitdoc

import (
	"errors"
	"path/filepath"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/textfile"
)

// JobStopped reports whether a job is under an emergency stop. root holds a
// folder with a state.json for each job.
func JobStopped(root, id string) (bool, error) {
	if !validJobID(id) {
		return false, errors.New("the job's id cannot name a folder")
	}
	text, err := textfile.Read(filepath.Join(root, id, "state.json"), canon.DefaultMaxBytes)
	if err != nil {
		return false, err
	}
	var state struct {
		JobID      string `json:"job_id"`
		Status     string `json:"status"`
		StopReason string `json:"stop_reason"`
	}
	if err := canon.Unmarshal(text, &state); err != nil {
		return false, err
	}
	if state.JobID == "" {
		return false, errors.New("the job's state has no job_id")
	}
	const emergency = "emergency_stopped"
	return state.Status == emergency && state.StopReason == emergency, nil
}

func validJobID(id string) bool {
	const alphanumeric = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"
	if id == "" || len(id) > 128 {
		return false
	}
	return strings.Contains(alphanumeric, id[:1]) && strings.TrimLeft(id, alphanumeric+"._:-") == ""
}
