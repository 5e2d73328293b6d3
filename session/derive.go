package session

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/jsonstream"
	"github.com/toolgate/toolgate/internal/tidy"
)

// A deriver keeps a Gait session beside a log, with one checkpoint for each
// closed segment that has calls. It works behind the calls, and takes up wherever the journal
// stands, so a crash or a failure only puts it off until the next segment closes.
type deriver struct {
	running sync.WaitGroup
	mu      sync.Mutex
	busy    bool
	through int // the last closed segment
	err     error

	journal *Journal // the running goroutine's
}

func (d *deriver) request(l *Log, logID string, through int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.through = through; d.busy {
		return
	}
	d.busy = true
	d.running.Go(func() {
		for goal, more := through, true; more; {
			err := d.catchUp(l, logID, goal)
			if errors.Is(err, ErrLocked) {
				err = nil // another process is at it
			}
			d.mu.Lock()
			more, goal = d.through > goal, d.through
			d.busy, d.err = more, err
			d.mu.Unlock()
		}
	})
}

func (d *deriver) wait() error {
	if d.running.Wait(); d.err != nil {
		return fmt.Errorf("the log is whole, but a checkpoint could not be derived from it: %w", d.err)
	}
	return nil
}

func (d *deriver) catchUp(l *Log, logID string, through int) (err error) {
	defer func() {
		// This goroutine is nobody's to guard, and a signer is the host's code.
		if value := recover(); value != nil {
			d.journal, err = nil, fmt.Errorf("panic with a %T", value)
		}
	}()
	if d.journal == nil {
		opts := Options{LockTimeout: time.Second, Now: l.opts.Now}
		if d.journal, err = Start(filepath.Join(string(l.dir), "session.jsonl"), "session_"+logID, "run_"+logID, opts); err != nil {
			return err
		}
	}
	index := 0
	for index < through && err == nil {
		err = d.journal.alone(needAll, func(f *os.File) error {
			index = max(index, lastDerived(d.journal.at)) + 1
			if index > through {
				return nil
			}
			return d.derive(l, f, index)
		})
	}
	return err
}

// lastDerived returns the index of the segment that the last checkpoint is named
// after. It passes the count of checkpoints once a segment has had no calls.
func lastDerived(at *position) int {
	if len(at.checkpoints) == 0 {
		return at.checkpointCount
	}
	name := path.Base(at.checkpoints[len(at.checkpoints)-1].RunpackPath)
	index, _ := strconv.Atoi(strings.TrimSuffix(name, ".zip"))
	return max(index, at.checkpointCount)
}

// derive checkpoints a segment's events without writing them to the journal,
// which is thus always compact.
func (d *deriver) derive(l *Log, f *os.File, index int) error {
	events, err := eventsOf(l.dir.segment(index), &d.journal.at.header.Header)
	if errors.Is(err, fs.ErrNotExist) {
		return nil // it was archived; the next segment tells whether it had calls
	}
	if err != nil || len(events) == 0 {
		return err
	}
	if next := d.journal.at.covered + 1; events[0].Sequence != next {
		return fmt.Errorf("the segment with call %d is missing", next)
	}
	name := "checkpoints/" + strings.TrimSuffix(segmentName(index), ".jsonl") + ".zip"
	_, err = d.journal.checkpoint(f, events, filepath.Join(string(l.dir), name), name, CheckpointOptions{Signer: l.opts.Signer})
	return err
}

// An eventSource is what an event needs of a call's line. Every call is read back
// once for it, so the rest of its trace is passed over.
type eventSource struct {
	Call struct {
		ReasonCodes []gate.Reason `json:"reason_codes"`
		Trace       struct {
			ObservedAt   time.Time        `json:"observed_at"`
			TraceID      string           `json:"trace_id"`
			ToolName     string           `json:"tool_name"`
			IntentDigest canon.Digest     `json:"intent_digest"`
			PolicyDigest canon.Digest     `json:"policy_digest"`
			Verdict      gate.Verdict     `json:"verdict"`
			Violations   []gate.Violation `json:"violations"`
		} `json:"trace"`
	} `json:"call"`
}

// eventsOf checks the chain of a closed segment, and returns its calls as events.
func eventsOf(segment string, session *Header) (events []*Event, err error) {
	file, err := os.Open(segment)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	var at link
	where := "calls/" + filepath.Base(segment)
	err = jsonstream.Lines(file, maxLogLine, func(line []byte) (err error) {
		if at.kind == "" {
			_, at, err = readHeader(line)
			return err
		}
		if err := at.follow(line); err != nil || at.kind != kindCall {
			return err
		}
		var source eventSource
		err = json.Unmarshal(line, &source, jsontext.AllowDuplicateNames(true)) // a Reader refuses them
		t := &source.Call.Trace
		events = append(events, &Event{
			Header: session.of(EventSchemaID, t.ObservedAt), Sequence: at.calls, IntentID: "call_" + strconv.FormatInt(at.calls, 10),
			ToolName: tidy.Clip(t.ToolName), IntentDigest: t.IntentDigest, PolicyDigest: t.PolicyDigest, TraceID: t.TraceID, TracePath: where,
			Verdict: t.Verdict, ReasonCodes: source.Call.ReasonCodes, Violations: t.Violations,
		})
		return err
	})
	if err == nil && at.kind != kindClosed {
		err = errors.New("its last lines are missing")
	}
	if err != nil {
		return nil, damaged(segment, err)
	}
	return events, nil
}
