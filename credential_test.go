package toolgate_test

import (
	"context"
	"slices"
	"strings"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/gate/broker"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/sign"
	"github.com/toolgate/toolgate/store"
)

// vault issues a credential for any reference: a standing one for "old".
type vault struct{ asked []string }

func (*vault) Name() string { return "vault" }

func (v *vault) Issue(_ context.Context, req broker.Request) (broker.Receipt, error) {
	v.asked = append(v.asked, req.Reference+":"+strings.Join(req.Scope, ","))
	access := intent.AccessJIT
	if req.Reference == "old" {
		access = intent.AccessStanding
	}
	return req.Bound(broker.Receipt{CredentialRef: "ref:" + req.Reference, AccessType: access}), nil
}

const brokeredPolicy = `
default_verdict: block
rules:
  - {name: db, effect: allow, match: {tool_names: [db]}, require_broker_credential: true, broker_reference: old, broker_scopes: [read]}
  - {name: pay, effect: allow, match: {tool_names: [pay]}, require_broker_credential: true, broker_reference: bank, broker_scopes: [pay], require_jit_credential: true}
  - {name: jit, effect: allow, match: {tool_names: [jit]}, require_jit_credential: true}
  - {name: stale, effect: allow, match: {tool_names: [stale]}, require_jit_credential: true, broker_reference: old}
`

func TestEachStepOfAScriptGetsItsOwnCredential(t *testing.T) {
	v := new(vault)
	r := newRig(t, brokeredPolicy, toolgate.Options{Broker: v})
	request := intent.Request{
		ToolName: "script",
		Context:  intent.Context{Identity: "ann", Workspace: "/work", RiskClass: intent.RiskLow},
		Script:   &intent.Script{Steps: []intent.Step{{ToolName: "db"}, {ToolName: "pay"}, {ToolName: "db"}}},
	}
	d, err := r.Decide(t.Context(), request)
	if err != nil || d.Verdict != gate.Allow {
		t.Fatalf("got %v, %v", d, err)
	}
	if want := []string{"old:read", "bank:pay"}; !slices.Equal(v.asked, want) {
		t.Errorf("the broker was asked for %v, want %v", v.asked, want)
	}
	if further := d.Credential.FurtherCredentials; len(further) != 1 || further[0].Receipt.CredentialRef != "ref:bank" {
		t.Errorf("the record's further credentials are %+v", further)
	}
}

func TestAJustInTimeCredentialMayComeFromTheBroker(t *testing.T) {
	newRig(t, brokeredPolicy, toolgate.Options{}).expect(gate.Block, gate.ReasonCredentialEvidenceMissing, "jit", "")

	dir := t.TempDir()
	r := newRig(t, brokeredPolicy, toolgate.Options{Broker: new(vault), Signer: sign.GenerateKey(), Dir: dir, RawCapture: true})
	r.expect(gate.Allow, gate.ReasonBrokerCredentialPresent, "pay", "")
	r.expect(gate.Allow, gate.ReasonBrokerCredentialPresent, "jit", "")
	r.expect(gate.Block, gate.ReasonCredentialNotJIT, "stale", "")
	standing := toolgate.WithIntent(func(req *intent.Request) { req.Context.CredentialAccessType = intent.AccessStanding })
	r.expect(gate.Block, gate.ReasonCredentialNotJIT, "pay", "", standing)

	c, err := toolgate.Replay(t.Context(), r.Policy(), evidence.RecordedCalls(dir, pack.Options{}))
	if err != nil || c.Total < 3 || c.Changes != nil {
		t.Errorf("a replay under the same policy: %+v, %v", c, err)
	}
}

func TestTheStrictProfileNamesWhatIsMissing(t *testing.T) {
	for want, weaken := range map[string]func(*toolgate.Options){
		"":       func(*toolgate.Options) {},
		"Signer": func(o *toolgate.Options) { o.Signer = nil },
		"Dir":    func(o *toolgate.Options) { o.Dir = "" },
		"NoSync": func(o *toolgate.Options) { o.NoSync = true },
		"Store":  func(o *toolgate.Options) { o.Store = nil },
	} {
		options := toolgate.Options{Profile: toolgate.Strict, Signer: sign.GenerateKey(), Dir: t.TempDir(), Store: store.NewMemory(store.Options{})}
		weaken(&options)
		g, err := toolgate.New(policyOf(t, "default_verdict: block"), options)
		if err == nil {
			err = g.Close()
		}
		if (err != nil) != (want != "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAnAllowDoesNotReadAsTheRuleItPassed(t *testing.T) {
	r := newRig(t, "rules: [{name: ask-outside-the-project, effect: allow}]", toolgate.Options{})
	const want = "toolgate: read: allow (the policy allows it)"
	if got := r.expect(gate.Allow, "matched_rule_ask_outside_the_project", "read", "").String(); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
