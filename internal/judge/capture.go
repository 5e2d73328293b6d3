package judge

import (
	"slices"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/session"
)

// capture keeps an intent as it was before normalising, for a replay.
func capture(a *Arrival, req intent.Request) *session.Raw {
	args := string(req.Args)
	req.Args = nil
	req.Targets = slices.Clone(req.Targets)
	return &session.Raw{
		Args:           args,
		Intent:         req,
		Server:         a.Options.Server,
		ServerAdvisory: a.Options.ServerAdvisory,
		Capabilities:   a.Options.Capabilities,
		Hints:          a.Options.Hints,
		Envelope:       a.Options.Envelope,
	}
}

// captureBare leaves out what the policy gave a bare call, since another policy would not.
func captureBare(a *Arrival, req intent.Request, mapped *gate.Mapping) *session.Raw {
	raw := capture(a, req)
	raw.Bare = true
	raw.WorkingDir = a.Options.WorkingDir
	raw.OtherDirs = a.Options.OtherDirs
	raw.Resource = a.Options.Resource
	byPolicy := make(map[intent.Target]int, len(mapped.Targets))
	for _, t := range mapped.Targets {
		byPolicy[t]++
	}
	raw.Intent.Targets = slices.DeleteFunc(raw.Intent.Targets, func(t intent.Target) bool {
		byPolicy[t]--
		return byPolicy[t] >= 0
	})
	if a.Options.Risk == "" && req.Context.RiskClass == riskOf(mapped) {
		raw.Intent.Context.RiskClass = ""
	}
	return raw
}
