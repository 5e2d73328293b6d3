package pack

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"sync"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/archive"
	"github.com/toolgate/toolgate/internal/freeform"
	"github.com/toolgate/toolgate/internal/jsonstream"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/runpack"
)

// A JobPayload sums up the job inside a job pack.
type JobPayload struct {
	// SchemaID is "gait.pack.job".
	SchemaID string `json:"schema_id"`
	// SchemaVersion is the version of the format.
	SchemaVersion string `json:"schema_version"`
	// CreatedAt is when the job was submitted.
	CreatedAt time.Time `json:"created_at"`
	JobStanding
	// CheckpointCount counts its checkpoints.
	CheckpointCount int `json:"checkpoint_count"`
	// ApprovalCount counts its approvals.
	ApprovalCount int `json:"approval_count"`
}

// A Job is what Gait's job runtime keeps of one job.
type Job struct {
	// State is where it stands.
	State JobState
	// Events are what happened to it, in order.
	Events []JobEvent
}

var jobFolderName = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._:-]{0,127}$`) })

// LoadJob reads a job from its folder, or from the state.json in it.
func LoadJob(path string, limits runpack.Limits) (*Job, error) {
	limits = limits.OrDefault()
	dir := filepath.Clean(path)
	if info, err := os.Stat(dir); err == nil && !info.IsDir() && filepath.Base(dir) == "state.json" {
		dir = filepath.Dir(dir)
	}
	if abs, err := filepath.Abs(dir); err != nil || !jobFolderName().MatchString(filepath.Base(abs)) {
		return nil, fmt.Errorf("%s: a job's folder is named by its id: up to 128 letters, digits and . _ : -", dir)
	}
	pending := filepath.Join(dir, "pending_mutation.json")
	if _, err := os.Lstat(pending); err == nil {
		return nil, fmt.Errorf("%s: the job has an unfinished change; let its runtime finish it first", pending)
	}
	state, err := textfile.Load(filepath.Join(dir, "state.json"), int64(limits.MaxRecordBytes), func(data []byte) (s JobState, err error) {
		err = archive.Limits(limits).JSON().Unmarshal(data, &s)
		return s, err
	})
	if err != nil {
		return nil, err
	}
	events, err := textfile.Load(filepath.Join(dir, "events.jsonl"), limits.MaxEntryBytes, func(data []byte) (events []JobEvent, err error) {
		if data, err = textfile.UTF8(data); err == nil {
			err = readEvents(bytes.NewReader(data), archive.Limits(limits), state.JobID, func(e JobEvent) { events = append(events, e) })
		}
		return events, err
	})
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	return &Job{state, events}, nil
}

func readEvents(r io.Reader, limits archive.Limits, jobID string, each func(JobEvent)) error {
	return jsonstream.Lines(r, limits.MaxRecordBytes, func(line []byte) error {
		var e JobEvent
		if err := limits.JSON().Unmarshal(line, &e); err != nil {
			return err
		}
		if err := e.normalize(jobID); err != nil {
			return err
		}
		each(e)
		return nil
	})
}

func (e *JobEvent) normalize(jobID string) (err error) {
	if e.Payload, err = freeform.Stored(e.Payload); err != nil {
		return fmt.Errorf("payload: %w", err)
	}
	return sameJob(e.JobID, jobID)
}

func sameJob(got, want string) error {
	if tidy.Trim(got) != tidy.Trim(want) {
		return fmt.Errorf("job_id is \"%s\", want \"%s\"", rfc8785.Shorten(got), rfc8785.Shorten(want))
	}
	return nil
}

// BuildJob packs a job. It fills the blanks that older runtimes leave in the
// state, and refuses a job whose pack would not verify.
func BuildJob(job *Job, opts BuildOptions) (*Draft, error) {
	state, limits := job.State, archive.Limits(opts.Limits)
	state.fill()
	if err := state.check(state.JobID); err != nil {
		return nil, fmt.Errorf("job state: %w", err)
	}
	plan := archive.NewPlan(limits)
	if err := plan.AddDocument(JobStatePath, state); err != nil {
		return nil, err
	}
	payload := JobPayload{
		SchemaID: JobPayloadSchemaID, SchemaVersion: wire.SchemaVersion, CreatedAt: payloadTime(state.CreatedAt).UTC(),
		JobStanding: state.JobStanding, CheckpointCount: len(state.Checkpoints), ApprovalCount: len(state.Approvals),
	}
	if err := plan.AddDocument(JobPayloadPath, payload); err != nil {
		return nil, err
	}
	if err := plan.Add(archive.File{Name: JobEventsPath, Fill: func(w io.Writer) error { return job.writeEvents(w, limits.JSON()) }}); err != nil {
		return nil, err
	}
	return seal(plan, TypeJob, state.JobID, opts)
}

func (job *Job) writeEvents(w io.Writer, limits canon.Limits) error {
	for i, e := range job.Events {
		var line []byte
		err := e.normalize(job.State.JobID)
		if err == nil {
			line, err = archive.Marshal(e, limits)
		}
		if err != nil {
			return fmt.Errorf("event %d: %w", i+1, err)
		}
		if _, err := w.Write(append(line, '\n')); err != nil {
			return err
		}
	}
	return nil
}

// traceEvents checks a job pack's events while they are hashed.
func (p *Pack) traceEvents(r io.Reader) error {
	return readEvents(r, p.zip.Limits, p.Manifest.SourceRef, func(e JobEvent) {
		p.jobLineage.EventCount++
		p.jobLineage.LastEventType = e.Type
	})
}

// openJob holds a job pack's payload and state to each other and to the manifest.
func (p *Pack) openJob() error {
	payload, state := new(JobPayload), new(JobState)
	if err := p.decode(JobPayloadPath, payload); err != nil {
		return err
	}
	if err := p.decode(JobStatePath, state); err != nil {
		return err
	}
	if p.zip.Entry(JobEventsPath) == nil {
		return fmt.Errorf("the archive has no %s", JobEventsPath)
	}
	if err := state.check(p.Manifest.SourceRef); err != nil {
		return archive.In(JobStatePath, err)
	}
	p.jobPayload, p.JobState = payload, state
	return archive.In(JobPayloadPath, payload.describes(state))
}

func (j *JobPayload) describes(state *JobState) error {
	if err := wire.CheckSchema(j.SchemaID, j.SchemaVersion, JobPayloadSchemaID); err != nil {
		return err
	}
	if j.CreatedAt.IsZero() {
		return errors.New("created_at is required")
	}
	if j.CheckpointCount != len(state.Checkpoints) || j.ApprovalCount != len(state.Approvals) {
		return fmt.Errorf("its checkpoint_count or approval_count is not that of %s", JobStatePath)
	}
	return j.check(state.JobID)
}
