package server

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/scenario"
)

// The effects of a dispatch rule.
const (
	effectPermit word = "permit"
	effectDeny   word = "deny"
	effectError  word = "error" // fail the run with the rule's message
)

// A dispatchRule applies when all of its criteria that are not empty hold. It
// needs at least one.
type dispatchRule struct {
	Effect            word                  `toml:"effect"`              // what it decides
	ErrorMessage      string                `toml:"error_message"`       // required by effectError
	TargetKinds       []scenario.TargetKind `toml:"target_kinds"`        // the target is of one of these kinds
	Targets           []targetSelector      `toml:"targets"`             // one of these matches the target
	ContentTypes      []string              `toml:"content_types"`       // the packet's is one of these
	SchemaIDs         []string              `toml:"schema_ids"`          // likewise
	PacketIDs         []string              `toml:"packet_ids"`          // likewise
	StageIDs          []string              `toml:"stage_ids"`           // likewise
	ScenarioIDs       []string              `toml:"scenario_ids"`        // likewise
	RequireLabels     []string              `toml:"require_labels"`      // the packet has all of these
	RequirePolicyTags []string              `toml:"require_policy_tags"` // likewise
	ForbidLabels      []string              `toml:"forbid_labels"`       // the packet has none of these
	ForbidPolicyTags  []string              `toml:"forbid_policy_tags"`  // likewise
}

// A targetSelector matches targets of one kind. An empty field matches anything.
type targetSelector struct {
	Kind   scenario.TargetKind `toml:"target_kind"` // required
	ID     string              `toml:"target_id"`   // an agent, a session or a channel
	System string              `toml:"system"`      // of an external target
	Target string              `toml:"target"`      // of an external target
}

// staticPolicy returns the policy in which the first rule that applies decides,
// and otherwise the fallback, which is effectPermit or effectDeny.
func staticPolicy(fallback word, rules ...dispatchRule) (scenario.DispatchPolicy, error) {
	if err := wire.OneOf(fallback, effectPermit, effectDeny); err != nil {
		return nil, fmt.Errorf("default: %w", err)
	}
	for i, rule := range rules {
		if err := rule.validate(); err != nil {
			return nil, fmt.Errorf("rules[%d]: %w", i, err)
		}
	}
	return func(target scenario.Target, envelope scenario.Envelope) (bool, error) {
		i := slices.IndexFunc(rules, func(r dispatchRule) bool { return r.applies(target, envelope) })
		switch {
		case i < 0:
			return fallback == effectPermit, nil
		case rules[i].Effect == effectError:
			return false, errors.New(rules[i].ErrorMessage)
		}
		return rules[i].Effect == effectPermit, nil
	}, nil
}

func (r dispatchRule) validate() error {
	if err := wire.OneOf(r.Effect, effectPermit, effectDeny, effectError); err != nil {
		return fmt.Errorf("effect: %w", err)
	}
	if r.Effect == effectError && strings.TrimSpace(r.ErrorMessage) == "" {
		return errors.New("the effect error needs an error_message")
	}
	kinds := slices.Clone(r.TargetKinds)
	for _, s := range r.Targets {
		if external := s.Kind == scenario.TargetExternal; external && s.ID != "" || !external && s.System+s.Target != "" {
			return errors.New("an external target is selected by system and target, and any other by target_id")
		}
		kinds = append(kinds, s.Kind)
	}
	for _, kind := range kinds {
		if err := wire.OneOf(kind, scenario.TargetAgent, scenario.TargetSession, scenario.TargetExternal, scenario.TargetChannel); err != nil {
			return fmt.Errorf("a target's kind: %w", err)
		}
	}
	others := slices.Concat(r.ContentTypes, r.SchemaIDs, r.PacketIDs, r.StageIDs, r.ScenarioIDs,
		r.RequireLabels, r.RequirePolicyTags, r.ForbidLabels, r.ForbidPolicyTags)
	if len(kinds)+len(others) == 0 {
		return errors.New("a rule needs at least one criterion")
	}
	return nil
}

func (r dispatchRule) applies(t scenario.Target, e scenario.Envelope) bool {
	labels, tags := e.Visibility.Labels, e.Visibility.PolicyTags
	return among(r.TargetKinds, t.Kind) &&
		(len(r.Targets) == 0 || slices.ContainsFunc(r.Targets, func(s targetSelector) bool { return s.matches(t) })) &&
		among(r.ContentTypes, e.ContentType) && among(r.SchemaIDs, e.SchemaID) && among(r.PacketIDs, e.PacketID) &&
		among(r.StageIDs, e.StageID) && among(r.ScenarioIDs, e.ScenarioID) &&
		shared(r.RequireLabels, labels) == len(r.RequireLabels) && shared(r.RequirePolicyTags, tags) == len(r.RequirePolicyTags) &&
		shared(r.ForbidLabels, labels) == 0 && shared(r.ForbidPolicyTags, tags) == 0
}

func (s targetSelector) matches(t scenario.Target) bool {
	id := t.Channel
	switch t.Kind {
	case scenario.TargetAgent:
		id = t.AgentID
	case scenario.TargetSession:
		id = t.SessionID
	}
	return s.Kind == t.Kind && (s.ID == "" || s.ID == id) &&
		(s.System == "" || s.System == t.System) && (s.Target == "" || s.Target == t.Target)
}

// shared counts the items of wanted that are in have.
func shared(wanted, have []string) (n int) {
	for _, item := range wanted {
		if slices.Contains(have, item) {
			n++
		}
	}
	return n
}
