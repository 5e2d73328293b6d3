package judge

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/gaitdoc"
)

// NoStops is for a kill switch to return while it holds no stop. The call is then
// judged and signed as if there were no switch, which costs less.
var NoStops = new(gate.KillSwitch)

// readKillSwitches returns the Judge's stops together with the call's own.
func (jd *Judge) readKillSwitches(ctx context.Context, a *Arrival, now time.Time) (*gate.KillSwitch, error) {
	general, err := readKillSwitch(ctx, jd.KillSwitch, now)
	if err != nil || a.Options.KillSwitch == nil {
		return general, err
	}
	own, err := readKillSwitch(ctx, a.Options.KillSwitch, now)
	if err != nil || general == nil {
		return own, err
	}
	if own == nil {
		return general, nil
	}
	return general.Join(own), nil
}

// readKillSwitch returns nil if there is no switch. After an error, its state stops every call.
func readKillSwitch(ctx context.Context, read func(context.Context) (*gate.KillSwitch, error), now time.Time) (*gate.KillSwitch, error) {
	if read == nil {
		return nil, nil
	}
	state, err := read(ctx)
	if err == nil && state == NoStops {
		return nil, nil
	}
	if err == nil && state == nil {
		err = errors.New("it gave no state")
	}
	if err == nil {
		err = state.Validate(now)
	}
	if err != nil {
		return gate.UnavailableKillSwitch(), fmt.Errorf("kill switch: %w", err)
	}
	return state, nil
}

// withKillSwitch notes a stop even if the evaluation ended before it came to the
// switch, since neither shadow mode nor an approved script may lift it.
func (j Judgement) withKillSwitch() Judgement {
	stop := j.Outcome.KillSwitch
	if stop == nil {
		stop = j.facts.KillSwitch.Check(j.Claimed, j.facts.Now)
	}
	j.stopped = stop.Status != gate.KillSwitchInactive
	if j.stopped && j.Shadow && j.Outcome.KillSwitch == nil {
		j.Outcome.Stop(stop)
	}
	return j
}

// withJobStop blocks the calls of a job that is under an emergency stop, or whose
// state cannot be read.
func (j Judgement) withJobStop(root, jobID string) Judgement {
	if jobID == "" {
		return j
	}
	stopped, err := gaitdoc.JobStopped(root, jobID)
	if err == nil && !stopped {
		return j
	}
	reason := gate.ReasonEmergencyStopPreempted
	if err != nil {
		reason = gate.ReasonEmergencyStopStateUnavailable
	}
	j.stopped = true
	j.Outcome.Add(gate.Block, gate.Finding{Check: gate.CheckKillSwitch, Reason: reason, Violation: "emergency_stop_active"})
	return j
}

// RecordJobStop adds a call that an emergency stop blocked to its job's events.
// The call is blocked either way, so a failure is only its Fault.
func (jd *Judge) RecordJobStop(a *Arrival, j *Judgement) {
	if !j.stopped || jd.JobRoot == "" || a.Options.Simulate {
		return
	}
	caller := j.Claimed.Context()
	if caller.JobID == "" || !slices.Contains(j.Outcome.Reasons(), gate.ReasonEmergencyStopPreempted) {
		return
	}
	blocked := gaitdoc.BlockedDispatch{JobID: caller.JobID, Identity: caller.Identity, Tool: j.Claimed.ToolName(), At: j.now}
	if err := blocked.Record(jd.JobRoot); err != nil {
		j.Fault = cmp.Or(j.Fault, fmt.Errorf("the events of job %s: %w", caller.JobID, err))
	}
}
