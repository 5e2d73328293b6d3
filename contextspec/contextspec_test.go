package contextspec_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/conformance"
	"github.com/toolgate/toolgate/contextspec"
	"github.com/toolgate/toolgate/internal/testkit"
)

func record(id string) contextspec.Record {
	return contextspec.Record{
		RefID: id, SourceType: "web", SourceLocator: "https://example.com/" + id, RedactionMode: "reference",
		QueryDigest: canon.Sum([]byte("query")), ContentDigest: canon.Sum([]byte(id)),
		RetrievedAt: time.Date(2026, 1, 31, 9, 0, 0, 0, time.UTC), SensitivityLabel: "internal", RetrievalParams: json.RawMessage(`{"k": 1.50}`),
	}
}

func envelope(t testing.TB, records ...contextspec.Record) *contextspec.Envelope {
	t.Helper()
	e, err := contextspec.Normalize(contextspec.Envelope{ContextSetID: "set", Records: records})
	if err != nil {
		t.Fatal(err)
	}
	return e
}

func text(t testing.TB, v any) []byte {
	t.Helper()
	data, err := json.MarshalIndent(v, "", " ")
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func Example() {
	e, err := contextspec.Normalize(contextspec.Envelope{ContextSetID: "ticket-42", Records: []contextspec.Record{{
		RefID: "runbook", SourceType: "wiki", SourceLocator: "wiki/refunds", RedactionMode: "reference",
		QueryDigest: canon.Sum([]byte("refund policy")), ContentDigest: canon.Sum([]byte("Refunds need approval.")),
	}}})
	if err != nil {
		panic(err)
	}
	e.Records[0].SourceLocator = "wiki/other"
	_, err = contextspec.Normalize(*e)
	fmt.Println(e.EvidenceMode, e.RefIDs(), errors.Is(err, contextspec.ErrDigestMismatch))
	// Output: best_effort [runbook] true
}

func TestDigestIgnoresTheOrderOfRetrievalsOfOneSource(t *testing.T) {
	early, late := record("a"), record("a")
	late.RetrievedAt = late.RetrievedAt.Add(time.Hour)
	e := envelope(t, early, late)
	if other := envelope(t, late, early); !reflect.DeepEqual(e, other) {
		t.Fatalf("the order gave %s and %s", e.ContextSetDigest, other.ContextSetDigest)
	}
	e.Records[0], e.Records[1] = e.Records[1], e.Records[0]
	asGait, _ := canon.DigestOf(e.Records)
	for digest, valid := range map[canon.Digest]bool{e.ContextSetDigest: true, asGait: true, canon.Sum(nil): false} {
		e.ContextSetDigest = digest
		got, err := contextspec.Parse(text(t, e))
		if (err == nil) != valid || (conformance.CheckEnvelope(text(t, e)) == nil) != valid || valid && got.ContextSetDigest != digest {
			t.Errorf("stating %s: %v", digest, err)
		}
	}
}

func TestDigestIgnoresOrderAndSpelling(t *testing.T) {
	messy := record("b")
	messy.RefID, messy.Immutability, messy.RetrievalParams = " b ", "UNKNOWN", json.RawMessage(`{"k":15e-1}`)
	messy.ContentDigest = canon.Digest(strings.ToUpper(string(messy.ContentDigest)))
	messy.RetrievedAt = messy.RetrievedAt.In(time.FixedZone("", 3600))
	if a, b := envelope(t, record("a"), record("b")), envelope(t, messy, record("a")); !reflect.DeepEqual(a, b) {
		t.Errorf("%+v\n%+v", a, b)
	}
	if got := envelope(t).ContextSetDigest; got != canon.Sum([]byte("[]")) {
		t.Errorf("digest of no records is %s", got)
	}
}

func TestParseAsSaved(t *testing.T) {
	want := envelope(t, record("a"))
	forms := testkit.AsSaved(text(t, want))
	forms["unknown members"] = bytes.ReplaceAll(text(t, want), []byte(`"ref_id"`), []byte(`"new":1,"ref_id"`))
	for name, data := range forms {
		if got, err := contextspec.Parse(data); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: %+v, %v", name, got, err)
		}
	}
}

