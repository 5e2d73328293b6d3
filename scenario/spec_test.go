package scenario_test

import (
	"encoding/json"
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/internal/testkit"
	. "github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/internal/document"
)

const specText = `{"scenario_id": "s", "namespace_id": 2, "spec_version": "1", "policies": [], "schemas": [],
"conditions": [{"condition_id": "c", "comparator": "equals", "expected": true, "policy_tags": [],
  "query": {"provider_id": "time", "check_id": "after", "params": {"timestamp": 5}}}],
"stages": [{"stage_id": "a", "entry_packets": [], "on_timeout": "fail", "advance_to": {"kind": "terminal"},
  "gates": [{"gate_id": "g", "requirement": {"And": [{"Not": {"Condition": "c"}}]}}]}]}
`

func TestInvalidSpecNamesThePath(t *testing.T) {
	e := newEngine(Options{}, nil)
	for _, c := range []struct{ old, new, path, code string }{
		{`"namespace_id": 2`, `"namespace_id": 0`, "/namespace_id", ""},
		{`"namespace_id": 2`, `"namespace_id": "2"`, "/namespace_id", ""},
		{`"on_timeout": "fail", `, ``, "/stages/0/on_timeout", ""},
		{`"entry_packets": []`, `"entry_packets": null`, "/stages/0/entry_packets", ""},
		{`"terminal"`, `"Terminal"`, "/stages/0/advance_to/kind", ""},
		{`"terminal"`, `"fixed"`, "/stages/0/advance_to/stage_id", ""},
		{`"terminal"`, `"fixed", "stage_id": "b"`, "/stages/0/advance_to/stage_id", ""},
		{`"Condition": "c"`, `"Condition": "d"`, "/stages/0/gates/0/requirement/And/0/Not/Condition", ""},
		{`"Condition": "c"`, `"Condition": "c", "Or": []`, "/stages/0/gates/0/requirement/And/0/Not", ""},
		{`"Condition": "c"`, `"Xor": []`, "/stages/0/gates/0/requirement/And/0/Not", ""},
		{`"gates": [`, `"gates": [{"gate_id": "g", "requirement": {"Or": []}}, `, "/stages/0/gates/1/gate_id", ""},
		{`"equals"`, `"is"`, "/conditions/0/comparator", ""},
		{`"time"`, `"clock"`, "/conditions/0/query/provider_id", "provider_missing"},
		{`"after"`, `"since"`, "/conditions/0/query/check_id", "check_missing"},
		{`{"timestamp": 5}`, `null`, "/conditions/0/query/params", "params_missing"},
		{`{"timestamp": 5}`, `{"timestamp": []}`, "/conditions/0/query/params/timestamp", "params_invalid"},
		{`"expected": true`, `"expected": 1`, "/conditions/0/expected", "expected_invalid"},
		{`"equals"`, `"less_than"`, "/conditions/0/comparator", "comparator_not_allowed"},
	} {
		spec, err := ParseSpec([]byte(strings.Replace(specText, c.old, c.new, 1)))
		if err == nil {
			_, err = e.Define(t.Context(), spec)
		}
		if fault, ok := errors.AsType[*Error](err); !ok || !errors.Is(err, ErrInvalid) || fault.Path != c.path || fault.Code != c.code {
			t.Errorf("with %s: got %v, want %s at %s", c.new, err, c.code, c.path)
		}
	}
}

func TestSpecsBuiltInGoAreChecked(t *testing.T) {
	e := newEngine(Options{}, nil)
	for path, spoil := range map[string]func(*Spec){
		"/stages/0/on_timeout":                    func(s *Spec) { s.Stages[0].OnTimeout = "" },
		"/conditions/0/expected":                  func(s *Spec) { s.Conditions[0].Expected = []byte(`{`) },
		"/conditions/0/comparator":                func(s *Spec) { s.Conditions[0].Comparator = LexLessThan },
		"/stages/1/entry_packets/0/payload":       func(s *Spec) { s.Stages[1].EntryPackets[0].Payload.Bytes = make(Bytes, MaxPayloadBytes+1) },
		"/stages/0/gates/0/requirement/Not/Not/N": func(s *Spec) { r := &s.Stages[0].Gates[0].Requirement; *r = Requirement{Not: r} },
	} {
		spec := pipeline()
		spoil(&spec)
		_, err := e.Validate(t.Context(), spec)
		wantErr(t, err, ErrInvalid, path)
	}
}

func TestSpecAsSaved(t *testing.T) {
	clean := must(must(ParseSpec([]byte(specText))).Hash())
	for name, data := range testkit.AsSaved([]byte(specText)) {
		want(t, name, must(must(ParseSpec(data)).Hash()), clean)
	}
}

func TestSpecBuiltInGoCanBeSaved(t *testing.T) {
	want(t, "hash", must(must(ParseSpec(must(json.Marshal(pipeline())))).Hash()), must(pipeline().Hash()))
}

func TestPublishedSpecHash(t *testing.T) {
	spec := must(ParseSpec(must(os.ReadFile(testkit.Shared(t, "upstream/decision-gate/examples/scenario.json")))))
	want(t, "hash", must(spec.Hash()), "409337f68069806e3a4b628dde12907a967abb4b5b500fd0aabb4d05c5c2dd33")
}

func TestWarnings(t *testing.T) {
	spec := pipeline()
	spec.Stages[0].AdvanceTo = Route{Kind: RouteBranch, Branches: []Branch{{"green", WhenTrue, "ship"}, {"green", WhenFalse, "test"}}}
	spec.Stages[1].Gates[0].Requirement = AtLeast(2, Holds("late"))
	warnings := must(newEngine(Options{}, nil).Define(t.Context(), spec)).Warnings
	if len(warnings) != 2 || !strings.HasPrefix(warnings[0], "/stages/1/gates/0/requirement:") || !strings.HasPrefix(warnings[1], "/stages/0/advance_to/branches/1:") {
		t.Errorf("warnings: %q", warnings)
	}
}

func TestSchemasFetchNothing(t *testing.T) {
	file := t.TempDir() + "/other.json"
	check(os.WriteFile(file, []byte(`{}`), 0o600))
	for schema, text := range map[string]string{asJSON(map[string]string{"$ref": "file://" + file}): "/schema", `{"$ref":"#"}`: "loop", `{"type":3}`: "/schema/type"} {
		err := newEngine(Options{}, nil).RegisterSchema(t.Context(), SchemaRecord{Scope: runKey.Scope(), Schema: json.RawMessage(schema), CreatedAt: Logical(1)})
		wantErr(t, err, ErrInvalid, text)
	}
}

func FuzzParseSpec(f *testing.F) {
	f.Add([]byte(specText))
	f.Add([]byte(strings.Replace(specText, `"terminal"`, `"branch", "branches": [{"gate_id":"g","outcome":"true","next_stage_id":"a"}]`, 1)))
	f.Fuzz(func(t *testing.T, data []byte) {
		spec, err := ParseSpec(data)
		if err != nil {
			return
		}
		again := must(ParseSpec(must(document.Canonical(spec))))
		want(t, "the hash after a round trip", must(again.Hash()), must(spec.Hash()))
	})
}

func FuzzParseContract(f *testing.F) {
	f.Add(must(document.Marshal(fake(nil).Contract())))
	f.Fuzz(func(t *testing.T, data []byte) {
		if contract, err := ParseContract(data); err == nil {
			want(t, "the hash after a round trip", must(must(ParseContract(must(document.Canonical(contract)))).Hash()), must(contract.Hash()))
		}
	})
}
