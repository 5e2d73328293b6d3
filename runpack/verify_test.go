package runpack_test

import (
	"bytes"
	"errors"
	"io"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/contextspec"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/internal/testkit/ziptest"
	"github.com/toolgate/toolgate/runpack"
	"github.com/toolgate/toolgate/sign"
)

func verify(data []byte, opts runpack.Options) (*runpack.Report, error) {
	return runpack.Verify(bytes.NewReader(data), int64(len(data)), opts)
}

func TestSignatures(t *testing.T) {
	key, public := testkit.Key(1)
	_, stranger := testkit.Key(2)
	unsigned, signed := record(t, runpack.RecordOptions{}), record(t, runpack.RecordOptions{BuildOptions: runpack.BuildOptions{Signer: key}})
	forged := ziptest.Unzip(t, signed).Edit(t, runpack.ResultsPath, `"ok"`, `"error"`).Rehash(t).Zip(t)
	for _, c := range []struct {
		data   []byte
		opts   runpack.Options
		status runpack.SignatureStatus
		err    error
	}{
		{unsigned, runpack.Options{}, runpack.SignatureMissing, nil},
		{unsigned, runpack.Options{Keys: sign.KeySet{public}}, runpack.SignatureMissing, sign.ErrUnsigned},
		{signed, runpack.Options{}, runpack.SignatureSkipped, nil},
		{signed, runpack.Options{RequireSignature: true}, runpack.SignatureSkipped, sign.ErrVerification},
		{signed, runpack.Options{Keys: sign.KeySet{stranger, public}}, runpack.SignatureVerified, nil},
		{signed, runpack.Options{Keys: sign.KeySet{stranger}}, runpack.SignatureFailed, sign.ErrUnknownKey},
		{forged, runpack.Options{Keys: sign.KeySet{public}}, runpack.SignatureFailed, sign.ErrAltered},
	} {
		report, err := verify(c.data, c.opts)
		if !errors.Is(err, c.err) || report.SignatureStatus != c.status || slices.Contains(report.SignedBy, sign.IDOf(public)) != (c.status == runpack.SignatureVerified) {
			t.Errorf("want %s, %v; got %+v, %v", c.status, c.err, report, err)
		}
	}
}

func TestVerifyRefuses(t *testing.T) {
	good := ziptest.Unzip(t, record(t, raw))
	forge := func(name, old, replacement string) ziptest.Files {
		return good.Edit(t, name, old, replacement).Rehash(t)
	}
	for _, c := range []struct {
		files ziptest.Files
		says  string
	}{
		{good.Edit(t, "results.jsonl", "{", "?"), `"results.jsonl": hash mismatch`},
		{good.Edit(t, "manifest.json", "{", `{"new":1,`), `"manifest.json": hash mismatch`},
		{good.Without("refs.json"), `"refs.json": missing`},
		{good.Without("refs.json").Rehash(t), `"refs.json": missing`},
		{good.With("folder/", ""), `"folder/": not declared`},
		{good.Edit(t, "manifest.json", "{", `{"run_id":"x",`), "repeated"},
		{good.Edit(t, "manifest.json", "{", `{"RUN_ID":"x",`), "letter case"},
		{forge("manifest.json", `"files":[`, `"files":[{"path":"run.json"},`), "twice"},
		{forge("intents.jsonl", `"http.get"`, `7`), `"intents.jsonl": line 2`},
		{forge("intents.jsonl", `"to"`, `"n"`), "repeated"},
		{forge("intents.jsonl", `"args":{"n":1.5,"to":"secret"}`, `"args":[]`), "want an object"},
		{forge("results.jsonl", `"status"`, `"Status":"error","status"`), "letter case"},
		{forge("results.jsonl", `+01:00`, ``), "RFC 3339"},
		{forge("run.json", `"run_1"`, `"run_2"`), `of run "run_2"`},
		{forge("run.json", `"event"`, `"Event"`), "at /timeline/0/Event"},
		{forge("refs.json", `"best_effort"`, `"never"`), "context_evidence_mode"},
	} {
		if _, err := verify(c.files.Zip(t), runpack.Options{}); !errors.Is(err, sign.ErrVerification) || !strings.Contains(err.Error(), c.says) {
			t.Errorf("want a refusal that says %q, got %v", c.says, err)
		}
	}
	if _, err := verify(forge("refs.json", "best_effort", "required").Zip(t), runpack.Options{}); !errors.Is(err, runpack.ErrContextMissing) {
		t.Errorf("required evidence: %v", err)
	}
	open(t, good.Edit(t, "manifest.json", "{", `{"new":1,`).Edit(t, "results.jsonl", "{", "\r\n"+`{"new":1,`).Rehash(t).Zip(t))
}