func TestParseRefuses(t *testing.T) {
	good := string(text(t, envelope(t, record("a"))))
	for _, c := range []struct{ old, new, says string }{
		{`"web"`, `"db"`, "mismatch"},
		{`"web"`, `" "`, "records[0]: source_type is required"},
		{`"set"`, `""`, "context_set_id"},
		{`"best_effort"`, `"maybe"`, "evidence_mode"},
		{`"unknown"`, `"frozen"`, "immutability"},
		{`"1.0.0"`, `"2.0.0"`, "schema_version"},
		{`gait.context.envelope`, `other`, "schema_id"},
		{`"query_digest": "`, `"query_digest": "sha256:`, "query_digest"},
		{`1.5`, `9007199254740993`, "retrieval_params: at /k"},
		{`"ref_id"`, `"freshness_sla_seconds":-1,"ref_id"`, "negative"},
		{`"ref_id"`, `"REF_ID":"x","ref_id"`, "letter case"},
		{`"set"`, `"` + strings.Repeat("x", contextspec.MaxBytes) + `"`, "1 MiB"},
	} {
		if _, err := contextspec.Parse([]byte(strings.Replace(good, c.old, c.new, 1))); err == nil || !strings.Contains(err.Error(), c.says) {
			t.Errorf("want %q, got %v", c.says, err)
		}
	}
}

func TestRedact(t *testing.T) {
	e := envelope(t, record("a"))
	for mode, keeps := range map[contextspec.PrivacyMode][2]bool{"": {}, "metadata": {}, "Hashes": {true}, "raw": {true, true}} {
		out, err := e.Redact(mode)
		if err != nil {
			t.Fatal(err)
		}
		data := string(text(t, out))
		if strings.Contains(data, string(record("a").ContentDigest)) != keeps[0] {
			t.Errorf("%q: digests: %s", mode, data)
		}
		for _, private := range []string{"example.com", "internal", "retrieval_params"} {
			if strings.Contains(data, private) != keeps[1] {
				t.Errorf("%q: %s: %s", mode, private, data)
			}
		}
		if _, err := contextspec.Parse([]byte(data)); err != nil {
			t.Errorf("%q: %v", mode, err)
		}
	}
	if _, err := e.Redact("all"); err == nil {
		t.Error("an unknown mode passed")
	}
	e.Records[0].SourceType = "db"
	if _, err := e.Redact(""); !errors.Is(err, contextspec.ErrDigestMismatch) {
		t.Errorf("redaction hid an edit: %v", err)
	}
}

func TestClassify(t *testing.T) {
	later := record("a")
	later.RetrievedAt = later.RetrievedAt.Add(time.Hour)
	base := envelope(t, record("a"), record("b")).Records
	for _, c := range []struct {
		want    contextspec.Drift
		records []contextspec.Record
	}{
		{contextspec.DriftNone, []contextspec.Record{record("b"), record("a")}},
		{contextspec.DriftRuntimeOnly, []contextspec.Record{later, record("b")}},
		{contextspec.DriftSemantic, []contextspec.Record{later, record("c")}},
		{contextspec.DriftSemantic, []contextspec.Record{record("a")}},
	} {
		if got := contextspec.Classify(base, envelope(t, c.records...).Records); got != c.want {
			t.Errorf("want %s, got %s", c.want, got)
		}
	}
}

func TestBudgetReport(t *testing.T) {
	e := envelope(t, record("a"))
	built, err := contextspec.NewBudgetReport(e, map[string]int{"too_long": 2, "stale": 1})
	if err != nil {
		t.Fatal(err)
	}
	b, err := contextspec.ParseBudgetReport(text(t, built))
	if err != nil || b.ItemsConsidered != 4 || b.ItemsDropped != 3 || b.Verify(e) != nil {
		t.Fatalf("%+v, %v", b, err)
	}
	if err := b.Verify(envelope(t)); !errors.Is(err, contextspec.ErrDigestMismatch) {
		t.Errorf("another envelope: %v", err)
	}
	if _, err := contextspec.NewBudgetReport(e, map[string]int{"a": 2, "b": -1}); err == nil {
		t.Error("a negative count passed")
	}
}

func FuzzParse(f *testing.F) {
	f.Add(text(f, envelope(f, record("b"), record("a"))))
	f.Add([]byte(`{"context_set_id":"x","records":null}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		e, err := contextspec.Parse(data)
		if err != nil {
			return
		}
		if again, err := contextspec.Normalize(*e); err != nil || !reflect.DeepEqual(again, e) {
			t.Errorf("not stable: %v", err)
		}
	})
}
