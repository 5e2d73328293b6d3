package toolgate

import (
	"cmp"
	"context"
	"crypto"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/gate/broker"
	"github.com/toolgate/toolgate/gate/grant"
	"github.com/toolgate/toolgate/internal/judge"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/sign"
	"github.com/toolgate/toolgate/store"
	"github.com/toolgate/toolgate/trace"
)

// A Profile is a set of demands on a Guard's set-up.
type Profile string

const (
	// Standard demands nothing, and is the default.
	Standard Profile = "standard"
	// Production demands a Signer, keys of their own for approvals and delegations,
	// enforcement, and a policy that passes [gate.Policy.CheckProduction].
	Production Profile = "oss-prod"
	// Strict demands a Signer, evidence that is synced to disk, and a Store that was
	// given, since the default one lets each replica spend the same token.
	Strict Profile = "strict"
)

// Options configures a [Guard]. The zero value works.
type Options struct {
	// Signer signs every decision, with an Ed25519 key. If it is nil the Guard
	// makes a key that dies with it, and can keep no evidence.
	Signer crypto.Signer
	// Identity is who makes a bare [Call]; "agent" unless given.
	Identity string
	// Workspace is where a bare Call's relative paths start; the working folder
	// unless given.
	Workspace string
	// Dir is the folder for evidence. A decision is on disk there before its tool
	// starts. With "" none is kept on disk.
	// Several Guards and processes may share one.
	Dir string
	// Recorder keeps the evidence in place of Dir, such as in a database that
	// package evidence/postgres opens. Close leaves it open.
	Recorder evidence.Recorder
	// RawCapture also keeps each call's exact arguments and its intent in the evidence,
	// and so in its seals, secrets and all.
	RawCapture bool
	// NoSync writes to Dir without waiting for the disk. It then survives the
	// death of the process, but not of the machine.
	NoSync bool
	// SegmentBytes is the size at which a file of the call log is closed: 8 MiB
	// unless given, and at most 32 MiB.
	SegmentBytes int64

	// Home stands for a leading ~ in a Call's paths; the user's home folder unless given.
	Home string
	// SharedFileSystem says that tools see this process's files. A Call's paths are
	// then also judged with their links resolved.
	SharedFileSystem bool
	// RefuseCredentials refuses a Call whose arguments look like raw credentials,
	// as an intent that is handed in always is.
	RefuseCredentials bool
	// Limits bounds a call's size and nesting.
	Limits canon.Limits

	// Profile is Standard unless given.
	Profile Profile
	// Shadow lets every call run, even one that cannot be judged, and records what
	// would have been refused. The kill switch still blocks, and the Approver is not asked.
	Shadow bool

	// Store keeps counters, spent approvals and sessions' history; this process's memory unless given.
	// Guards that share a store share them. Close leaves it open.
	Store store.Store
	// KillSwitch, if set, is consulted on every call.
	KillSwitch KillSwitch
	// JobRoot, if set, holds a folder with a state.json for each job. A call that
	// names a job is blocked once the job is under an emergency stop, and is
	// added to the events.jsonl beside that state.
	JobRoot string
	// Facts returns the JSON object that expressions see as facts, for a call without
	// [WithFacts]. It is asked only when an expression names facts, once each time that
	// the call is judged. Its error is the decision's Fault, and facts is then unknown.
	Facts func(ctx context.Context, call Call) (json.RawMessage, error)
	// Inventory is what is known of each tool, for the context_* keys of a match.
	Inventory *gate.Inventory
	// Scenarios answers require_scenario. Without it such a rule always blocks.
	Scenarios Scenarios
	// Broker issues the credentials that rules require.
	Broker broker.Broker

	// ApprovalKeys verify approval tokens; the Signer's own key unless given.
	ApprovalKeys sign.KeySet
	// DelegationKeys verify delegation tokens; ApprovalKeys unless given.
	DelegationKeys sign.KeySet
	// Scripts are approved in advance.
	Scripts *grant.Scripts
	// Approver, if set, is asked when a call needs more approval than its tokens give.
	Approver Approver
	// PauseForApproval takes the place of an Approver. A call that needs a person
	// leaves a request in [Guard.Inbox] and returns at once, and [Advise] says to pause.
	// Once it is answered, make the same call again, on any Guard with this Store.
	PauseForApproval bool
	// ApprovalTimeout is how long a person has to answer: five minutes unless given,
	// or a day with PauseForApproval.
	ApprovalTimeout time.Duration

	// Observers hear of every decision, and of every call that could not be decided.
	Observers []trace.Observer
	// Now replaces the clock, for tests.
	Now func() time.Time
}

