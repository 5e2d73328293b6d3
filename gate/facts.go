package gate

import (
	"encoding/json"
	"errors"
	"time"

	"github.com/toolgate/toolgate/contextspec"
	"github.com/toolgate/toolgate/intent"
)

// Facts is what the host vouches for, as opposed to what the intent claims.
type Facts struct {
	// Now is the time of the decision. A check that needs it fails if it is zero.
	Now time.Time
	// Envelope is context evidence that package contextspec has verified.
	Envelope *contextspec.Envelope
	// Inventory, if set, outranks the intent's own wrkr.* keys.
	Inventory *Inventory
	// KillSwitch is the state of the kill switch, if there is one.
	KillSwitch *KillSwitch
	// Server names the server that has the tool, if any.
	Server string
	// HasBroker says that the host has a credential broker, and enforces [Needs].Broker.
	// If the intent describes no credential, a rule that requires a brokered or a
	// just-in-time one is then judged on the broker's receipt.
	HasBroker bool
	// Trust is set for a call to an MCP server.
	Trust *TrustFacts
	// Capabilities are those that the tool's definition declares.
	Capabilities []string
	// Hints, if set, are the annotations of the tool's definition, and outrank the targets' own.
	Hints *Hints
	// History names tools that have run in the intent's session: see [Policy.Remember].
	History []string
	// Unsettled names, in the same way, tools that were admitted in the session but
	// are not known to have ended well: they failed, still run, or were left to a
	// user. An after_tools that only they fit may tighten a verdict, but never loosen it.
	Unsettled []string
	// Host is the JSON object that expressions see as facts. With any other value,
	// facts is an error.
	Host json.RawMessage
	// Labels are those of the intent's session.
	Labels []string
	// Calls holds the session's admitted calls, oldest first, by their key under
	// tools in lower case. The history of a tool that is absent is unknown.
	Calls map[string][]PastCall
	// Completed are the scenarios that the intent's run has completed.
	Completed []ScenarioRef
	// Folders, if set, are what ${tmp} and ${config} stand for in path patterns.
	Folders *Folders
	// Mapping is set when the intent was built from a bare call with [Policy.Map].
	Mapping *Mapping
}

// Bind returns the intent that a decision on these facts records: see
// [intent.Normalized.Bind]. An intent that contradicts the envelope is an error,
// unless fail_closed covers it; then it comes back as it is, and Evaluate blocks it.
func (p *Policy) Bind(in *intent.Normalized, facts Facts) (*intent.Normalized, error) {
	b := intent.Binding{Envelope: facts.Envelope}
	if facts.Envelope != nil {
		b.EnvelopeAge, _ = envelopeAge(facts.Envelope, facts.Now)
	}
	if in.ScriptHash() == "" {
		b.Wrkr = facts.Inventory.find(in.ToolName())
	}
	bound, err := in.Bind(b)
	if errors.Is(err, intent.ErrClaim) && p.doc.FailClosed.covers(in.Context().RiskClass) {
		return in, nil
	}
	return bound, err
}
