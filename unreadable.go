package toolgate

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/tidy"
)

// An unreadableError is why a call could not be judged.
type unreadableError struct{ cause error }

func (e *unreadableError) Error() string { return e.cause.Error() }
func (e *unreadableError) Unwrap() error { return e.cause }
func (e *unreadableError) aboutCall()    {}

// unreadable returns the judgement of a call that cannot be judged. It is a block,
// which is signed and recorded like any other, and which shadow mode lifts.
func (g *Guard) unreadable(a *arrival, sofar judgement, caller intent.Context, cause error) judgement {
	j := judgement{
		policy:     sofar.policy,
		now:        sofar.now,
		shadow:     sofar.shadow,
		fault:      sofar.fault,
		outcome:    gate.Outcome{Verdict: gate.Block},
		unreadable: &unreadableError{cause},
		argsDigest: canon.Sum(a.request.Args),
	}
	j.claimed = standIn(a.request.ToolName, caller, j)
	j.bound = j.claimed
	j.refuse(gate.CheckFailClosed, gate.ReasonCallUnreadable, cause.Error())

	// Nobody can tell what the call touches, so every stop may be meant for it.
	if sofar.facts.KillSwitch != nil {
		stop := sofar.facts.KillSwitch.CheckUnknown(sofar.facts.Now)
		j.outcome.Stop(stop)
		j.stopped = stop.Status != gate.KillSwitchInactive
	}
	if g.opts.JobRoot != "" {
		j = j.withJobStop(g.opts.JobRoot, tidy.Trim(caller.JobID))
	}
	j.byPolicy = j.stage()
	return j
}

// standIn returns an intent for the trace to be about: who called which tool,
// with the digest of the arguments in their place.
func standIn(tool string, caller intent.Context, j judgement) *intent.Normalized {
	const unknown = "unknown"
	req := intent.Request{
		CreatedAt: j.now,
		ToolName:  cmp.Or(legible(tool), unknown),
		Args:      fmt.Appendf(nil, `{"unreadable_args_sha256":%q}`, j.argsDigest),
		Context: intent.Context{
			Identity:  cmp.Or(legible(caller.Identity), unknown),
			Workspace: cmp.Or(legible(caller.Workspace), unknown),
			RiskClass: intent.RiskHigh,
			SessionID: legible(caller.SessionID),
			AgentID:   legible(caller.AgentID),
			RunID:     legible(caller.RunID),
			JobID:     legible(caller.JobID),
		},
	}
	in, err := intent.Normalize(req)
	if err != nil { // it was one of the names that could not be taken
		in, _ = intent.Normalize(intent.Request{
			ToolName: unknown,
			Args:     req.Args,
			Context:  intent.Context{Identity: unknown, Workspace: unknown, RiskClass: intent.RiskHigh},
		})
	}
	return in
}

// legible returns text that a record can hold.
func legible(text string) string {
	const longest = 4096
	return tidy.Trim(strings.ToValidUTF8(text[:min(len(text), longest)], "\uFFFD"))
}
