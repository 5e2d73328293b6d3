package runpack_test

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/contextspec"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/internal/testkit/ziptest"
	"github.com/toolgate/toolgate/runpack"
)

const input = `{
 "run": {"run_id": "run_1", "created_at": "2026-01-31T10:00:00.50+01:00",
  "timeline": [{"event": "start", "relationship": {"parent_ref": {"kind": "run", "id": "é\"timeline\":[]"}}}]},
 "intents": [{"intent_id": "a", "tool_name": "mail", "args": {"to": "secret", "n": 1.50}},
             {"intent_id": "b", "tool_name": "http.get", "args": {}}],
 "results": [{"intent_id": "a", "status": "ok", "result": {"verdict": " allow ", "reason_codes": ["y", 1, "x"], "violations": "v"}}],
 "refs": {"receipts": [{"ref_id": "trace_a", "source_type": "gait.trace", "source_locator": "t.json", "redaction_mode": "reference"}]}
}`

var raw = runpack.RecordOptions{BuildOptions: runpack.BuildOptions{CaptureMode: runpack.CaptureRaw}}

func tryRecord(text string, opts runpack.RecordOptions) (*runpack.Draft, error) {
	in, err := runpack.ParseInput([]byte(text))
	if err != nil {
		return nil, err
	}
	return runpack.Record(in, opts)
}

// record records the input with each pair of edits made in it.
func record(t testing.TB, opts runpack.RecordOptions, edits ...string) []byte {
	t.Helper()
	d, err := tryRecord(strings.NewReplacer(edits...).Replace(input), opts)
	if err != nil {
		t.Fatal(err)
	}
	return ziptest.Bytes(t, d)
}

