// Package judge holds the stages of the Guard's pipeline. Each takes a [Judgement]
// and returns the next; the Guard's pipeline.go gives their order. Only
// [Judge.Commit] writes to the store.
package judge

import (
	"cmp"
	"context"
	"encoding/json"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/contextspec"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/gate/broker"
	"github.com/toolgate/toolgate/gate/grant"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/filecache"
	"github.com/toolgate/toolgate/internal/ledger"
	"github.com/toolgate/toolgate/internal/results"
	"github.com/toolgate/toolgate/sign"
)

// A Judge is the part of a Guard's set-up that the stages need. Its fields are
// those of toolgate.Options, with the defaults filled in.
type Judge struct {
	Identity, Workspace, Home string
	Folders                   *gate.Folders
	SharedFileSystem          bool
	RefuseCredentials         bool
	RawCapture                bool
	Limits                    canon.Limits
	Shadow                    bool

	Ledger     ledger.Ledger
	KillSwitch func(context.Context) (*gate.KillSwitch, error)
	Facts      func(ctx context.Context, tool string, args json.RawMessage) (json.RawMessage, error)
	JobRoot    string
	Inventory  *gate.Inventory
	Scenarios  Scenarios
	Broker     broker.Broker

	ApprovalKeys, DelegationKeys sign.KeySet
	Scripts                      *grant.Scripts
	Now                          func() time.Time

	trust filecache.Cache[*gate.TrustSnapshot]
}

// Scenarios answers a rule's require_scenario.
type Scenarios interface {
	Completed(ctx context.Context, ref gate.ScenarioRef, runID string) (bool, error)
}

// An Arrival is a call as the host handed it in.
type Arrival struct {
	// Request is the intent. A bare call's has only its tool and arguments.
	Request intent.Request
	Bare    bool
	// Reported says that a permit will tell how the call ended.
	Reported bool
	// HasApprover says that a person can be asked.
	HasApprover bool
	Options     *Options
	Started     time.Time
}

// Options are what the host vouches for about one call. Each is set by the
// toolgate.CallOption of a like name.
type Options struct {
	Identity, Workspace, Session string
	WorkingDir                   string
	Home                         string        // only a recorded call has its own
	Folders                      *gate.Folders // likewise
	Risk                         intent.RiskClass
	Targets                      []intent.Target
	Edits                        []func(*intent.Request)

	At             time.Time
	Facts          json.RawMessage
	Envelope       *contextspec.Envelope
	Server         *intent.Server
	ServerAdvisory bool
	Capabilities   []string
	Hints          *gate.Hints
	Checks         []func(*intent.Normalized) *Refusal
	Counted        func() bool

	Approvals, Delegations [][]byte
	LeaveApproval          bool
	// OneConsent says that the host's user can give one approval, and nothing more.
	OneConsent       bool
	ApprovalRef      string
	CredentialRef    string
	CredentialScopes []string

	// Output and Form say whether the Guard will see the result, and how it is wrapped.
	Output Output
	Form   results.Form
	// Repeat is set for a call that can arrive more than once.
	Repeat Repeat
	// AgentRuns says that a coding agent runs the call, on its own copy of the
	// arguments. Nobody can edit them, and a permit keeps them only for rules on
	// the result. A call that is left to the agent's user gets a permit too.
	AgentRuns bool

	// OtherDirs are where else a local tool may start relative paths: see gate.Place.
	OtherDirs []string
	// RemembersTool keeps the tool in the session's history even if no after_tools lists it.
	RemembersTool bool
	// Resource says that this is no tool call, but a read: see gate.Policy.ForResources.
	Resource bool

	// KillSwitch has stops that hold for this call beside the Judge's own.
	KillSwitch func(context.Context) (*gate.KillSwitch, error)
	// Remote says that the tool of a bare call runs on another machine. The Judge's
	// workspace is then only where this replica stands, and binds no answer.
	Remote bool

	Simulate      bool
	CorrelationID string
}

// A Refusal is a host's own reason not to run a call, as toolgate.Refusal describes it.
type Refusal struct {
	Reason     gate.Reason
	Detail     string
	Approvable bool
}

// People is what those who were asked have said of a call.
type People struct {
	// Approvals are for this very call, under this very policy.
	Approvals []grant.ApprovalEntry
	// Denied and Cancelled tell how the last question ended.
	Denied, Cancelled bool
}

// overrule puts what the host vouches for in place of what an intent claims.
func (o *Options) overrule(c *intent.Context) {
	c.Identity = cmp.Or(o.Identity, c.Identity)
	c.Workspace = cmp.Or(o.Workspace, c.Workspace)
	c.SessionID = cmp.Or(o.Session, c.SessionID)
	c.RiskClass = cmp.Or(o.Risk, c.RiskClass)
}

// ServerName is how records and questions name the call's server.
func (o *Options) ServerName() string {
	if o.Server == nil {
		return ""
	}
	return cmp.Or(o.Server.ID, o.Server.Name)
}
