package schemas_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"go.yaml.in/yaml/v4"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/schemas"
)

func Example() {
	fmt.Println(schemas.Validate([]byte(`{
		"schema_id": "gait.gate.result", "schema_version": "1.0.0", "created_at": "2026-01-01T00:00:00Z", "producer_version": "1",
		"verdict": "maybe", "reason_codes": [], "violations": [], "added_later": true
	}`)))
	// Output: schemas: not a valid gate/gate_result: at /verdict: value must be one of "allow", "dry_run", "require_approval", "block"
}

func TestEverySchemaCompilesAndRefusesAString(t *testing.T) {
	for _, name := range schemas.Names() {
		if err := schemas.ValidateAs(name, []byte(`"text"`)); err == nil || !strings.Contains(err.Error(), "not a valid") {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestPolicySchema(t *testing.T) {
	for text, valid := range map[string]bool{
		string(gate.StarterClaudeCode.Text("/w")):                                true,
		string(gate.StarterHighRisk.Text("/w")):                                  true,
		"rules: [{name: a, efect: allow}]":                                       false,
		"rules: [{effect: allow}]":                                               false,
		"default_verdict: deny":                                                  false,
		"rules: [{name: a, effect: allow, required_agent_manifest_digest: abc}]": false,
	} {
		var policy map[string]any
		if err := yaml.Unmarshal([]byte(text), &policy); err != nil {
			t.Fatal(err)
		}
		document, _ := json.Marshal(policy)
		if err := schemas.ValidateAs("gate/policy", document); (err == nil) != valid {
			t.Errorf("%.60q: %v", text, err)
		}
	}
}