func open(t testing.TB, data []byte) *runpack.Runpack {
	t.Helper()
	p, err := runpack.Open(bytes.NewReader(data), int64(len(data)), runpack.Options{})
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestEveryRecordIsCanonical(t *testing.T) {
	for name, content := range ziptest.Unzip(t, record(t, raw)) {
		for line := range strings.Lines(content) {
			if want, err := canon.Transform([]byte(line)); err != nil || string(want) != strings.TrimSuffix(line, "\n") {
				t.Errorf("%s: %s, %v", name, line, err)
			}
		}
	}
}

func TestPayloadsAreStoredOnlyOnRequest(t *testing.T) {
	reference, full := ziptest.Unzip(t, record(t, runpack.RecordOptions{})), ziptest.Unzip(t, record(t, raw))
	digest := string(canon.Sum([]byte(`{"n":1.5,"to":"secret"}`)))
	if all := fmt.Sprint(reference); strings.Contains(all, "secret") || strings.Contains(all, "verdict") || !strings.Contains(all, digest) {
		t.Errorf("reference mode: %s", all)
	}
	if calls := full[runpack.IntentsPath]; !strings.Contains(calls, "secret") || !strings.Contains(calls, digest) {
		t.Errorf("raw mode: %s", calls)
	}
}

func TestSameInputSameBytes(t *testing.T) {
	want := record(t, raw)
	for name, text := range testkit.AsSaved([]byte(input)) {
		if d, err := tryRecord(string(text), raw); err != nil || !bytes.Equal(ziptest.Bytes(t, d), want) {
			t.Errorf("%s: other bytes, or %v", name, err)
		}
	}
}

func TestRecordRefuses(t *testing.T) {
	deep := strings.Repeat("[", 300) + strings.Repeat("]", 300)
	for _, c := range []struct{ old, new, says string }{
		{`"run_1"`, `" "`, "run_id is required"},
		{`"run_1"`, `"../x"`, "slash"},
		{`1.50`, `9007199254740993`, "at /n: an integer"},
		{`1.50`, deep, "nesting"},
		{`"args": {}`, `"args": null`, "give args or args_digest"},
		{`"args": {}`, `"args": [1]`, "want an object"},
		{`"trace_a"`, `"trace_b"`, "no intent and result"},
		{`"gait.trace"`, `"web"`, "needs a query_digest"},
		{`"gait.trace"`, `"gait.trace", "content_digest": "00"`, "content_digest mismatch"},
		{`"reference"`, `" RAW"`, "explicit request"},
		{`"refs": {`, `"refs": {"context_evidence_mode": "required",`, "no context_set_digest"},
		{`"refs"`, `"capture_mode": "Raw", "refs"`, "capture_mode"},
		{`"args": {}}],`, `"args_digest": "00"}], "normalization": {"intent_args": {"b": {}}},`, "args_digest mismatch"},
	} {
		if _, err := tryRecord(strings.Replace(input, c.old, c.new, 1), runpack.RecordOptions{}); err == nil || !strings.Contains(err.Error(), c.says) {
			t.Errorf("want %q, got %v", c.says, err)
		}
	}
}

func TestDamageDoesNotMakeRequiredEvidenceOptional(t *testing.T) {
	for _, c := range []struct {
		envelope string
		mode     contextspec.EvidenceMode
		fails    bool
	}{
		{`{"evidence_mode":"Required","records":[`, "", true},
		{`{"evidence_mode":"best_effort","evidence_mode":"required"}`, "", true},
		{"// a note\n{\"evidence_mode\": \"required\"}", "", true},
		{`{"records":[{},],"evidence_mode" : "required"}`, "", true},
		{`{"records":[{"retrieval_params":{"evidence_mode":"required"}}]}`, "", false},
		{`{"evidence_mode":"required"}`, contextspec.BestEffort, false},
		{`{"evidence_mode":"requird"}`, "", true},
		{`{"evidence_mode":"best_effort"}`, "", false},
		{`{}`, contextspec.Required, true},
	} {
		d, err := tryRecord(input, runpack.RecordOptions{EvidenceMode: c.mode, Envelope: func() ([]byte, error) { return []byte(c.envelope), nil }})
		if (err != nil) != c.fails || err == nil && !strings.Contains(d.Warnings[0], "without the context envelope") {
			t.Errorf("%+v: %v", c, err)
		}
	}
}

func TestBuildStreams(t *testing.T) {
	const n = 3000
	c := runpack.Contents{
		Run: runpack.Run{Header: runpack.Header{RunID: "run_long"}, Timeline: []runpack.Event{{Event: "start"}}},
		Intents: func(yield func(runpack.Intent, error) bool) {
			for i := 0; i < n && yield(runpack.Intent{IntentID: fmt.Sprint(i), ArgsDigest: "00"}, nil); {
				i++
			}
		},
		Timeline: func(yield func(runpack.Event, error) bool) {
			for i := 0; i < n && yield(runpack.Event{Event: "call", Ref: fmt.Sprint(i)}, nil); {
				i++
			}
		},
	}
	d, err := runpack.Build(c, runpack.BuildOptions{})
	if err != nil {
		t.Fatal(err)
	}
	p := open(t, ziptest.Bytes(t, d))
	var last runpack.Event
	for last, err = range p.Timeline() {
		if err != nil {
			t.Fatal(err)
		}
	}
	if s := p.Summary; s.Intents != n || s.Events != n+1 || last.Ref != fmt.Sprint(n-1) {
		t.Errorf("%+v, last event %+v", s, last)
	}
	for first, err := range p.Intents() {
		if err != nil || first.IntentID != "0" || first.RunID != "run_long" {
			t.Errorf("%+v, %v", first, err)
		}
		break
	}

	if _, err := runpack.Build(c, runpack.BuildOptions{Limits: runpack.Limits{MaxEntryBytes: 10000}}); !errors.Is(err, canon.ErrLimit) {
		t.Errorf("past the limit: %v", err)
	}
	c.Results = func(yield func(runpack.Result, error) bool) { yield(runpack.Result{}, fs.ErrClosed) }
	if _, err := runpack.Build(c, runpack.BuildOptions{}); !errors.Is(err, fs.ErrClosed) {
		t.Errorf("a source that fails: %v", err)
	}
}

// Whatever is recorded verifies.
func FuzzRecord(f *testing.F) {
	f.Add(input)
	f.Add(`{"run":{"run_id":"r","timeline":[]},"normalization":{"intent_args":{"":{}}},"intents":[{}]}`)
	f.Fuzz(func(t *testing.T, text string) {
		if d, err := tryRecord(text, raw); err == nil {
			open(t, ziptest.Bytes(t, d))
		}
	})
}

func TestRelationshipsAreStoredInOrder(t *testing.T) {
	const a, b = `{"id":"a","kind":"agent"}`, `{"id":"b","kind":"planet"}`
	const ab, ba = `{"from":` + a + `,"kind":"calls","to":` + b + `}`, `{"from":` + b + `,"kind":"calls","to":` + a + `}`
	given := `"edges":[` + ba + `,` + ab + `,` + ba + `],"entity_refs":[` + b + `,` + a + `,` + a + `],"policy_ref":{"policy_digest":"AB"},"parent_ref"`
	run := ziptest.Unzip(t, record(t, raw, `"parent_ref"`, given))[runpack.RunPath]
	if !strings.Contains(run, `"edges":[`+ab+`,`+ba+`],"entity_refs":[`+a+`,`+b+`]`) || !strings.Contains(run, `"policy_digest":"ab"`) {
		t.Error(run)
	}
}

func TestAnInputOfEmptyRecordsIsRefused(t *testing.T) {
	if _, err := runpack.ParseInput([]byte(`{"intents":[` + strings.Repeat("{},", 100<<20/64) + `{}]}`)); !errors.Is(err, canon.ErrLimit) {
		t.Errorf("got %v", err)
	}
}
