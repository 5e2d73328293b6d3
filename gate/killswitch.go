package gate

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"slices"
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
	// Environment selects one environment.
	Environment string `json:"environment,omitempty"`
	// TargetKind selects calls with a target of this kind.
	TargetKind intent.TargetKind `json:"target_kind,omitempty"`
	// TargetValue selects calls with this target.
	TargetValue string `json:"target_value,omitempty"`
	// PathPrefixes selects calls with a path in one of these folders.
	PathPrefixes []string `json:"path_prefixes,omitempty"`
	// WorkspacePrefixes selects calls whose workspace is in one of these folders.
	WorkspacePrefixes []string `json:"workspace_prefixes,omitempty"`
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
	stops       []Stop
	unavailable bool
}

// UnavailableKillSwitch stands for a state that could not be read. It blocks every call.
func UnavailableKillSwitch() *KillSwitch { return &KillSwitch{unavailable: true} }

// ParseKillSwitch reads a [KillSwitchState] from JSON.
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
	for i := range state.Entries {
		if err := state.Entries[i].normalize(); err != nil {
			return nil, &canon.Error{Pointer: fmt.Sprintf("/entries/%d", i), Err: err}
		}
	}
	return &KillSwitch{stops: state.Entries}, nil
}

func (s *Stop) normalize() error {
	s.EntryID = tidy.Trim(s.EntryID)
	s.AgentID = tidy.Trim(s.AgentID)
	s.Identity = tidy.Trim(s.Identity)
	s.TargetValue = tidy.Trim(s.TargetValue)
	s.ToolName = tidy.Lower(s.ToolName)
	s.Environment = tidy.Lower(s.Environment)
	s.TargetKind = tidy.Lower(s.TargetKind)
	s.PathPrefixes = resolveAll(tidy.Set(s.PathPrefixes), tidy.Path)
	s.WorkspacePrefixes = resolveAll(tidy.Set(s.WorkspacePrefixes), tidy.Path)
	switch {
	case s.CreatedAt.IsZero():
		return errors.New("created_at is required")
	case s.EntryID+s.AgentID+s.Identity+s.ToolName+s.Environment+s.TargetValue == "" && s.TargetKind == "" && s.PathPrefixes == nil && s.WorkspacePrefixes == nil:
		return errors.New("an entry needs an entry_id or a selector")
	case s.TargetKind != "":
		return wire.OneOf(s.TargetKind, s.TargetKind.Values()...)
	}
	return nil
}

// Check says whether the switch stops an intent.
func (k *KillSwitch) Check(in *intent.Normalized, now time.Time) *KillSwitchDecision {
	d := &KillSwitchDecision{Status: KillSwitchInactive, EvaluatedAt: now.UTC()}
	if k.unavailable {
		d.Status = KillSwitchUnavailable
		d.ReasonCode = ReasonKillSwitchStateUnavailable
		d.ReasonCodes = []Reason{d.ReasonCode}
		return d
	}
	for i := range k.stops {
		s := &k.stops[i]
		expired := !s.ExpiresAt.IsZero() && !s.ExpiresAt.After(now)
		if !s.Enabled || expired {
			continue
		}
		selectors, hit := s.hits(in)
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

// hits reports whether an intent fits all the selectors that are set, and names them.
func (s *Stop) hits(in *intent.Normalized) (selectors []Reason, hit bool) {
	actions := append(in.Steps(), in.Call())
	if carrier := in.Carrier(); carrier != nil {
		actions = append(actions, carrier)
	}
	context := in.Context()
	for _, selector := range []struct {
		set    bool
		reason Reason
		fits   func() bool
	}{
		{s.AgentID != "", ReasonKillSwitchAgentIDActive, func() bool { return s.AgentID == context.AgentID }},
		{s.Identity != "", ReasonKillSwitchIdentityActive, func() bool { return s.Identity == context.Identity }},
		{s.Environment != "", ReasonKillSwitchEnvironmentActive, func() bool { return s.Environment == tidy.Lower(context.Environment) }},
		{s.WorkspacePrefixes != nil, ReasonKillSwitchWorkspaceActive, func() bool { return underAny(tidy.Path(context.Workspace), s.WorkspacePrefixes) }},
		{s.ToolName != "", ReasonKillSwitchToolNameActive, func() bool { return slices.ContainsFunc(actions, s.fitsTool) }},
		{s.TargetKind != "" || s.TargetValue != "", ReasonKillSwitchTargetActive, func() bool { return anyTargetOf(actions, s.fitsTarget) }},
		{s.PathPrefixes != nil, ReasonKillSwitchPathActive, func() bool { return anyTargetOf(actions, s.fitsPath) }},
	} {
		if !selector.set {
			continue
		}
		if !selector.fits() {
			return nil, false
		}
		selectors = append(selectors, selector.reason)
	}
	return selectors, true
}

func (s *Stop) fitsTool(action *intent.Action) bool { return action.ToolName() == s.ToolName }

func (s *Stop) fitsTarget(written, resolved intent.Target) bool {
	if s.TargetKind != "" && s.TargetKind != written.Kind {
		return false
	}
	if s.TargetValue == "" || s.TargetValue == written.Value {
		return true
	}
	return written.Kind == intent.KindPath && tidy.Path(s.TargetValue) == resolved.Value
}

func (s *Stop) fitsPath(written, resolved intent.Target) bool {
	if written.Kind != intent.KindPath {
		return false
	}
	return underAny(resolved.Value, s.PathPrefixes) || underAny(path.Clean(written.Value), s.PathPrefixes)
}

func anyTargetOf(actions []*intent.Action, fits func(written, resolved intent.Target) bool) bool {
	for _, action := range actions {
		for i := range action.NumTargets() {
			if fits(action.Target(i), action.Resolved(i)) {
				return true
			}
		}
	}
	return false
}

func (k *KillSwitch) apply(in *intent.Normalized, now time.Time, out *Outcome) {
	if k != nil {
		out.Stop(k.Check(in, now))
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
