package conformance

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/sign"
)

var otherDigest = `"` + sum([]byte("other")) + `"`

// A breach is an edit of a sound document, and the fault that it must give.
type breach struct {
	pointer, text string
	rule          Rule
	place         string // the pointer unless given
}

func missing(pointers string) (breaches []breach) {
	for pointer := range strings.FieldsSeq(pointers) {
		breaches = append(breaches, breach{pointer, "", RuleRequired, ""})
	}
	return breaches
}

func headerBreaches() []breach {
	return append(missing("/created_at /producer_version"), []breach{
		{"/schema_id", "", RuleSchema, ""},
		{"/schema_id", `"gait.other"`, RuleSchema, ""},
		{"/schema_version", "", RuleSchema, ""},
		{"/schema_version", `"2.0.0"`, RuleSchema, ""},
		{"/created_at", `"2020-05-06 07:08"`, RuleValue, ""},
		{"/Schema_ID", `"gait.other"`, RuleJSON, "/schema_id"},
	}...)
}

func (b breach) at() string {
	if b.place == "" {
		return b.pointer
	}
	return b.place
}

func testDocument(t *testing.T, check func([]byte) error, sound []byte, breaches ...[]breach) {
	t.Helper()
	wantNone(t, check(sound))
	for _, group := range append(breaches, headerBreaches()) {
		for _, b := range group {
			wantFault(t, check(edited(sound, b.pointer, b.text)), b.rule, b.at())
		}
	}
	for _, text := range []string{"", "null", "[]", `{"a":1 2}`, `{"a":1,"a":1}`, "{\"a\":\"\xff\"}", `{"a":1e999}`, "{}" + strings.Repeat(" ", canon.DefaultMaxBytes), `{"a":` + strings.Repeat("[", 300) + strings.Repeat("]", 300) + "}"} {
		wantFault(t, check([]byte(text)), RuleJSON, "")
	}
}

func TestCheckIntent(t *testing.T) {
	s := newSample(t)
	testDocument(t, CheckIntent, s.intent,
		missing("/tool_name /args /targets /context /context/identity /context/workspace /context/risk_class /targets/0/kind "+
			"/delegation/requester_identity /delegation/chain/0/delegator_identity"),
		[]breach{
			{"/tool_name", `" "`, RuleRequired, ""},
			{"/args", `[]`, RuleValue, ""},
			{"/args/n", `2`, RuleDigest, "/args_digest"},
			{"/args_digest", `"` + digestOf(object{"path": " /w/a ", "n": 1.5}) + `"`, RuleDigest, ""},
			{"/context/identity", `"d"`, RuleDigest, "/intent_digest"},
			{"/script_hash", otherDigest, RuleDigest, ""},
			{"/context/auth_context", `"x"`, RuleValue, ""},
			{"/context/credential_scopes", `[1]`, RuleValue, "/context/credential_scopes/0"},
			{"/context/context_set_digest", strings.ToUpper(otherDigest), RuleValue, ""},
			{"/context/context_evidence_mode", `"always"`, RuleValue, ""},
			{"/delegation/chain/1/delegator_identity", `"x"`, RuleDelegation, ""},
			{"/delegation/requester_identity", `"b"`, RuleDelegation, "/delegation/chain"},
			{"/script", `{"steps":[{"tool_name":"a","args":"x"}]}`, RuleValue, "/script/steps/0/args"},
			{"/relationship", `[]`, RuleValue, ""},
		})
	wantFault(t, CheckIntent(edited(s.intent, "/targets/0/kind", `"planet"`)), RuleReadable, "")
	wantNone(t, CheckIntent(edited(edited(s.intent, "/later", "1"), "/schema_version", `"1.2.0"`)))

	first, second := `{"tool_name":"a","args":{}}`, `{"tool_name":"b","args":{}}`
	script := edited(edited(s.intent, "/intent_digest", ""), "/script", `{"steps":[`+first+","+second+`]}`)
	script = edited(script, "/script_hash", `"`+digestOf(must(decode(script)).(object)["script"])+`"`)
	wantNone(t, CheckIntent(script))
	wantFault(t, CheckIntent(edited(script, "/script/steps", "["+second+","+first+"]")), RuleDigest, "/script_hash")
}

func TestCheckResult(t *testing.T) {
	testDocument(t, CheckResult, newSample(t).result, missing("/verdict /reason_codes /violations"), []breach{
		{"/verdict", `"deny"`, RuleValue, ""},
		{"/reason_codes", `["b","a"]`, RuleOrder, ""},
		{"/reason_codes", `["a","a"]`, RuleOrder, ""},
		{"/violations", `[null]`, RuleValue, "/violations/0"},
	})
}

