package main

import (
	"errors"
	"flag"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/gaitgate"
	"github.com/toolgate/toolgate/internal/judge"
	"github.com/toolgate/toolgate/internal/tidy"
)

// settingsFlags declares the flags that "gate eval" and "mcp proxy" share.
func settingsFlags(flags *flag.FlagSet, s *gaitgate.Settings) {
	s.Key = signingFlags(flags)
	flags.StringVar(&s.PolicyFile, "policy", "", "policy `file`")
	flags.StringVar((*string)(&s.Profile), "profile", "", "`profile`: standard or oss-prod")
	flags.StringVar(&s.TraceFile, "trace-out", "", "`file` for the signed trace")
	flags.StringVar(&s.EnvelopeFile, "context-envelope", "", "context envelope `file` to bind")
	flags.StringVar(&s.KillSwitchFile, "kill-switch-state", "", "kill switch `file`")
	flags.StringVar(&s.LimitFile, "rate-limit-state", "", "`file` of counters (default .gait-out/gate_rate_limits.json)")
}

// confineFlags refuses the first of the flags whose path leaves the working folder.
func confineFlags(flags *flag.FlagSet, names ...string) error {
	for _, name := range names {
		if err := cli.Confined(name, flags.Lookup(name).Value.String()); err != nil {
			return err
		}
	}
	return nil
}

// undecided gives its exit code to an error that kept a call from being judged.
func undecided(err error) error {
	known, ok := errors.AsType[*gaitgate.Error](err)
	if !ok {
		return err
	}
	switch known.Cause {
	case gaitgate.StrictInput:
		return &cli.Failure{Exit: cli.ExitBlocked, Err: err, Hint: "a high-risk call, or any call under oss-prod, is not judged without it"}
	case gaitgate.StateUnavailable:
		return &cli.Failure{Exit: cli.ExitInternal, Err: err, Hint: "check the state file's folder, and try again"}
	default:
		return &cli.Failure{Exit: cli.ExitInvalid, Err: err}
	}
}

// decisionText is a decision for people.
func decisionText(label string, result gaitgate.Result) string {
	decision := result.Decision
	var text cli.Page
	text.Line("%s: verdict=%s", label, decision.Verdict)
	add := func(name, value string) {
		if value != "" {
			text.Line("%s: %s", name, value)
		}
	}
	add("trace", result.Files.Trace)
	add("reasons", judge.ReasonsInWords(&decision.Outcome, decision.Result.ReasonCodes, ","))
	add("violations", tidy.Join(decision.Result.Violations, ","))
	add("rule", decision.Outcome.MatchedRule())
	for _, finding := range decision.Outcome.Findings {
		add(string(finding.Check), finding.Detail)
	}
	if decision.Verdict == gate.RequireApproval {
		add("intent digest", string(decision.Trace().IntentDigest))
		add("policy digest", string(decision.PolicyDigest))
	}
	for _, warning := range result.Warnings {
		add("warning", warning)
	}
	return text.String()
}
