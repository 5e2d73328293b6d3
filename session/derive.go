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

// A deriver keeps a Gait session beside a log, with one checkpoint for each closed
// segment that has calls. It works behind the calls, and takes up wherever the
// journal stands, so a crash or a failure only puts it off until the next segment closes.
type deriver struct {
	running sync.WaitGroup
	mu      sync.Mutex
	busy    bool
	through int // the last closed segment

	journal *Journal // the running goroutine's
}

func (d *deriver) request(l *Log, logID string, through int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.through = through
	if d.busy {
		return
	}
	d.busy = true
	d.running.Go(func() {
		for goal := through; goal > 0; goal = d.goalAfter(goal) {
			err := d.catchUp(l, logID, goal)
			// A lock means that another process is at it.
			if err != nil && !errors.Is(err, ErrLocked) {
				l.warn(err)
			}
		}
	})
}

// goalAfter returns the segment that was requested meanwhile, or 0 when the work is over.
func (d *deriver) goalAfter(done int) int {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.busy = d.through > done
	if !d.busy {
		return 0
	}
	return d.through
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
		d.journal, err = Start(filepath.Join(string(l.dir), "session.jsonl"), "session_"+logID, "run_"+logID, opts)
		if err != nil {
			return err
		}
	}
	for more := true; more && err == nil; {
		err = d.journal.alone(needEnd, func(f *os.File) (err error) {
			more, err = d.deriveNext(l, f, through)
			return err
		})
	}
	return err
}

// lastDerived returns the index of the segment that the last checkpoint is named
// after. It passes the count of checkpoints once a segment has been passed over.
func lastDerived(at *position) int {
	if at.newest == nil {
		return at.checkpointCount
	}
	index, _ := strconv.Atoi(strings.TrimSuffix(path.Base(at.newest.RunpackPath), ".zip"))
	return max(index, at.checkpointCount)
}

// deriveNext checkpoints the next segment that has calls, and reports whether
// later ones are waiting. The events are not written to the journal, which is thus always compact.
func (d *deriver) deriveNext(l *Log, f *os.File, through int) (more bool, err error) {
	at := d.journal.at
	if at.last != at.covered {
		return false, fmt.Errorf("%s has events that are not the call log's; move it aside", d.journal.path)
	}
	lastPruned := 0
	for index := lastDerived(at) + 1; index <= through; index++ {
		events, err := eventsOf(l.dir.segment(index), &at.header.Header)
		if errors.Is(err, fs.ErrNotExist) {
			lastPruned = index
			continue
		}
		if err != nil {
			return false, err
		}
		if len(events) == 0 {
			continue
		}

		batch := eventBatch{events: events}
		if lastPruned > 0 && events[0].Sequence != at.covered+1 {
			batch.gap = "calls/" + segmentName(lastPruned)
		}
		// A chain has no holes, so after a gap only the intent ids give the calls' numbers.
		for i, e := range events {
			e.Sequence = at.covered + 1 + int64(i)
		}
		name := "checkpoints/" + strings.TrimSuffix(segmentName(index), ".jsonl") + ".zip"
		_, err = d.journal.checkpoint(f, batch, filepath.Join(string(l.dir), name), name, CheckpointOptions{Signer: l.opts.Signer})
		return index < through, err
	}
	return false, nil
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
