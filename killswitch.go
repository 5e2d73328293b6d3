package toolgate

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/filecache"
	"github.com/toolgate/toolgate/internal/statekey"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/store"
)

// A KillSwitch returns the present state of the switch. The Guard calls it for
// every call, from many goroutines; an error blocks the call.
type KillSwitch func(ctx context.Context) (*gate.KillSwitch, error)

// KillSwitchFile reads the state from a JSON file. A change to the file holds
// from the next call on, and a missing file blocks every call.
func KillSwitchFile(path string) KillSwitch {
	cache := new(filecache.Cache[*gate.KillSwitch])
	return func(context.Context) (*gate.KillSwitch, error) { return cache.Load(path, gate.ParseKillSwitch) }
}

// KillSwitchInStore reads the state that [SetKillSwitch] wrote, so that one write
// stops every replica. It asks the store at most once in maxAge, and with 0 on
// every call. A store with no state stops nothing.
func KillSwitchInStore(s store.Store, maxAge time.Duration) KillSwitch {
	type reading struct {
		at    time.Time
		text  []byte
		state *gate.KillSwitch
	}
	var last atomic.Pointer[reading]
	return func(ctx context.Context) (*gate.KillSwitch, error) {
		old := last.Load()
		if old != nil && time.Since(old.at) < maxAge {
			return old.state, nil
		}
		fresh := &reading{at: time.Now(), state: new(gate.KillSwitch)}
		e, found, err := s.Get(ctx, statekey.KillSwitch)
		if fresh.text = e.Value; found && old != nil && old.text != nil && bytes.Equal(old.text, e.Value) {
			fresh.state = old.state
		} else if found {
			fresh.state, err = gate.ParseKillSwitch(e.Value)
		}
		if err != nil {
			return nil, err
		}
		last.Store(fresh)
		return fresh.state, nil
	}
}

// SetKillSwitch replaces the stops that [KillSwitchInStore] reads. With none it
// lets every call through again. Each stop must be Enabled.
func SetKillSwitch(ctx context.Context, s store.Store, stops ...gate.Stop) error {
	now := time.Now().UTC()
	state := gate.KillSwitchState{
		SchemaID: gate.KillSwitchSchemaID, SchemaVersion: wire.SchemaVersion, ProducerVersion: wire.Producer, CreatedAt: now, UpdatedAt: now,
	}
	for i, stop := range stops {
		if !stop.Enabled {
			return fmt.Errorf("toolgate: stop %d is not Enabled, so it would stop nothing", i+1)
		}
		if stop.CreatedAt.IsZero() {
			stop.CreatedAt = now
		}
		state.Entries = append(state.Entries, stop)
	}
	text, err := canon.Marshal(state)
	if err == nil {
		_, err = gate.ParseKillSwitch(text)
	}
	if err != nil {
		return fmt.Errorf("toolgate: kill switch: %w", err)
	}
	return s.Update(ctx, []string{statekey.KillSwitch}, func(tx *store.Tx) error {
		tx.Put(statekey.KillSwitch, text, store.Forever)
		return nil
	})
}

func (r *run) loadKillSwitch() {
	if r.g.opts.KillSwitch == nil {
		return
	}
	state, err := r.g.opts.KillSwitch(r.ctx)
	if err == nil && state == nil {
		err = errors.New("it gave no state")
	}
	if r.facts.KillSwitch = state; err != nil {
		r.facts.KillSwitch, r.d.Fault = gate.UnavailableKillSwitch(), fmt.Errorf("kill switch: %w", err)
	}
}

// checkKillSwitch notes a stop even if the evaluation ended before it came to
// the switch, since neither shadow mode nor an approved script may lift it.
func (r *run) checkKillSwitch() {
	out := &r.d.Outcome
	if r.facts.KillSwitch == nil {
		return
	}
	decision := out.KillSwitch
	if decision == nil {
		decision = r.facts.KillSwitch.Check(r.claimed, r.facts.Now)
	}
	if r.stopped = decision.Status != gate.KillSwitchInactive; r.stopped && out.KillSwitch == nil && r.g.opts.Shadow {
		out.Stop(decision)
	}
}

// checkJob blocks the calls of a job that is under an emergency stop, or whose
// state cannot be read.
func (r *run) checkJob() {
	if r.g.opts.JobRoot == "" {
		return
	}
	id := r.claimed.Context().JobID
	if id == "" {
		return
	}
	var state struct {
		JobID      string `json:"job_id"`
		Status     string `json:"status"`
		StopReason string `json:"stop_reason"`
	}
	const alphanumeric, emergency = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789", "emergency_stopped"
	reason := gate.Reason("emergency_stop_state_unavailable")
	if len(id) <= 128 && strings.Contains(alphanumeric, id[:1]) && strings.TrimLeft(id, alphanumeric+"._:-") == "" {
		text, err := textfile.Read(filepath.Join(r.g.opts.JobRoot, id, "state.json"), canon.DefaultMaxBytes)
		if err == nil && canon.Unmarshal(text, &state) == nil && state.JobID != "" {
			if state.Status != emergency || state.StopReason != emergency {
				return
			}
			reason = "emergency_stop_preempted"
		}
	}
	r.stopped = true
	r.d.Outcome.Add(gate.Block, gate.Finding{Check: gate.CheckKillSwitch, Reason: reason, Violation: "emergency_stop_active"})
}

// JournalStop appends a line to kill_switch_journal.jsonl, beside the kill
// switch's state file, if the switch stopped this call. source names the host.
func (d *Decision) JournalStop(statePath, source string) error {
	stop := d.Outcome.KillSwitch
	if stop == nil || stop.Status != gate.KillSwitchActive {
		return nil
	}
	c := d.Intent.Context()
	line, err := canon.Marshal(struct {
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
	}{
		"gait.gate.kill_switch_journal", wire.SchemaVersion, d.Result.CreatedAt, wire.Producer, source,
		d.TraceID, c.JobID, d.Intent.ToolName(), c.AgentID, c.Identity, stop.ReasonCodes, stop.MatchedEntryIDs,
	})
	if err != nil {
		return err
	}
	path := filepath.Join(filepath.Dir(statePath), "kill_switch_journal.jsonl")
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err == nil {
		_, err = f.Write(append(line, '\n'))
		err = errors.Join(err, f.Sync(), f.Close())
	}
	if err != nil {
		return &durable.WriteError{Path: path, Err: err}
	}
	return nil
}