func TestCheckTrace(t *testing.T) {
	s := newSample(t)
	opts := TraceOptions{Keys: testKeys, Intent: s.intent, Result: s.result, PolicyDigest: s.policy}
	ref := func(id string) string { return `{"kind":"agent","id":"` + id + `"}` }
	edge := func(to string) string { return `{"kind":"calls","from":` + ref("a") + `,"to":` + ref(to) + `}` }
	testDocument(t, func(trace []byte) error { return CheckTrace(trace, opts) }, s.trace,
		missing("/trace_id /tool_name /args_digest /intent_digest /policy_digest /verdict /signature/sig /relationship/edges/0/to"),
		[]breach{
			{"/verdict", `"allow"`, RuleBinding, "/trace_id"},
			{"/verdict", `"allow"`, RuleBinding, ""},
			{"/intent_digest", otherDigest, RuleBinding, "/trace_id"},
			{"/intent_digest", otherDigest, RuleBinding, ""},
			{"/args_digest", otherDigest, RuleBinding, ""},
			{"/policy_digest", otherDigest, RuleBinding, ""},
			{"/tool_name", `"other"`, RuleBinding, ""},
			{"/skill_provenance/publisher", `"other"`, RuleBinding, ""},
			{"/context_ref_count", `-1`, RuleValue, ""},
			{"/context_set_digest", otherDigest, RuleSignature, "/signature"},
			{"/signature", "", RuleSignature, ""},
			{"/signature/alg", `"none"`, RuleSignature, ""},
			{"/signature/sig", `"AAAA"`, RuleSignature, ""},
			{"/signature/key_id", otherDigest, RuleSignature, "/signature"},
			{"/relationship", "", RuleSignature, "/signature/signed_digest"},
			{"/relationship/policy_ref/policy_digest", strings.ToUpper(`"` + string(s.policy) + `"`), RuleValue, ""},
			{"/relationship/policy_ref/policy_digest", otherDigest, RuleBinding, ""},
			{"/relationship/entity_refs/0/id", strings.ToUpper(otherDigest), RuleValue, ""},
			{"/relationship/entity_refs", "[" + ref("b") + "," + ref("a") + "]", RuleOrder, ""},
			{"/relationship/entity_refs", "[" + ref("a") + "," + ref("a") + "]", RuleOrder, ""},
			{"/relationship/edges", "[" + edge("b") + "," + edge("a") + "]", RuleOrder, ""},
		})
	wantFault(t, CheckTrace(s.trace, TraceOptions{Keys: sign.KeySet{strangerPublic, nil}}), RuleSignature, "/signature")
	wantFault(t, CheckTrace(edited(s.trace, "/later", "1"), TraceOptions{}), RuleSignature, "/signature/signed_digest")
	wantFault(t, CheckTrace(s.trace, TraceOptions{Intent: edited(s.intent, "/args", "")}), RuleRequired, "intent /args")

	unsigned := edited(s.trace, "/signature", "")
	wantNone(t, CheckTrace(edited(edited(unsigned, "/relationship", ""), "/trace_id", `"my-own"`), TraceOptions{}))
	wantFault(t, CheckTrace(edited(unsigned, "/step_count", `"two"`), TraceOptions{}), RuleReadable, "")
}

func TestCheckEnvelope(t *testing.T) {
	envelope := newSample(t).envelope
	testDocument(t, CheckEnvelope, envelope,
		missing("/context_set_id /context_set_digest /evidence_mode /records /records/0/ref_id /records/0/source_type /records/0/source_locator "+
			"/records/0/query_digest /records/0/content_digest /records/0/retrieved_at /records/0/redaction_mode /records/1/immutability"),
		[]breach{
			{"/evidence_mode", `"always"`, RuleValue, ""},
			{"/records/0/immutability", `"frozen"`, RuleValue, ""},
			{"/records/0/query_digest", `"abc"`, RuleValue, ""},
			{"/records/0/freshness_sla_seconds", `1.5`, RuleValue, ""},
			{"/records/0/freshness_sla_seconds", `61`, RuleDigest, "/context_set_digest"},
			{"/records/0/retrieval_params/k", `2`, RuleDigest, "/context_set_digest"},
			{"/records/0/sensitivity_label", `"secret"`, RuleDigest, "/context_set_digest"},
			{"/records/1", "", RuleDigest, "/context_set_digest"},
			{"/records/1", "7", RuleValue, ""},
		})
}

func TestEveryFaultIsListed(t *testing.T) {
	if got := faultsOf(CheckTrace([]byte(`{}`), TraceOptions{})); len(got) != 10 {
		t.Errorf("a trace lacks ten members, but the faults are %v", got)
	}
	err := CheckResult(edited(newSample(t).result, "/violations", "[0"+strings.Repeat(",0", 5000)+"]"))
	if wantText(t, err, "and more"); len(faultsOf(err)) != mostFaults {
		t.Errorf("got %d faults", len(faultsOf(err)))
	}
}

// jcs alone would take minutes over this many keys.
func TestCanonicalOfAWideObject(t *testing.T) {
	wide := object{}
	for i := range 100_000 {
		wide[fmt.Sprint("k", i)] = true
	}
	if got := canonical(wide); !bytes.Equal(got, must(canon.Marshal(wide))) {
		t.Errorf("got %.80s", got)
	}
}

// FuzzChecks wants no panic, and the two canonicalisers to agree.
func FuzzChecks(f *testing.F) {
	s := newSample(f)
	for _, seed := range [][]byte{s.intent, s.result, s.trace, s.envelope, s.runpack, s.runPack, s.jobPack} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		inArchive := zipOf(map[string][]byte{"manifest.json": data, "pack_manifest.json": data, "run.json": data, "refs.json": data, "intents.jsonl": data})
		for _, err := range []error{
			CheckIntent(data), CheckResult(data), CheckEnvelope(data), CheckTrace(data, TraceOptions{Keys: testKeys, Intent: data}),
			CheckRunpack(data, ArchiveOptions{}), CheckPack(data, ArchiveOptions{}), CheckRunpack(inArchive, ArchiveOptions{}), CheckPack(inArchive, ArchiveOptions{}),
		} {
			if err != nil && len(faultsOf(err)) == 0 {
				t.Errorf("an error with no faults: %v", err)
			}
		}
		if v, err := decode(data); err == nil {
			if ours, err := canon.Transform(data); err != nil || !bytes.Equal(ours, canonical(v)) {
				t.Errorf("canon gives %s and the error %v, jcs gives %s", ours, err, canonical(v))
			}
		}
	})
}