func TestAnEntryOfEmptyRecordsIsRefused(t *testing.T) {
	data := ziptest.Unzip(t, record(t, raw)).With(runpack.IntentsPath, strings.Repeat("{}\n", 101)).Rehash(t).Zip(t)
	if _, err := verify(data, runpack.Options{Limits: runpack.Limits{MaxEntryBytes: 6400}}); !errors.Is(err, canon.ErrLimit) {
		t.Errorf("got %v", err)
	}
}

type swappable struct{ io.ReaderAt }

func TestAFileThatChangesAfterVerification(t *testing.T) {
	good := ziptest.Unzip(t, record(t, raw))
	data := good.Zip(t)
	file := &swappable{bytes.NewReader(data)}
	p, err := runpack.Open(file, int64(len(data)), runpack.Options{})
	if err != nil {
		t.Fatal(err)
	}
	file.ReaderAt = bytes.NewReader(good.Edit(t, "results.jsonl", `"ok"`, `"no"`).Zip(t))
	if _, err := p.Replay(); !errors.Is(err, sign.ErrVerification) {
		t.Errorf("got %v", err)
	}
}

func TestInspectAndReplay(t *testing.T) {
	p := open(t, record(t, raw))
	view, err := p.Inspect()
	if err != nil {
		t.Fatal(err)
	}
	got := view.Entries[0].Outcome
	if want := (runpack.Outcome{IntentID: "a", Status: "ok", ResultDigest: got.ResultDigest, Verdict: "allow", ReasonCodes: []string{"x", "y"}, Violations: []string{"v"}}); !reflect.DeepEqual(got, want) {
		t.Errorf("%+v", got)
	}
	replay, err := p.Replay()
	if err != nil || replay.Steps[0].Execution != runpack.ExecutionRecorded || replay.Steps[1].StubType != runpack.StubHTTP || replay.MissingResults != nil {
		t.Errorf("%+v, %v", replay, err)
	}
	if replay, err = open(t, record(t, raw, "http.get", "pay")).Replay(); err != nil || !slices.Equal(replay.MissingResults, []string{"b"}) {
		t.Errorf("%+v, %v", replay, err)
	}
	if _, err := open(t, record(t, raw, `"b"`, `"a"`)).Replay(); err == nil {
		t.Error("a repeated id was replayed")
	}
}

