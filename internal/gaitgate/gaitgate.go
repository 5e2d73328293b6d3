// Package gaitgate judges one call as Gait's "gate eval" and "mcp proxy" do: it
// sets a Guard up from files, decides, and leaves the trace and the audit
// records in files of their own. Its errors name inputs by Gait's flags.
//
// A call is strict if its risk is high or critical, or the profile is oss-prod.
// An optional input that cannot be read refuses a strict call, and is a warning
// for any other.
package gaitgate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/contextspec"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/keysource"
	"github.com/toolgate/toolgate/internal/policyfile"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/sign"
	"github.com/toolgate/toolgate/store"
	"github.com/toolgate/toolgate/store/gaitfiles"
)

// Settings are what [Evaluate] and [Proxy] have in common. Only the policy and
// the key are required.
type Settings struct {
	PolicyFile     string
	Key            *keysource.Signing
	Profile        toolgate.Profile
	TraceFile      string // to write
	EnvelopeFile   string
	KillSwitchFile string
	LimitFile      string
	// PolicyWarnings, if set, is told what in the policy is probably a mistake.
	PolicyWarnings io.Writer
}

// A Result is a decision whose files have been written.
type Result struct {
	Decision *toolgate.Decision
	Profile  toolgate.Profile
	Files    Files
	Warnings []string
}

// A Cause says why no decision was made, where the underlying error does not.
type Cause int

const (
	// BadEnvelope is a context envelope that does not load or whose digest is wrong.
	BadEnvelope Cause = iota + 1
	// StrictInput is an input without which a strict call is not judged.
	StrictInput
	// StateUnavailable is a file of counters that cannot be locked or written.
	StateUnavailable
)

// An Error is an error with its [Cause].
type Error struct {
	Cause Cause
	Err   error
}

// Error returns the underlying message.
func (e *Error) Error() string { return e.Err.Error() }

// Unwrap returns the underlying error.
func (e *Error) Unwrap() error { return e.Err }

// A setup gathers what a Guard and its one call are given.
type setup struct {
	policy   *gate.Policy
	profile  toolgate.Profile
	options  toolgate.Options
	call     []toolgate.CallOption
	warnings []string
}

func (s Settings) load() (*setup, error) {
	// A process's first use of Ed25519 builds a table, which takes as long as
	// reading the policy. Another core can do it meanwhile.
	go sign.GenerateKey()

	profile := cmp.Or(tidy.Lower(s.Profile), toolgate.Standard)
	if err := wire.OneOf(profile, toolgate.Standard, toolgate.Production); err != nil {
		return nil, fmt.Errorf("--profile: %w", err)
	}
	if profile == toolgate.Production && !s.Key.Mode.IsProd() {
		return nil, errors.New("the oss-prod profile needs --key-mode prod and a private key")
	}
	policy, err := s.loadPolicy()
	if err != nil {
		return nil, err
	}
	var call []toolgate.CallOption
	if s.EnvelopeFile != "" {
		envelope, err := contextspec.Load(s.EnvelopeFile)
		if err != nil {
			return nil, &Error{Cause: BadEnvelope, Err: err}
		}
		call = append(call, toolgate.WithEnvelope(envelope))
	}
	signer, warnings, err := s.Key.Load()
	if err != nil {
		return nil, err
	}
	limitFile := cmp.Or(s.LimitFile, filepath.Join(".gait-out", "gate_rate_limits.json"))
	options := toolgate.Options{Signer: signer, Profile: profile, Store: gaitfiles.New(limitFile, store.Options{})}
	return &setup{policy: policy, profile: profile, options: options, call: call, warnings: warnings}, nil
}

func (s Settings) loadPolicy() (*gate.Policy, error) {
	if s.PolicyWarnings == nil {
		return gate.LoadPolicy(s.PolicyFile)
	}
	return policyfile.Loader{}.LoadToServe(s.PolicyFile, s.PolicyWarnings)
}

func isStrict(profile toolgate.Profile, risk intent.RiskClass) bool {
	risk = tidy.Lower(risk)
	return profile == toolgate.Production || risk == intent.RiskHigh || risk == intent.RiskCritical
}

// useKillSwitch reports a file that cannot be read, except for a strict call:
// the Guard blocks that one, and so leaves a trace of it.
func (s *setup) useKillSwitch(ctx context.Context, path string, now time.Time, strict bool) error {
	if path == "" {
		return nil
	}
	s.options.KillSwitch = toolgate.KillSwitchFile(path)
	state, err := s.options.KillSwitch(ctx)
	if err == nil {
		err = state.Validate(now)
	}
	if err != nil && !strict {
		return fmt.Errorf("--kill-switch-state: %w", err)
	}
	return nil
}

// goOnWithout turns an input's error into a warning, unless the call is strict.
func (s *setup) goOnWithout(flagName string, err error, strict bool) error {
	err = fmt.Errorf("--%s: %w", flagName, err)
	if strict {
		return &Error{Cause: StrictInput, Err: err}
	}
	s.warnings = append(s.warnings, err.Error()+"; going on without it")
	return nil
}

// decide judges a request that came from file.
func (s *setup) decide(ctx context.Context, request intent.Request, file string) (Result, error) {
	guard, err := toolgate.New(s.policy, s.options)
	if err != nil {
		return Result{}, err
	}
	defer guard.Close()
	decision, err := guard.Decide(ctx, request, s.call...)
	if err != nil {
		return Result{}, fmt.Errorf("%s: %s", file, strings.TrimPrefix(err.Error(), "toolgate: "))
	}
	if errors.Is(decision.Fault, gaitfiles.ErrDamaged) {
		return Result{}, decision.Fault
	}
	if errors.Is(decision.Fault, store.ErrUnavailable) {
		return Result{}, &Error{Cause: StateUnavailable, Err: decision.Fault}
	}
	result := Result{Decision: decision, Profile: s.profile, Warnings: s.warnings}
	if decision.Fault != nil {
		result.Warnings = append(result.Warnings, decision.Fault.Error())
	}
	return result, nil
}
