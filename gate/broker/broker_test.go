package broker_test

import (
	"context"
	"fmt"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/gate/broker"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/testkit"
)

func request() (broker.Request, *intent.Normalized) {
	in, _ := intent.Normalize(intent.Request{ToolName: "deploy", Context: intent.Context{Identity: "bot", Workspace: "/w", RiskClass: "high", RunID: "run-1"}})
	return broker.NewRequest(in, "db.prod", []string{"write"}), in
}

func Example() {
	req, in := request()
	receipt, _ := broker.Obtain(context.Background(), broker.Stub{}, req, time.Now())
	fmt.Println(receipt.AccessType, receipt.Scope, receipt.Check(req, in, new(gate.Needs), time.Now()))
	fmt.Println(receipt.Check(req, in, new(gate.Needs), time.Now().Add(time.Hour))[0].Reason)
	// Output:
	// jit [write] []
	// broker_credential_expired
}

func TestEnv(t *testing.T) {
	req, in := request()
	if _, err := broker.Obtain(t.Context(), broker.Env{Prefix: "T_"}, req, time.Now()); err == nil || !strings.Contains(err.Error(), "T_DB_PROD") {
		t.Errorf("unset: %v", err)
	}
	t.Setenv("T_DB_PROD", "hunter2")
	t.Setenv("T_DB_PROD_RUN_BINDING", "run-2")
	r, err := broker.Obtain(t.Context(), broker.Env{Prefix: "T_"}, req, time.Now())
	if err != nil || strings.Contains(fmt.Sprint(r), "hunter2") {
		t.Fatalf("got %+v, %v", r, err)
	}
	if found := r.Check(req, in, new(gate.Needs), time.Now()); len(found) != 1 || found[0].Reason != "broker_run_binding_mismatch" {
		t.Errorf("got %+v", found)
	}
}

func TestRequestOfTheHostsOwnIsHeldToItsScopes(t *testing.T) {
	_, in := request()
	r := broker.Receipt{Scope: []string{"read"}}
	own := broker.Request{Scope: []string{"admin"}}
	if found := r.Check(own, in, new(gate.Needs), time.Now()); !(gate.Outcome{Findings: found}).Has("broker_scope_mismatch") {
		t.Errorf("got %+v", found)
	}
}

func TestShortTTLDoesNotHideALateExpiry(t *testing.T) {
	req, in := request()
	policy, err := gate.ParsePolicy([]byte("rules: [{name: a, effect: allow, max_credential_ttl_seconds: 300}]"))
	if err != nil {
		t.Fatal(err)
	}
	needs, now := policy.Evaluate(in, gate.Facts{}).Needs, time.Now()
	for life, want := range map[time.Duration]bool{5 * time.Minute: false, 24 * time.Hour: true} {
		r := broker.Receipt{TTLSeconds: 60, IssuedAt: now, ExpiresAt: now.Add(life)}
		if got := (gate.Outcome{Findings: r.Check(req, in, &needs, now)}).Has("broker_ttl_exceeded"); got != want {
			t.Errorf("a life of %s: exceeded is %v", life, got)
		}
	}
}

func TestCommand(t *testing.T) {
	if _, err := exec.LookPath("sh"); err != nil {
		testkit.Missing(t, "needs sh: %v", err)
	}
	req, _ := request()
	for script, want := range map[string]string{
		`grep -q '"Reference":"db.prod"' && echo '{"provider":"Vault","lease_id":"l/1"}'`: "vault_dynamic:l/1",
		`echo '{"credential_ref":"ghp_hunter2"}'`:                                         "",
		`echo hunter2`:         "",
		`echo hunter2; exit 1`: "",
		`echo '{"credential_ref":"a"}'; head -c 20000 /dev/zero | tr '\0' ' '`: "",
	} {
		command, _ := broker.NewCommand("sh", "-c", script)
		r, err := broker.Obtain(t.Context(), command, req, time.Now())
		if want == "" && (err == nil || strings.Contains(err.Error(), "hunter2")) || want != "" && (err != nil || r.CredentialRef != want) {
			t.Errorf("%s: got %+v, %v", script, r, err)
		}
	}
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	hanging, _ := broker.NewCommand("sh", "-c", "sleep 600 & wait")
	if _, err := hanging.Issue(ctx, req); err == nil {
		t.Error("a hanging command gave a receipt")
	}
	t.Setenv("GAIT_CREDENTIAL_COMMAND_ALLOWLIST", "vault")
	if _, err := broker.NewCommand("sh"); err == nil {
		t.Error("a command off the allowlist was accepted")
	}
}
