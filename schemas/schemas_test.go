package schemas_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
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
		"rules: [{name: a}]":                                                     false,
		"rules: [{name: a, action: block}]":                                      true,
		"\ufeff# ours\r\nrules:\r\n\r\n  - {name: a, effect: allow}\r\n":         true,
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
		for _, err := range []error{schemas.ValidateAs("gate/policy", []byte(text)), schemas.Validate([]byte(text))} {
			if (err == nil) != valid || !valid && !errors.Is(err, schemas.ErrInvalid) {
				t.Errorf("%.60q as YAML: %v", text, err)
			}
		}
	}
}

func TestAYAMLPolicysFaultsHaveTheirLines(t *testing.T) {
	const noEffect = "rules:\n  - {name: a, effect: allow}\n  - name: b\n"
	utf16 := "\xff\xfe" + strings.Join(strings.Split(noEffect, ""), "\x00") + "\x00"
	const missing = "at /rules/1 (line 3): missing properties: 'effect', or at /rules/1 (line 3): missing properties: 'action'"
	for text, want := range map[string]string{
		noEffect:                                 missing,
		utf16:                                    missing,
		"tools:\n  a: {}\n  b/c d: {rsk: low}\n": "(line 3)",
		"rules: []\nrules: []\n":                 "line 2",
		"rules:\n\t- name: a\n":                  "line 2",
	} {
		if err := schemas.Validate([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
	if _, ok := errors.AsType[*canon.Error](schemas.Validate([]byte(`{"schema_id": "gait.gate.result",}`))); !ok {
		t.Error("broken JSON was read as YAML")
	}
}
