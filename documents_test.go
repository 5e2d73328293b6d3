package toolgate_test

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/gate/broker"
	"github.com/toolgate/toolgate/gate/grant"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/internal/testkit/schematest"
	"github.com/toolgate/toolgate/schemas"
	"github.com/toolgate/toolgate/store"
)

// written returns one or more of each document that a decision leaves, by schema.
func written(t *testing.T) map[schemas.Name][]any {
	t.Helper()
	key, _ := testkit.Key(2)
	r := stateRig(t, toolgate.Options{Broker: broker.Stub{}})
	claim, hop := delegated(t)
	brokered, pending := r.try("brokered", "", claim, hop, toolgate.WithSession("s")), r.try("rm", `{"path": "a"}`)
	approved := r.try("ask", "", tokenFor(t, r.try("ask", "")))

	rich := newRig(t, `
mcp_trust: {snapshot: absent.json}
rules: [{name: r, effect: allow, sandbox: {enabled: true}, freeze_window: {timezone: UTC, windows: [{start: "2001-01-01T00:00:00", end: "2999-01-01T00:00:00"}]}}]`,
		toolgate.Options{KillSwitch: toolgate.KillSwitchInStore(store.NewMemory(store.Options{}), 0)})
	script, err := rich.Decide(t.Context(), intent.Request{
		Script:          &intent.Script{Steps: []intent.Step{{ToolName: "a", Targets: []intent.Target{{Kind: "url", Value: "https://a.test"}}}}},
		SkillProvenance: &intent.Skill{SkillName: "s", Source: "registry", Publisher: "p"},
		Context:         intent.Context{Identity: "a", Workspace: "/w", RiskClass: "high", AgentIdentity: &intent.AgentIdentity{Owner: "o"}, RunID: "r"},
	}, toolgate.WithServer(intent.Server{ID: "s"}))
	if err != nil {
		t.Fatal(err)
	}
	token := grant.NewApproval(pending.Intent, pending.PolicyDigest, "ann", "why", time.Now(), time.Hour)
	entry, _ := grant.NewScript(script.Intent, script.PolicyDigest, "ann", time.Now(), time.Hour)
	delegation := &grant.Delegation{Header: token.Header, DelegatorIdentity: "a", DelegateIdentity: "b", Scope: []string{"x"}, ExpiresAt: token.ExpiresAt}
	sign := func(text []byte, err error) json.RawMessage {
		if err != nil {
			t.Fatal(err)
		}
		return text
	}
	return map[schemas.Name][]any{
		"gate/trace_record":             {brokered.TraceJSON(), pending.TraceJSON(), approved.TraceJSON(), script.TraceJSON()},
		"gate/gate_result":              {brokered.Result, pending.Result},
		"gate/intent_request":           {brokered.Intent.Request(), pending.Intent.Request(), script.Intent.Request()},
		"gate/approval_token":           {sign(token.Sign(key))},
		"gate/delegation_token":         {sign(delegation.Sign(key))},
		"gate/approved_script_entry":    {sign(entry.Sign(key))},
		"gate/approval_audit_record":    {approved.ApprovalAudit, pending.ApprovalAudit},
		"gate/delegation_audit_record":  {brokered.DelegationAudit},
		"gate/broker_credential_record": {brokered.Credential},
		"policytest/policy_test_result": {r.Policy().Test(pending.Intent, gate.Facts{})},
	}
}

func TestWhatWeWriteFitsOurSchemas(t *testing.T) {
	for name, documents := range written(t) {
		for _, document := range documents {
			text, _ := json.Marshal(document)
			if err := schemas.Validate(text); err != nil {
				t.Errorf("%s: %v", name, err)
			}
		}
	}
}

func TestWhatWeWriteFitsGaitsSchemas(t *testing.T) {
	for name, documents := range written(t) {
		for _, document := range documents {
			text, _ := json.Marshal(document)
			schematest.Upstream(t, string(name), text)
		}
	}
}