func TestDiff(t *testing.T) {
	base := open(t, record(t, raw))
	for name, c := range map[string]struct {
		edits   []string
		privacy runpack.Privacy
		want    runpack.Difference
	}{
		"another time": {edits: []string{"2026", "2027"}},
		"a renamed call": {edits: []string{`"b"`, `"c"`}, want: runpack.Difference{
			IntentsChanged: true, LeftOnlyIntents: []string{"b"}, RightOnlyIntents: []string{"c"},
		}},
		"a call under a used id": {
			edits: []string{`"intents": [`, `"intents": [{"intent_id":"b","args":{}},`}, want: runpack.Difference{IntentsChanged: true},
		},
		"read later": {edits: []string{`"ref_id"`, `"retrieved_at":"2026-02-01T00:00:00Z","ref_id"`}, want: runpack.Difference{
			RefsChanged: true, ContextDrift: contextspec.DriftRuntimeOnly, ContextRuntimeOnlyChanges: true,
		}},
		"another source":           {edits: []string{"t.json", "u.json"}, want: runpack.Difference{RefsChanged: true, ContextDrift: contextspec.DriftSemantic}},
		"another source, metadata": {edits: []string{"t.json", "u.json"}, privacy: runpack.PrivacyMetadata},
	} {
		c.want.RunIDLeft, c.want.RunIDRight = "run_1", "run_1"
		if c.want.ContextDrift == "" {
			c.want.ContextDrift = contextspec.DriftNone
		}
		if got, err := runpack.Diff(base, open(t, record(t, raw, c.edits...)), runpack.DiffOptions{Privacy: c.privacy}); err != nil || !reflect.DeepEqual(*got, c.want) {
			t.Errorf("%s: %+v, %v", name, got, err)
		}
	}
}

// The entries of an archive of this size are hashed and parsed side by side.
func TestLargeRunpack(t *testing.T) {
	long := strings.Repeat("x", 600<<10)
	data := record(t, raw, "secret", long, `"v"`, `"`+long+`"`)
	var done, total int64
	report, err := runpack.Verify(bytes.NewReader(data), int64(len(data)), runpack.Options{Progress: func(d, all int64) {
		if d <= done {
			t.Errorf("progress went from %d to %d", done, d)
		}
		done, total = d, all
	}})
	if err != nil || report.Faulty() || done != total || total < 1<<20 {
		t.Fatalf("%d of %d bytes: %v", done, total, err)
	}
	data = ziptest.Unzip(t, data).Edit(t, "results.jsonl", `"ok"`, `"no"`).Edit(t, "intents.jsonl", "mail", "post").Zip(t)
	report, err = runpack.Verify(bytes.NewReader(data), int64(len(data)), runpack.Options{})
	if !errors.Is(err, sign.ErrVerification) || !report.Faulty() || len(report.HashMismatches) != 2 || report.HashMismatches[0].Path != runpack.IntentsPath {
		t.Errorf("%+v, %v", report, err)
	}
}

func TestOnlyTheMajorVersionMustMatch(t *testing.T) {
	good := ziptest.Unzip(t, record(t, raw))
	for version, passes := range map[string]bool{"1.4.2": true, "2.0.0": false, "": false} {
		data := good.Edit(t, runpack.ManifestPath, `"1.0.0"`, `"`+version+`"`).Rehash(t).Zip(t)
		if _, err := verify(data, runpack.Options{}); (err == nil) != passes {
			t.Errorf("%q: %v", version, err)
		}
	}
}

func TestSignaturesAreCounted(t *testing.T) {
	key, public := testkit.Key(1)
	signed := ziptest.Unzip(t, record(t, runpack.RecordOptions{BuildOptions: runpack.BuildOptions{Signer: key}}))
	for added, want := range map[int]error{99: nil, 100: canon.ErrLimit} {
		data := signed.Edit(t, runpack.ManifestPath, `"signatures":[`, `"signatures":[`+strings.Repeat("{},", added)).Zip(t)
		if _, err := verify(data, runpack.Options{Keys: sign.KeySet{public}}); !errors.Is(err, want) {
			t.Errorf("%d more: %v", added, err)
		}
	}
}

func TestAFooterHoldsNoForeignCommand(t *testing.T) {
	for id, plain := range map[string]bool{"run_A-1": true, "a;reboot;a": false} {
		p := open(t, record(t, runpack.RecordOptions{RunID: id}))
		if footer, err := p.Report.Footer(); (err == nil) != plain || (footer == p.Manifest.Footer()) != plain {
			t.Errorf("%q, %v", footer, err)
		}
	}
}
