package schemas_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"testing"

	"go.yaml.in/yaml/v4"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/schemas"
)

func Example() {
	fmt.Println(schemas.Validate([]byte(`{
		"schema_id": "gait.gate.result", "schema_version": "1.0.0", "created_at": "2026-01-01T00:00:00Z", "producer_version": "1",
		"verdict": "maybe", "reason_codes": [], "violations": [], "added_later": true
	}`)))
	// Output: schemas: not valid as gate/gate_result: at /verdict: value must be one of "allow", "dry_run", "require_approval", "block"
}

func TestEverySchemaCompilesAndRefusesAString(t *testing.T) {
	for _, name := range schemas.Names() {
		if err := schemas.ValidateAs(name, []byte(`"text"`)); !errors.Is(err, schemas.ErrInvalid) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestErrorsSayWhoIsAtFault(t *testing.T) {
	_, unread := schemas.Read("../schemas")
	for _, err := range []error{unread, schemas.ValidateAs("gate/none", []byte(`{}`)), schemas.Validate([]byte(`{}`))} {
		if !errors.Is(err, schemas.ErrUnknown) {
			t.Errorf("want ErrUnknown, got %v", err)
		}
	}
	err := schemas.ValidateAs("gate/gate_result", []byte(`{"verdict":"allow","verdict":"block"}`))
	if _, ok := errors.AsType[*canon.Error](err); !ok {
		t.Errorf("want a canon.Error, got %v", err)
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
