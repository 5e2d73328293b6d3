package conformance

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
)

func TestPolicyTable(t *testing.T) {
	path, clerk := filepath.Join(t.TempDir(), "intent.json"), []toolgate.CallOption{toolgate.WithIdentity("clerk")}
	wantNone(t, os.WriteFile(path, newSample(t).intent, 0o600))
	Policy(t, "testdata/policy.yaml",
		PolicyCase{Name: "not the clerk", Tool: "refund", Want: gate.Block, Reasons: []gate.Reason{"default_block"}},
		PolicyCase{Tool: "refund", Options: clerk, Want: gate.Allow},
		PolicyCase{Tool: "refund", Options: clerk, Want: gate.Block, Reasons: []gate.Reason{"rate_limit_exceeded", "matched_rule_one_refund"}},
		PolicyCase{Name: "an intent", IntentFile: path, Want: gate.Block})
}

func TestPolicyFindsFlaws(t *testing.T) {
	test := PolicyTest{Policy: must(gate.LoadPolicy("testdata/policy.yaml"))}
	for want, c := range map[string]PolicyCase{
		"endpoint_path_not_allowlisted": {Tool: "write_file", Args: `{"path":"~/a"}`, Want: gate.Allow},
		"matched rules: none":           {Tool: "other"},
		"reason default_block":          {Tool: "other", Want: gate.Block, Reasons: []gate.Reason{}},
		"cannot be judged":              {Tool: "other", Args: `{`, Want: gate.Block},
		"absent.json":                   {IntentFile: "absent.json", Want: gate.Block},
		"not both":                      {IntentFile: "absent.json", Tool: "other", Want: gate.Block},
	} {
		wantText(t, must(test.judgeTable(t.Context(), []PolicyCase{c}))[0], want)
	}
	wantText(t, errorOf(test.judgeTable(t.Context(), nil)), "no cases")
	wantText(t, errorOf(PolicyTest{}.judgeTable(t.Context(), make([]PolicyCase, 1))), "policy")
}

func TestPolicyTestTakesOptions(t *testing.T) {
	test := PolicyTest{Policy: must(gate.LoadPolicy("testdata/policy.yaml")), Options: toolgate.Options{Identity: "clerk"}}
	test.Cases(t, PolicyCase{Tool: "refund", Want: gate.Allow})

	path := filepath.Join(t.TempDir(), "calls.yaml")
	wantNone(t, os.WriteFile(path, []byte("- {tool: refund, want: allow}\n- {tool: refund, want: block}\n"), 0o600))
	test.Files(t, path, path) // each starts afresh

	test.Options.Identity = "guest"
	wantText(t, test.playFile(t.Context(), path), "calls.yaml:1: refund\n\twant allow, got block")
	wantText(t, test.playFile(t.Context(), "absent.yaml"), "absent.yaml")
}