func (o Options) check() error {
	if err := wire.OneOf(o.Profile, Standard, Production, Strict); err != nil {
		return fmt.Errorf("toolgate: profile: %w", err)
	}
	switch {
	case o.Profile == Strict && o.Signer == nil:
		return errors.New("toolgate: the strict profile needs Options.Signer, a signing key of your own")
	case o.Profile == Strict && (!o.records() || o.NoSync):
		return errors.New("toolgate: the strict profile needs evidence that is synced: set Options.Dir or Recorder, and not NoSync")
	case o.Profile == Strict && o.Store == nil:
		return errors.New("toolgate: the strict profile needs Options.Store; without one, each process counts and spends tokens alone")
	case o.Profile == Production && (o.Signer == nil || o.Shadow || o.NoSync):
		return errors.New("toolgate: the oss-prod profile needs a signing key of your own, and forbids shadow mode and NoSync")
	case o.Signer == nil && o.records():
		return errors.New("toolgate: Options.Dir needs a Signer, as a Recorder does, or nobody could verify the evidence later")
	case o.Dir != "" && o.Recorder != nil:
		return errors.New("toolgate: Options.Dir and Options.Recorder are two places for evidence; give one")
	case o.PauseForApproval && o.Approver != nil:
		return errors.New("toolgate: Options.PauseForApproval and Options.Approver are two ways to ask a person; give one")
	case o.ApprovalTimeout < 0:
		return errors.New("toolgate: Options.ApprovalTimeout is negative")
	}
	return nil
}

func (o Options) records() bool { return o.Dir != "" || o.Recorder != nil }

// withDefaults fills in what was left out, and returns the signer's public key too.
func (o Options) withDefaults() (Options, ed25519.PublicKey, error) {
	if o.Signer == nil {
		o.Signer = sign.GenerateKey()
	}
	public, err := sign.PublicKey(o.Signer)
	if err != nil {
		return o, nil, err
	}
	if len(o.ApprovalKeys) == 0 && o.Profile != Production {
		o.ApprovalKeys = sign.KeySet{public}
	}
	if len(o.DelegationKeys) == 0 {
		o.DelegationKeys = o.ApprovalKeys
	}
	o.ApprovalKeys = slices.Clone(o.ApprovalKeys)
	o.DelegationKeys = slices.Clone(o.DelegationKeys)
	o.Identity = cmp.Or(o.Identity, "agent")
	o.Limits = o.Limits.OrDefault()
	if o.Store == nil {
		o.Store = store.NewMemory(store.Options{Now: o.Now})
	}
	if o.PauseForApproval {
		o.Approver = Inbox{Store: o.Store, Wait: -1}
		o.ApprovalTimeout = cmp.Or(o.ApprovalTimeout, 24*time.Hour)
	}
	o.ApprovalTimeout = cmp.Or(o.ApprovalTimeout, 5*time.Minute)
	if o.Now == nil {
		o.Now = time.Now
	}
	if o.Home == "" {
		o.Home, _ = os.UserHomeDir() // with none, a path that starts with ~ is blocked
	}
	o.Workspace, err = judge.Absolute(o.Workspace)
	return o, public, err
}

// Scenarios answers a rule's require_scenario. Package scenario's engine is one.
type Scenarios interface {
	// Completed reports whether this run of exactly this scenario has completed.
	Completed(ctx context.Context, ref gate.ScenarioRef, runID string) (bool, error)
}
