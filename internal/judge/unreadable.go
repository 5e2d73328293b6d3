package judge

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/tidy"
)

// unreadable returns the judgement of a call that cannot be judged. It is a block,
// which is signed and recorded like any other, and which shadow mode lifts.
func (jd *Judge) unreadable(a *Arrival, sofar Judgement, caller intent.Context, cause error) Judgement {
	j := Judgement{
		Policy:     sofar.Policy,
		now:        sofar.now,
		Shadow:     sofar.Shadow,
		Fault:      sofar.Fault,
		Outcome:    gate.Outcome{Verdict: gate.Block},
		Unreadable: cause,
		argsDigest: canon.Sum(a.Request.Args),
	}
	j.cause = withoutArguments(cause)
	if jd.RawCapture {
		j.cause = cause.Error()
	}
	j.Claimed = standIn(a.Request.ToolName, caller, j)
	j.Bound = j.Claimed
	j.Refuse(gate.CheckFailClosed, gate.ReasonCallUnreadable, j.cause)

	// Nobody can tell what the call touches, so every stop may be meant for it.
	if sofar.facts.KillSwitch != nil {
		stop := sofar.facts.KillSwitch.CheckUnknown(sofar.facts.Now)
		j.Outcome.Stop(stop)
		j.stopped = stop.Status != gate.KillSwitchInactive
	}
	if jd.JobRoot != "" {
		j = j.withJobStop(jd.JobRoot, tidy.Trim(caller.JobID))
	}
	j.ByPolicy = j.stage()
	j.unapproved = j.ByPolicy
	return j
}

// withoutArguments says what is wrong with a call in words that evidence may
// hold. The error's own can quote keys of the arguments, and pieces of broken text.
func withoutArguments(err error) string {
	located, ok := errors.AsType[*canon.Error](err)
	if !ok {
		return err.Error()
	}
	part, _, _ := strings.Cut(strings.TrimPrefix(located.Pointer, "/"), "/")
	if !slices.Contains([]string{"args", "arg_provenance", "script", "targets"}, part) {
		return err.Error()
	}
	fault := "not a JSON object in valid UTF-8"
	switch {
	case errors.Is(err, canon.ErrLimit):
		fault = "past the limit on size or nesting"
	case errors.Is(err, intent.ErrCredential):
		fault = "a value looks like a raw credential"
	case errors.Is(err, canon.ErrAmbiguous):
		fault = "ambiguous JSON, such as a repeated (duplicate) key"
	case errors.Is(err, rfc8785.ErrCut):
		fault = rfc8785.ErrCut.Error()
	case part != "args":
		fault = "not valid"
	}
	return "at /" + part + ": " + fault
}

// standIn returns an intent for the trace to be about: who called which tool,
// with the digest of the arguments in their place.
func standIn(tool string, caller intent.Context, j Judgement) *intent.Normalized {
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
