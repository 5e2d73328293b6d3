package judge

import (
	"slices"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/results"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/relationship"
	"github.com/toolgate/toolgate/session"
)

// Record returns the call log's entry for the judgement, whose signed trace is given.
func (j *Judgement) Record(a *Arrival, signed []byte) session.Call {
	caller := j.Claimed.Context()
	allowed := j.Outcome.Verdict == gate.Allow
	runs := allowed && a.Reported
	c := session.Call{
		TraceJSON:    signed,
		ReasonCodes:  j.Outcome.Reasons(),
		MatchedRules: ruleNames(j.Outcome.Rules),
		Runs:         runs,
		LeftToHost:   !runs && (allowed || j.leftToUser(a)),
		Session:      caller.SessionID,
		Identity:     caller.Identity,
		Server:       a.Options.ServerName(),
		Messages:     Details(recordable(j.Outcome.Findings, j.raw != nil)),
		Relationship: relationship.Normalize(j.relationship),
		Raw:          j.raw,
	}
	c.ResultUnchecked = results.Of(&j.Outcome.Needs) != nil && !a.isCheckable() && (runs || c.LeftToHost)
	if j.Unreadable == nil {
		c.Shown = j.Policy.Shown(j.Claimed)
	}
	if j.approval.granted {
		c.ApprovedBy = tidy.Set(j.Approvers())
	}
	if j.Unreadable != nil {
		c.Unjudged = &session.Unjudged{Cause: j.cause, ArgsDigest: j.argsDigest}
	}
	j.recordFacts(&c)
	if c.Raw != nil {
		c.Raw.At = j.facts.Now
		c.Raw.Completed = j.facts.Completed
		c.Raw.ResultUnseen = !a.isCheckable()
	}
	return c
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

// Details returns what the findings say in words, each once.
func Details(findings []gate.Finding) []string {
	var words []string
	for _, f := range findings {
		if f.Detail != "" && !slices.Contains(words, f.Detail) {
			words = append(words, f.Detail)
		}
	}
	return words
}
