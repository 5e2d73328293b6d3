package gate_test

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/toolgate/toolgate/gate"
)

func TestAnOutcomesResultReadsBack(t *testing.T) {
	out := parse(t, "rules: [{name: r, effect: block, reason_codes: [z, a], violations: [v]}]").Evaluate(call(t, "t", ""), gate.Facts{})
	out.Add(gate.Allow, gate.Finding{Check: gate.CheckHost, Reason: "a"})
	text, err := json.Marshal(out.Result(noon))
	if err != nil {
		t.Fatal(err)
	}
	result, err := gate.ParseResult(text)
	if err != nil {
		t.Fatal(err)
	}
	wantEqual(t, "the verdict", result.Verdict, gate.Block)
	wantEqual(t, "the reasons", result.ReasonCodes, []gate.Reason{"a", "z"})
	wantEqual(t, "the violations", result.Violations, []gate.Violation{"v"})
	wantEqual(t, "the time", result.CreatedAt, noon)
}

func TestAnUnknownVerdictIsAsStrictAsBlock(t *testing.T) {
	for _, v := range []gate.Verdict{"", "maybe"} {
		if !v.Stricter(gate.RequireApproval) || gate.Block.Stricter(v) {
			t.Errorf("%q is milder than block", v)
		}
	}
}

func TestLoadPolicyNamesItsFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "policy.yaml")
	if _, err := gate.LoadPolicy(path); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a missing file gives %v", err)
	}
	if err := os.WriteFile(path, []byte("rules:\n- {name: r, effect: allow, destructive_budget: {window: hour}}"), 0o600); err != nil {
		t.Fatal(err)
	}
	_, err := gate.LoadPolicy(path)
	fault, ok := errors.AsType[*gate.PolicyError](err)
	if !ok || fault.File != path || fault.Line != 2 || fault.Key != "rules[0].destructive_budget.requests" {
		t.Errorf("got %v", err)
	}
}
