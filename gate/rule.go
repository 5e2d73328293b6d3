package gate

import (
	"cmp"
	"encoding/json"
	"strings"

	"github.com/toolgate/toolgate/internal/tidy"
)

// A rule gives an effect to the calls that it matches. Its constraints can only
// make that effect more restrictive.
type rule struct {
	// Name appears in outcomes and traces.
	Name string `yaml:"name"`
	// Description is for the policy's readers, and changes neither a verdict nor the digest.
	Description string `yaml:"description,omitempty" json:"-"`
	// Priority orders the rules: the lowest number that matches wins.
	Priority int `yaml:"priority,omitempty"`
	// Effect is the verdict for a call that matches and breaks no constraint.
	Effect Verdict `yaml:"effect,omitempty"`
	// Action is another name for effect.
	Action Verdict `yaml:"action,omitempty" json:"-"`
	// Match says which calls the rule is for; an empty one fits all.
	Match match `yaml:"match,omitempty"`
	// Message is told to the model, the approver and the call log when the rule does not allow a call.
	Message string `yaml:"message,omitempty" json:",omitempty"`
	// SkipPrompt lets a coding agent run an allowed call without asking its user, if every rule that matches has it.
	SkipPrompt bool `yaml:"skip_prompt,omitempty" json:",omitzero"`
	// AllowDestructive keeps this rule from asking for approval of a destructive target.
	AllowDestructive bool `yaml:"allow_destructive,omitempty" json:",omitzero"`
	// Require lists what must be true of every call that matches.
	Require []requirement `yaml:"require,omitempty" json:",omitempty"`
	// ReasonCodes are reported in place of matched_rule_<name>.
	ReasonCodes []Reason `yaml:"reason_codes,omitempty"`
	// Violations are reported whenever the rule decides.
	Violations []Violation `yaml:"violations,omitempty"`
	// MinApprovals is how many approvals lift require_approval; at least one.
	MinApprovals int `yaml:"min_approvals,omitempty" json:",omitzero"`
	// RequireDistinctApprovers is implied by min_approvals above 1.
	RequireDistinctApprovers bool `yaml:"require_distinct_approvers,omitempty" json:",omitzero"`

	// These hold keys of the rule itself. Most rules have none, and save the room.
	Agent      *agentConstraint      `yaml:",inline" json:",embed"`
	Credential *credentialConstraint `yaml:",inline" json:",embed"`
	contextConstraint

	// RequireBrokerCredential makes an allow depend on a credential from the host's broker.
	RequireBrokerCredential bool `yaml:"require_broker_credential,omitempty" json:",omitzero"`
	// BrokerReference names that credential to the broker.
	BrokerReference string `yaml:"broker_reference,omitempty" json:",omitempty"`
	// BrokerScopes are the scopes that it must hold.
	BrokerScopes []string `yaml:"broker_scopes,omitempty" json:",omitempty"`

	// Endpoint bounds the paths and domains of every target.
	Endpoint *endpointConstraint `yaml:"endpoint,omitempty" json:",omitzero"`
	// Dataflow stops untrusted arguments from reaching a destination.
	Dataflow *dataflowConstraint `yaml:"dataflow,omitempty" json:",omitzero"`
	// FreezeWindow refuses calls during set times.
	FreezeWindow *freezeConstraint `yaml:"freeze_window,omitempty" json:",omitzero"`
	// Sandbox demands that the call be confined.
	Sandbox *sandboxConstraint `yaml:"sandbox,omitempty" json:",omitzero"`
	// RequireScenario demands that the run named by run_id has completed a scenario.
	RequireScenario *ScenarioRef `yaml:"require_scenario,omitempty" json:",omitzero"`
	// RateLimit bounds how often the rule's calls are made.
	RateLimit *Limit `yaml:"rate_limit,omitempty" json:",omitzero"`
	// DestructiveBudget bounds how often its destructive calls are made.
	DestructiveBudget *Limit `yaml:"destructive_budget,omitempty" json:",omitzero"`
	// Spend charges the calls that are admitted to budgets.
	Spend []spending `yaml:"spend,omitempty" json:",omitempty"`
	// Result applies to what the tool returns.
	Result *resultSection `yaml:"result,omitempty" json:",omitzero"`

	source, order int      // its place in the file, and among the sorted rules
	reasons       []Reason // ReasonCodes, or the one made from the name
	hasNeeds      bool     // gatherNeeds has something to take from it
}

// SourceIndex lets the formatter keep a rule's comments with it.
func (r *rule) SourceIndex() int { return r.source }

// Decoded compiles a rule as soon as it is read, so that a file of a million bad
// ones costs no more than its first.
func (r *rule) Decoded(source int) error {
	r.source = source
	r.Message = tidy.Trim(r.Message)
	r.ReasonCodes = tidy.Set(r.ReasonCodes)
	r.Violations = tidy.Set(r.Violations)
	r.BrokerReference = tidy.Trim(r.BrokerReference)
	r.BrokerScopes = tidy.LowerSet(r.BrokerScopes)
	r.RequireDistinctApprovers = r.RequireDistinctApprovers || r.MinApprovals > 1
	err := cmp.Or(
		requiredText("name", &r.Name),
		aliased("effect", &r.Effect, "action", &r.Action, ""),
		at("match", r.Match.compile()),
		notNegative("min_approvals", r.MinApprovals),
		inline(&r.Agent, (*agentConstraint).compile),
		inline(&r.Credential, (*credentialConstraint).compile),
		r.compileContext(),
		block("endpoint", &r.Endpoint, (*endpointConstraint).compile),
		block("dataflow", &r.Dataflow, (*dataflowConstraint).compile),
		block("freeze_window", &r.FreezeWindow, (*freezeConstraint).compile),
		block("sandbox", &r.Sandbox, (*sandboxConstraint).compile),
		block("require_scenario", &r.RequireScenario, (*ScenarioRef).compile),
		block("rate_limit", &r.RateLimit, (*Limit).compileRate),
		block("destructive_budget", &r.DestructiveBudget, (*Limit).compileBudget),
		at("spend", compileSpendings(r.Spend)),
		block("result", &r.Result, (*resultSection).compile),
	)
	r.reasons = r.ReasonCodes
	if r.reasons == nil {
		r.reasons = []Reason{reasonFromName(r.Name)}
	}
	r.hasNeeds = r.RateLimit != nil || r.DestructiveBudget != nil || r.RequireBrokerCredential || r.BrokerReference != "" ||
		r.BrokerScopes != nil || r.Match.Delegation != nil || r.Credential != nil
	return err
}

// reasonFromName keeps Gait's spelling, HTML escapes and all.
func reasonFromName(name string) Reason {
	if strings.ContainsFunc(name, func(r rune) bool { return r < ' ' || r > '~' || strings.ContainsRune(`"\<>&`, r) }) {
		quoted, _ := json.Marshal(name) // a string always encodes
		name = strings.Trim(string(quoted), `"`)
	}
	text := strings.ReplaceAll(strings.ReplaceAll(name, " ", "_"), "-", "_")
	return Reason("matched_rule_" + strings.ToLower(text))
}
