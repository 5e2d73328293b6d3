package gate

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
)

// KillSwitchSchemaID is the schema_id of a [KillSwitchState].
const KillSwitchSchemaID = "gait.gate.kill_switch_state"

// A KillSwitchState is the document that says which calls are stopped.
type KillSwitchState struct {
	// SchemaID names the kind of document.
	SchemaID string `json:"schema_id"`
	// SchemaVersion is the version of the format.
	SchemaVersion string `json:"schema_version"`
	// CreatedAt is when the document was first written.
	CreatedAt time.Time `json:"created_at"`
	// UpdatedAt is when it last changed.
	UpdatedAt time.Time `json:"updated_at"`
	// ProducerVersion is the version of the program that wrote it.
	ProducerVersion string `json:"producer_version"`
	// Entries are the stops.
	Entries []Stop `json:"entries"`
}

// A Stop blocks the calls that fit all its selectors. With none it blocks every call.
// A selector fits in any letter case, and may be a pattern such as send_*.
type Stop struct {
	// EntryID names the stop. It is required if there is no selector.
	EntryID string `json:"entry_id"`
	// Enabled must be true for the stop to count.
	Enabled bool `json:"enabled"`
	// CreatedAt is when the stop was made.
	CreatedAt time.Time `json:"created_at"`
	// ExpiresAt, if set, is when it lapses.
	ExpiresAt time.Time `json:"expires_at,omitzero"`
	// Reason explains it to people.
	Reason string `json:"reason,omitempty"`
	// Actor is who made it.
	Actor string `json:"actor,omitempty"`

	// AgentID selects one agent.
	AgentID string `json:"agent_id,omitempty"`
	// Identity selects one caller.
	Identity string `json:"identity,omitempty"`
	// ToolName selects one tool, as a step of a script too.
	ToolName string `json:"tool_name,omitempty"`
	// Environment selects one environment, and the calls that name none.
	Environment string `json:"environment,omitempty"`
	// TargetKind selects calls with a target of this kind.
	TargetKind intent.TargetKind `json:"target_kind,omitempty"`
	// TargetValue selects calls with this target.
	TargetValue string `json:"target_value,omitempty"`
	// PathPrefixes selects calls with a path in one of these folders. A relative
	// one, such as ".", starts at the call's workspace.
	PathPrefixes []string `json:"path_prefixes,omitempty"`
	// WorkspacePrefixes selects calls whose workspace is in one of these folders.
	WorkspacePrefixes []string `json:"workspace_prefixes,omitempty"`
}

// InForce reports whether the stop is enabled and has not expired.
func (s Stop) InForce(now time.Time) bool { return s.Enabled && !s.expired(now) }

func (s Stop) expired(now time.Time) bool { return !s.ExpiresAt.IsZero() && !s.ExpiresAt.After(now) }

// StopsAll reports whether the stop has no selector, and so blocks every call.
func (s Stop) StopsAll() bool {
	names := s.AgentID + s.Identity + s.ToolName + s.Environment + string(s.TargetKind) + s.TargetValue
	return tidy.Trim(names) == "" && tidy.Set(s.PathPrefixes) == nil && tidy.Set(s.WorkspacePrefixes) == nil
}

// A KillSwitchStatus says whether the kill switch stops a call.
type KillSwitchStatus string

// The states of the kill switch.
const (
	KillSwitchInactive    KillSwitchStatus = "inactive"
	KillSwitchActive      KillSwitchStatus = "active"
	KillSwitchUnavailable KillSwitchStatus = "unavailable"
)

// A KillSwitchDecision is what the kill switch said of a call.
type KillSwitchDecision struct {
	// Status says whether the call is stopped.
	Status KillSwitchStatus `json:"status"`
	// ReasonCode is the most telling of ReasonCodes.
	ReasonCode Reason `json:"reason_code,omitempty"`
	// ReasonCodes name the selectors that hit.
	ReasonCodes []Reason `json:"reason_codes,omitempty"`
	// MatchedEntryIDs name the stops that hit.
	MatchedEntryIDs []string `json:"matched_entry_ids,omitempty"`
	// EvaluatedAt is the time that was tested.
	EvaluatedAt time.Time `json:"evaluated_at"`
}

// A KillSwitch is a checked [KillSwitchState]. It is immutable.
type KillSwitch struct {
	stops       []selectingStop
	unclear     []unclearStop
	unavailable bool
}

