package pack

import (
	"encoding/json"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
)

// A JobStatus is where a job stands.
type JobStatus string

// The statuses of a job.
const (
	JobRunning          JobStatus = "running"
	JobPaused           JobStatus = "paused"
	JobDecisionNeeded   JobStatus = "decision_needed"
	JobBlocked          JobStatus = "blocked"
	JobCompleted        JobStatus = "completed"
	JobCancelled        JobStatus = "cancelled"
	JobEmergencyStopped JobStatus = "emergency_stopped"
)

// A JobStanding is what a job's state and its payload both say of it.
type JobStanding struct {
	// JobID names the job.
	JobID string `json:"job_id"`
	// Status is where it stands.
	Status JobStatus `json:"status"`
	// StopReason says why it stopped, or "none".
	StopReason string `json:"stop_reason"`
	// StatusReasonCode says what brought it there.
	StatusReasonCode string `json:"status_reason_code"`
	// EnvironmentFingerprint identifies the machine that ran it.
	EnvironmentFingerprint string `json:"environment_fingerprint"`
	// SafetyInvariantVersion is the version of the invariants' format.
	SafetyInvariantVersion string `json:"safety_invariant_version,omitempty"`
	// SafetyInvariantHash is the digest of the invariants.
	SafetyInvariantHash canon.Digest `json:"safety_invariant_hash,omitempty"`
}

// A JobState is the state.json of a Gait job.
type JobState struct {
	// SchemaID is "gait.job.runtime".
	SchemaID string `json:"schema_id"`
	// SchemaVersion is the version of the format.
	SchemaVersion string `json:"schema_version"`
	// CreatedAt is when the job was submitted.
	CreatedAt time.Time `json:"created_at"`
	// UpdatedAt is when it last changed.
	UpdatedAt time.Time `json:"updated_at"`
	// ProducerVersion is the version of the job runtime.
	ProducerVersion string `json:"producer_version"`
	JobStanding
	// SafetyInvariants are the conditions that the job runs under.
	SafetyInvariants []string `json:"safety_invariants,omitempty"`
	// PolicyDigest is the digest of its policy.
	PolicyDigest string `json:"policy_digest,omitempty"`
	// PolicyRef names its policy.
	PolicyRef string `json:"policy_ref,omitempty"`
	// Identity is who it runs as.
	Identity string `json:"identity,omitempty"`
	// Revision counts its changes.
	Revision int64 `json:"revision"`
	// Checkpoints are its milestones.
	Checkpoints []JobCheckpoint `json:"checkpoints"`
	// Approvals are the decisions that let it go on.
	Approvals []JobApproval `json:"approvals,omitempty"`
}

// A JobCheckpoint is one milestone of a job.
type JobCheckpoint struct {
	// CheckpointID names it.
	CheckpointID string `json:"checkpoint_id"`
	// CreatedAt is when it was reached.
	CreatedAt time.Time `json:"created_at"`
	// Type is the runtime's word for it, such as "plan" or "progress".
	Type string `json:"type"`
	// Summary describes it.
	Summary string `json:"summary"`
	// RequiredAction is what someone must do next.
	RequiredAction string `json:"required_action,omitempty"`
	// ReasonCode is its stable code.
	ReasonCode string `json:"reason_code"`
	// Actor is who set it.
	Actor string `json:"actor,omitempty"`
}

// A JobApproval is one decision to let a job go on.
type JobApproval struct {
	// CreatedAt is when it was given.
	CreatedAt time.Time `json:"created_at"`
	// Actor is who gave it.
	Actor string `json:"actor"`
	// Reason says why.
	Reason string `json:"reason"`
}

// A JobEvent is one line of a job's events.jsonl.
type JobEvent struct {
	// SchemaID is "gait.job.event".
	SchemaID string `json:"schema_id"`
	// SchemaVersion is the version of the format.
	SchemaVersion string `json:"schema_version"`
	// CreatedAt is when it happened.
	CreatedAt time.Time `json:"created_at"`
	// JobID names the job.
	JobID string `json:"job_id"`
	// Revision is the job's after the event.
	Revision int64 `json:"revision"`
	// Type is the runtime's word for it, such as "submitted" or "approved".
	Type string `json:"type"`
	// Actor is who caused it.
	Actor string `json:"actor,omitempty"`
	// ReasonCode is its stable code.
	ReasonCode string `json:"reason_code,omitempty"`
	// Payload is any JSON object.
	Payload json.RawMessage `json:"payload,omitempty"`
}

// fill completes a state that an older runtime wrote.
func (s *JobState) fill() {
	s.Status = orDefault(s.Status, JobRunning)
	s.StopReason = orDefault(s.StopReason, "none")
	s.StatusReasonCode = orDefault(s.StatusReasonCode, "submitted")
	s.EnvironmentFingerprint = orDefault(s.EnvironmentFingerprint, "envfp:"+string(canon.Sum([]byte(runtime.GOOS+"/"+runtime.GOARCH))))
	s.SafetyInvariantVersion = orDefault(s.SafetyInvariantVersion, "1")
	if len(s.SafetyInvariants) == 0 {
		s.SafetyInvariants = []string{"control_boundary=runtime_go", "default_privacy=reference_receipts", "fail_closed=true"}
		for name, value := range map[string]string{"identity": s.Identity, "policy_digest": s.PolicyDigest, "policy_ref": s.PolicyRef} {
			if !blank(value) {
				s.SafetyInvariants = append(s.SafetyInvariants, name+"="+tidy.Trim(value))
			}
		}
		slices.Sort(s.SafetyInvariants)
	}
	var hashed []string // not a set: repeats count
	for _, invariant := range s.SafetyInvariants {
		if !blank(invariant) {
			hashed = append(hashed, tidy.Trim(invariant))
		}
	}
	slices.Sort(hashed)
	s.SafetyInvariantHash = orDefault(s.SafetyInvariantHash, canon.Sum([]byte(strings.Join(hashed, "|"))))
}

func orDefault[S ~string](value, fallback S) S {
	if blank(value) {
		return fallback
	}
	return value
}

func (s *JobStanding) check(jobID string) error {
	err := wire.OneOf(tidy.Trim(s.Status), JobRunning, JobPaused, JobDecisionNeeded, JobBlocked, JobCompleted, JobCancelled, JobEmergencyStopped)
	switch {
	case blank(s.JobID) || blank(s.StopReason) || blank(s.StatusReasonCode) || blank(s.EnvironmentFingerprint):
		return errors.New("job_id, stop_reason, status_reason_code and environment_fingerprint are required")
	case err != nil:
		return fmt.Errorf("status: %w", err)
	case !blank(s.SafetyInvariantVersion) && !isDigest(s.SafetyInvariantHash):
		return errors.New("safety_invariant_hash must be 64 hex digits")
	}
	return sameJob(s.JobID, jobID)
}
