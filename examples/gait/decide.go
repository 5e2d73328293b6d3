package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/contextspec"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/keysource"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/sign"
	"github.com/toolgate/toolgate/store"
	"github.com/toolgate/toolgate/store/gaitfiles"
)

// A decider holds the flags that "gate eval" and "mcp proxy" share, and sets a
// Guard up from them.
type decider struct {
	policyPath, profile, tracePath, envelope, killSwitch, limitState string
	key                                                              *keysource.Signing

	policy   *gate.Policy
	options  toolgate.Options
	call     []toolgate.CallOption
	warnings []string
	// strict says that state which cannot be read blocks the call.
	strict bool
}

func deciderFlags(flags *flag.FlagSet) *decider {
	d := &decider{key: signingFlags(flags)}
	flags.StringVar(&d.policyPath, "policy", "", "policy `file`")
	flags.StringVar(&d.profile, "profile", "", "`profile`: standard or oss-prod")
	flags.StringVar(&d.tracePath, "trace-out", "", "`file` for the signed trace")
	flags.StringVar(&d.envelope, "context-envelope", "", "context envelope `file` to bind")
	flags.StringVar(&d.killSwitch, "kill-switch-state", "", "kill switch `file`")
	flags.StringVar(&d.limitState, "rate-limit-state", "", "`file` of counters (default .gait-out/gate_rate_limits.json)")
	return d
}

func (d *decider) production() bool { return toolgate.Profile(d.profile) == toolgate.Production }

// load reads what the shared flags name.
func (d *decider) load() (err error) {
	// A process's first use of Ed25519 builds a table, which takes as long as
	// reading the policy. Another core can do it meanwhile.
	go sign.GenerateKey()
	d.profile = cmp.Or(tidy.Lower(d.profile), string(toolgate.Standard))
	if err := wire.OneOf(toolgate.Profile(d.profile), toolgate.Standard, toolgate.Production); err != nil {
		return fmt.Errorf("--profile: %w", err)
	}
	if d.production() && !d.key.Mode.IsProd() {
		return errors.New("the oss-prod profile needs --key-mode prod and a private key")
	}
	if err := cmp.Or(cli.Confined("trace-out", d.tracePath), cli.Confined("context-envelope", d.envelope)); err != nil {
		return err
	}
	if d.policy, err = gate.LoadPolicy(d.policyPath); err != nil {
		return err
	}
	if d.envelope != "" {
		envelope, err := contextspec.Load(d.envelope)
		if err != nil {
			return &cli.Failure{Exit: cli.ExitInvalid, Err: err} // a wrong digest too, as in Gait
		}
		d.call = append(d.call, toolgate.WithEnvelope(envelope))
	}
	d.options.Store = gaitfiles.New(cmp.Or(d.limitState, filepath.Join(".gait-out", "gate_rate_limits.json")), store.Options{})
	signer, warnings, err := d.key.Load()
	d.options.Signer, d.warnings = signer, append(d.warnings, warnings...)
	return err
}

// assess notes the call's risk, and reads the kill switch.
func (d *decider) assess(risk intent.RiskClass) error {
	risk = tidy.Lower(risk)
	d.strict = d.production() || risk == intent.RiskHigh || risk == intent.RiskCritical
	if d.killSwitch == "" {
		return nil
	}
	d.options.KillSwitch = toolgate.KillSwitchFile(d.killSwitch)
	if _, err := d.options.KillSwitch(context.Background()); err != nil && !d.strict {
		return fmt.Errorf("--kill-switch-state: %w", err)
	}
	return nil
}

// degrade goes on without an input that could not be read, unless the call is strict.
func (d *decider) degrade(flagName string, err error) error {
	if err == nil {
		return nil
	}
	if err = fmt.Errorf("--%s: %w", flagName, err); d.strict {
		return &cli.Failure{Exit: cli.ExitBlocked, Err: err, Hint: "a high-risk call, or any call under oss-prod, is not judged without it"}
	}
	d.warnings = append(d.warnings, err.Error()+"; going on without it")
	return nil
}

func (d *decider) decide(r intent.Request, file string) (*toolgate.Decision, error) {
	guard, err := toolgate.New(d.policy, d.options)
	if err != nil {
		return nil, err
	}
	defer guard.Close()
	decision, err := guard.Decide(context.Background(), r, d.call...)
	switch {
	case err != nil:
		return nil, fmt.Errorf("%s: %s", file, strings.TrimPrefix(err.Error(), "toolgate: "))
	case errors.Is(decision.Fault, gaitfiles.ErrDamaged):
		return nil, decision.Fault
	case errors.Is(decision.Fault, store.ErrUnavailable):
		return nil, &cli.Failure{Exit: cli.ExitInternal, Err: decision.Fault, Hint: "check the state file's folder, and try again"}
	case decision.Fault != nil:
		d.warnings = append(d.warnings, decision.Fault.Error())
	}
	return decision, nil
}

// writeTrace stores the trace just as it was signed, and journals a stop.
func (d *decider) writeTrace(decision *toolgate.Decision, defaultPath, source string) error {
	d.tracePath = cmp.Or(d.tracePath, defaultPath)
	var text bytes.Buffer
	if err := json.Indent(&text, decision.TraceJSON(), "", "  "); err != nil {
		return err
	}
	text.WriteByte('\n')
	if err := durable.WriteFile(d.tracePath, text.Bytes()); err != nil {
		return err
	}
	return decision.JournalStop(d.killSwitch, source)
}

// text is a decision for people.
func (d *decider) text(label string, decision *toolgate.Decision) string {
	lines := []string{fmt.Sprintf("%s: verdict=%s", label, decision.Verdict), "trace: " + d.tracePath}
	add := func(name, value string) {
		if value != "" {
			lines = append(lines, name+": "+value)
		}
	}
	add("reasons", tidy.Join(decision.Result.ReasonCodes, ","))
	add("violations", tidy.Join(decision.Result.Violations, ","))
	add("rule", decision.Outcome.MatchedRule())
	for _, f := range decision.Outcome.Findings {
		add(string(f.Check), f.Detail)
	}
	if decision.Verdict == gate.RequireApproval {
		add("intent digest", string(decision.Trace().IntentDigest))
		add("policy digest", string(decision.PolicyDigest))
	}
	for _, warning := range d.warnings {
		add("warning", warning)
	}
	return strings.Join(lines, "\n")
}