// UnavailableKillSwitch stands for a state that could not be read. It blocks every call.
func UnavailableKillSwitch() *KillSwitch { return &KillSwitch{unavailable: true} }

// ParseKillSwitch reads a [KillSwitchState] from JSON. An unknown key is an error
// where entries, enabled or every selector is missing, since it was meant as one
// of them. In an entry with an expiry that error is left to [KillSwitch.Validate].
func ParseKillSwitch(data []byte) (*KillSwitch, error) {
	var state KillSwitchState
	if err := canon.Unmarshal(data, &state); err != nil {
		return nil, err
	}
	err := wire.CheckSchema(cmp.Or(state.SchemaID, KillSwitchSchemaID), cmp.Or(state.SchemaVersion, wire.SchemaVersion), KillSwitchSchemaID)
	if err == nil && (state.CreatedAt.IsZero() || state.UpdatedAt.IsZero()) {
		err = errors.New("created_at and updated_at are required")
	}
	if err != nil {
		return nil, &canon.Error{Err: err}
	}
	unclear, err := findUnclearStops(data, state.Entries)
	if err != nil {
		return nil, err
	}
	k := &KillSwitch{unclear: unclear}
	for i, stop := range state.Entries {
		if err := stop.check(); err != nil {
			return nil, &canon.Error{Pointer: entryPointer(i), Err: err}
		}
		k.stops = append(k.stops, newSelectingStop(stop))
	}
	return k, nil
}

func entryPointer(i int) string { return fmt.Sprintf("/entries/%d", i) }

func (s Stop) check() error {
	kind := tidy.Lower(s.TargetKind)
	switch {
	case s.CreatedAt.IsZero():
		return errors.New("created_at is required")
	case tidy.Trim(s.EntryID) == "" && s.StopsAll():
		return errors.New("an entry needs an entry_id or a selector")
	case kind != "":
		return wire.OneOf(kind, kind.Values()...)
	}
	return nil
}

// Validate returns the error of the first entry whose meaning is unclear, and
// which has not expired. While there is one, the switch blocks every call.
func (k *KillSwitch) Validate(now time.Time) error {
	for _, entry := range k.unclear {
		if entry.expiresAt.After(now) {
			return entry.err
		}
	}
	return nil
}

func (k *KillSwitch) isUnavailable(now time.Time) bool {
	return k.unavailable || k.Validate(now) != nil
}

// Check says whether the switch stops an intent.
func (k *KillSwitch) Check(in *intent.Normalized, now time.Time) *KillSwitchDecision {
	return k.check(in, nil, now)
}

func (k *KillSwitch) check(in *intent.Normalized, elsewhere []intent.Target, now time.Time) *KillSwitchDecision {
	d := &KillSwitchDecision{Status: KillSwitchInactive, EvaluatedAt: now.UTC()}
	if k.isUnavailable(now) {
		d.Status = KillSwitchUnavailable
		d.ReasonCode = ReasonKillSwitchStateUnavailable
		d.ReasonCodes = []Reason{d.ReasonCode}
		return d
	}
	for i := range k.stops {
		s := &k.stops[i]
		if !s.InForce(now) {
			continue
		}
		selectors, hit := s.hits(in, elsewhere)
		if !hit {
			continue
		}
		d.Status = KillSwitchActive
		d.ReasonCodes = append(d.ReasonCodes, selectors...)
		d.MatchedEntryIDs = append(d.MatchedEntryIDs, s.EntryID)
	}
	if d.Status == KillSwitchActive {
		d.ReasonCodes = tidy.Set(append(d.ReasonCodes, ReasonKillSwitchActive))
		d.MatchedEntryIDs = tidy.Set(d.MatchedEntryIDs)
		d.ReasonCode = d.ReasonCodes[min(1, len(d.ReasonCodes)-1)] // kill_switch_active sorts first
	}
	return d
}

func (k *KillSwitch) apply(in *intent.Normalized, mapping *Mapping, now time.Time, out *Outcome) {
	if k != nil {
		out.Stop(k.check(in, mapping.otherPlaces(), now))
	}
}

// Stop records the kill switch's decision, and blocks unless it is inactive.
func (o *Outcome) Stop(d *KillSwitchDecision) {
	o.KillSwitch = d
	for _, reason := range d.ReasonCodes {
		o.Verdict = Block
		o.Findings = append(o.Findings, Finding{Check: CheckKillSwitch, Reason: reason, Violation: Violation(d.ReasonCodes[0])})
	}
}
