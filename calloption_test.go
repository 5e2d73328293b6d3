package toolgate_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/gate/broker"
	"github.com/toolgate/toolgate/store"
)

func TestRulesSeeWhatTheHostVouchesFor(t *testing.T) {
	r := newRig(t, `
default_verdict: block
rules:
  - {name: capable, effect: allow, match: {capabilities: [read]}}
  - {name: brokered, effect: allow, match: {tool_names: [query]}, require_broker_credential: true, broker_reference: usual}`,
		toolgate.Options{Broker: broker.Stub{}})
	r.expect(gate.Allow, "matched_rule_capable", "t", "", toolgate.WithCapabilities("read"))
	r.expect(gate.Block, "default_block", "t", "", toolgate.WithCapabilities("write"))
	if d := r.expect(gate.Allow, gate.ReasonBrokerCredentialPresent, "query", "", toolgate.WithCredential("other")); d.Credential.Reference != "other" {
		t.Errorf("the broker was asked for %+v", d.Credential)
	}
}

func TestGaitsDocumentsOnADecision(t *testing.T) {
	s := store.NewMemory(store.Options{})
	r := newRig(t, askPolicy, toolgate.Options{KillSwitch: toolgate.KillSwitchInStore(s, 0)})
	approved := r.try("pay", five, toolgate.WithApprover(answering(approval("ann"))))
	if e := approved.Explain(); e.Verdict != gate.RequireApproval || e.MatchedRule != "one" || e.ValidApprovals != 1 {
		t.Errorf("%+v", e)
	}

	dir := t.TempDir()
	noError(t, toolgate.SetKillSwitch(t.Context(), s, gate.Stop{EntryID: "all", Enabled: true}))
	stopped := r.try("pay", five)
	noError(t, approved.JournalStop(filepath.Join(dir, "state.json"), "test"))
	noError(t, stopped.JournalStop(filepath.Join(dir, "state.json"), "test"))
	journal, err := os.ReadFile(filepath.Join(dir, "kill_switch_journal.jsonl"))
	if err != nil || strings.Count(string(journal), "\n") != 1 || !strings.Contains(string(journal), stopped.TraceID) {
		t.Errorf("the journal has %s: %v", journal, err)
	}
}
