package toolgate

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/relationship"
	"github.com/toolgate/toolgate/session"
)

// openLog returns the call log of Options.Dir, or nil when there is none.
func (g *Guard) openLog() (*session.Log, error) {
	if g.opts.Dir == "" {
		return nil, nil
	}
	log, err := session.OpenLog(g.opts.Dir, session.LogOptions{
		SegmentBytes: g.opts.SegmentBytes,
		NoSync:       g.opts.NoSync,
		Signer:       g.signerFor(context.Background()),
		Now:          g.opts.Now,
	})
	if err != nil {
		return nil, fmt.Errorf("toolgate: evidence folder: %w", err)
	}
	return log, nil
}

// record returns a decision's number in the log, once it is durable. With no log it is 0.
func (g *Guard) record(a *arrival, j judgement, heard answers, d *Decision) (int64, error) {
	if g.log == nil {
		return 0, nil
	}
	caller := j.claimed.Context()
	runs := a.reported && d.Verdict == gate.Allow
	c := session.Call{
		TraceJSON:    d.signed,
		ReasonCodes:  d.Result.ReasonCodes,
		MatchedRules: ruleNames(j.outcome.Rules),
		Runs:         runs,
		LeftToHost:   !runs && (d.Verdict == gate.Allow || j.leftToUser(a)),
		CallID:       cmp.Or(a.opts.callID, heard.callID),
		Session:      caller.SessionID,
		Identity:     caller.Identity,
		Server:       a.opts.serverName(),
		Messages:     details(recordable(j.outcome.Findings, g.opts.RawCapture)),
		EditedBy:     heard.editedBy,
		Relationship: relationship.Normalize(j.relationship),
		Raw:          j.raw,
	}
	if j.approval.granted {
		c.ApprovedBy = tidy.Set(j.approval.approvers())
	} else if heard.editedBy != "" && d.Verdict == gate.Allow {
		c.ApprovedBy = []string{heard.editedBy} // the new arguments need no approval, but a person gave them
	}
	if heard.last.State == ApprovalDenied {
		c.DeniedBy = heard.last.By
	}
	if j.unreadable != nil {
		c.Unjudged = &session.Unjudged{Cause: j.unreadable.Error(), ArgsDigest: j.argsDigest}
	}
	if c.Raw != nil {
		c.Raw.At = j.facts.Now
	}
	return g.log.Append(&c)
}

func ruleNames(rules []gate.MatchedRule) []string {
	var names []string
	for _, rule := range rules {
		if !slices.Contains(names, rule.Name) {
			names = append(names, rule.Name)
		}
	}
	return names
}

// recordable leaves out the host's own words, which may quote the arguments,
// unless those are captured anyway.
func recordable(findings []gate.Finding, rawCapture bool) []gate.Finding {
	byHost := func(f gate.Finding) bool { return f.Check == gate.CheckHost }
	if rawCapture || !slices.ContainsFunc(findings, byHost) {
		return findings
	}
	return slices.DeleteFunc(slices.Clone(findings), byHost)
}

func (g *Guard) captures() bool { return g.opts.RawCapture && g.log != nil }

// capture keeps an intent as it was before normalising, for a replay.
func capture(a *arrival, req intent.Request) *session.Raw {
	args := string(req.Args)
	req.Args = nil
	req.Targets = slices.Clone(req.Targets)
	return &session.Raw{
		Args:           args,
		Intent:         req,
		Server:         a.opts.server,
		ServerAdvisory: a.opts.serverAdvisory,
		Capabilities:   a.opts.capabilities,
		Hints:          a.opts.hints,
		Envelope:       a.opts.envelope,
	}
}

// captureBare leaves out what the policy gave a bare call, since another policy would not.
func captureBare(a *arrival, req intent.Request, mapped *gate.Mapping) *session.Raw {
	raw := capture(a, req)
	raw.Bare = true
	byPolicy := make(map[intent.Target]int, len(mapped.Targets))
	for _, t := range mapped.Targets {
		byPolicy[t]++
	}
	raw.Intent.Targets = slices.DeleteFunc(raw.Intent.Targets, func(t intent.Target) bool {
		byPolicy[t]--
		return byPolicy[t] >= 0
	})
	if a.opts.risk == "" && req.Context.RiskClass == riskOf(mapped) {
		raw.Intent.Context.RiskClass = ""
	}
	return raw
}
