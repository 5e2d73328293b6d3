package regress_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/conformance/regress"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/runpack"
	"github.com/toolgate/toolgate/sign"
)

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}

func must[T any](v T, err error) T {
	check(err)
	return v
}

var (
	digestA, digestB = string(canon.Sum([]byte("a"))), string(canon.Sum([]byte("b")))
	input            = `{"run": {"run_id": "run_Refund"},
 "intents": [{"intent_id": "1", "tool_name": "orders.get", "args": {}}, {"intent_id": "2", "tool_name": "refund", "args": {}}],
 "results": [{"intent_id": "1", "status": "ok", "result": {}}, {"intent_id": "2", "status": "Denied", "result": {}}],
 "refs": {"context_set_digest": "` + digestA + `", "receipts": [{"ref_id": "r", "source_type": "Web", "source_locator": "https://prod/1",
  "query_digest": "00", "content_digest": "` + digestB + `", "retrieved_at": "2026-01-01T00:00:00Z"}]}}`
)

// record saves the input as dir/name, with each pair of edits made in it.
func record(dir, name string, edits ...string) string {
	in, path := must(runpack.ParseInput([]byte(strings.NewReplacer(edits...).Replace(input)))), filepath.Join(dir, name)
	check(must(runpack.Record(in, runpack.RecordOptions{})).Save(path))
	return path
}

func project(t *testing.T) (dir string) {
	dir = t.TempDir()
	must(regress.Add(regress.Source{Path: record(dir, "run.zip")}, regress.AddOptions{Dir: dir}))
	return dir
}

func edit(path, old, replacement string) {
	check(os.WriteFile(path, []byte(strings.Replace(string(must(os.ReadFile(path))), old, replacement, 1)), 0o600))
}

func candidate(path string) func(regress.Fixture) (string, error) {
	return func(regress.Fixture) (string, error) { return path, nil }
}

func Example() {
	dir := must(os.MkdirTemp("", "regress"))
	defer os.RemoveAll(dir)
	incident, today := record(dir, "incident.zip"), record(dir, "today.zip", "Denied", "ok")

	if _, err := regress.Add(regress.Source{Path: incident}, regress.AddOptions{Dir: dir, Name: "refund"}); err != nil {
		log.Panic(err)
	}
	// In a test, call regress.Test(t, opts) instead.
	result, err := regress.Run(regress.Options{Dir: dir, Candidate: func(regress.Fixture) (string, error) { return today, nil }})
	if err != nil {
		log.Panic(err)
	}
	for _, grade := range result.Failures() {
		fmt.Println(grade)
	}
	// Output:
	// refund/diff: fail [unexpected_diff]: the candidate differs in results.jsonl
	// refund/trajectory: fail [unexpected_verdict_sequence]: verdict 2 is "allow", want "block"
}

func TestGraders(t *testing.T) {
	dir := project(t)
	later := record(dir, "later.zip", "2026", "2027", digestA, digestB)
	for _, c := range []struct {
		opts regress.Options
		want string
	}{
		{regress.Options{}, ""},
		{regress.Options{Candidate: candidate(record(dir, "tool.zip", `"refund"`, `"erase"`))}, "unexpected_diff unexpected_tool_sequence"},
		{regress.Options{Candidate: candidate(later)}, "context_runtime_drift_blocked unexpected_diff"},
		{regress.Options{Candidate: candidate(later), AllowContextRuntimeDrift: true}, "unexpected_diff"},
		{regress.Options{Candidate: candidate(record(dir, "source.zip", "prod", "test"))}, "context_semantic_drift unexpected_diff"},
		{regress.Options{Candidate: candidate(record(dir, "both.zip", "prod", "test", digestA, ""))}, "context_set_digest_mismatch unexpected_diff"},
		{regress.Options{Candidate: candidate(filepath.Join(dir, "gait.yaml"))}, "candidate_runpack_invalid diff_error candidate_runpack_invalid"},
		{regress.Options{Candidate: candidate(dir)}, "candidate_path_invalid candidate_path_invalid candidate_path_invalid"},
		{regress.Options{Candidate: func(regress.Fixture) (string, error) { return "", os.ErrClosed }}, "candidate_path_invalid candidate_path_invalid candidate_path_invalid"},
	} {
		c.opts.Dir = dir
		result := must(regress.Run(c.opts))
		var reasons []regress.Reason
		for _, g := range result.Failures() {
			reasons = append(reasons, g.ReasonCodes...)
		}
		if fmt.Sprint(reasons) != "["+c.want+"]" || (result.Status == regress.Pass) != (c.want == "") {
			t.Errorf("want [%s], got %s %v", c.want, result.Status, reasons)
		}
	}
}

func TestGradersOfTheRecordingItself(t *testing.T) {
	dir := t.TempDir()
	source := record(dir, "run.zip", `"2", "status"`, `"3", "schema_id": "other", "status"`)
	must(regress.Add(regress.Source{Path: source}, regress.AddOptions{Dir: dir, Name: "a"}))
	result := must(regress.Run(regress.Options{Dir: dir}))
	want := `<testcase name="expected_exit_code" classname="a" time="0">
      <failure message="unexpected_exit_code" type="regress_failure">unexpected_exit_code</failure>
    </testcase>
    <testcase name="schema_validation" classname="a" time="0">
      <failure message="result_schema_invalid"`
	if junit := string(must(result.JUnit())); !strings.Contains(junit, want) || !strings.Contains(junit, `tests="5" failures="2"`) {
		t.Error(junit)
	}
}

func TestAddFromAPack(t *testing.T) {
	dir := t.TempDir()
	source := regress.Source{Path: filepath.Join(dir, "pack.zip")}
	check(must(pack.BuildJob(&pack.Job{State: pack.JobState{JobStanding: pack.JobStanding{JobID: "j"}}}, pack.BuildOptions{})).Save(source.Path))
	if _, err := regress.Add(source, regress.AddOptions{Dir: dir}); err == nil {
		t.Error("a job became a fixture")
	}
	plain := must(runpack.OpenFile(record(dir, "plain.zip", `"refs"`, `"unknown"`), runpack.Options{}))
	defer plain.Close()
	check(must(pack.BuildRun(plain, pack.BuildOptions{})).Save(source.Path))
	if _, err := regress.Add(source, regress.AddOptions{Dir: dir, Verify: runpack.Options{RequireSignature: true}}); !errors.Is(err, sign.ErrUnsigned) {
		t.Errorf("an unsigned source: %v", err)
	}
	ref := must(regress.Add(source, regress.AddOptions{Dir: dir}))
	if copied := must(runpack.VerifyFile(filepath.Join(dir, ref.Runpack), runpack.Options{})); ref.Name != "run_refund" || copied.ManifestDigest != plain.Manifest.ManifestDigest {
		t.Errorf("%+v, %+v", ref, copied)
	}
}

func TestCandidateMayBeAPack(t *testing.T) {
	dir := t.TempDir()
	source := regress.Source{Path: record(dir, "run.zip", `"refs"`, `"unknown"`)}
	must(regress.Add(source, regress.AddOptions{Dir: dir}))
	run := must(runpack.OpenFile(source.Path, runpack.Options{}))
	defer run.Close()
	job := &pack.Job{State: pack.JobState{JobStanding: pack.JobStanding{JobID: "j"}}}
	for want, draft := range map[regress.Status]*pack.Draft{
		regress.Pass: must(pack.BuildRun(run, pack.BuildOptions{})),
		regress.Fail: must(pack.BuildJob(job, pack.BuildOptions{})),
	} {
		path := filepath.Join(dir, "pack.zip")
		check(draft.Save(path))
		if result := must(regress.Run(regress.Options{Dir: dir, Candidate: candidate(path)})); result.Status != want {
			t.Errorf("a %s pack: %v", draft.Manifest.PackType, result.Failures())
		}
	}
}

func TestUnusableProjects(t *testing.T) {
	const fixture = "fixtures/run_refund/fixture.json"
	for _, c := range []struct{ file, old, new, says string }{
		{"gait.yaml", "{", "fixtures:", "must hold JSON"},
		{"gait.yaml", `"fixtures"`, `"other"`, "no fixtures"},
		{"gait.yaml", `"run_Refund"`, `"run_2"`, "not what the config lists"},
		{fixture, `"block"`, `"maybe"`, "expected_verdict_sequence[1]"},
		{fixture, "{", `{"candidateRunpak": "b.zip",`, `did you mean "candidate_runpack"`},
		{fixture, "tool_sequence", "tools_sequence", `did you mean "expected_tool_sequence"`},
		{fixture, `"required"`, `"always"`, "context_conformance"},
		{"fixtures/run_refund/runpack.zip", "intents", "Intents", "disagree on its name"},
	} {
		dir := project(t)
		edit(filepath.Join(dir, c.file), c.old, c.new)
		if _, err := regress.Run(regress.Options{Dir: dir}); err == nil || !strings.Contains(err.Error(), c.says) {
			t.Errorf("want %q, got %v", c.says, err)
		}
	}
}

func TestFilesAsSaved(t *testing.T) {
	dir := project(t)
	want := must(regress.Run(regress.Options{Dir: dir}))
	edit(filepath.Join(dir, "fixtures/run_refund/fixture.json"), `"block"`, `" DENIED"`)
	edit(filepath.Join(dir, "fixtures/run_refund/fixture.json"), "{", `{"note": ["a key of the user's own"],`)
	for _, file := range []string{"gait.yaml", "fixtures/run_refund/fixture.json"} {
		for name, text := range testkit.AsSaved(must(os.ReadFile(filepath.Join(dir, file)))) {
			check(os.WriteFile(filepath.Join(dir, file), text, 0o600))
			if got, err := regress.Run(regress.Options{Dir: dir}); err != nil || !reflect.DeepEqual(got, want) {
				t.Errorf("%s, %s: %v", file, name, err)
			}
		}
	}
}

// A recorder stands in for a *testing.T whose failures are expected.
type recorder struct {
	name   string
	errors *[]string
}

func (recorder) Helper() {}
func (r recorder) Error(args ...any) {
	*r.errors = append(*r.errors, r.name+": "+fmt.Sprint(args...))
}

func (r recorder) Run(name string, f func(recorder)) bool {
	f(recorder{name, r.errors})
	return true
}

func TestFixturesAsSubtests(t *testing.T) {
	dir := project(t)
	regress.Test(t, regress.Options{Dir: dir})

	var got []string
	regress.Test(recorder{errors: &got}, regress.Options{Dir: dir, Candidate: candidate(record(dir, "b.zip", `"refund"`, `"erase"`))})
	regress.Test(recorder{errors: &got}, regress.Options{Dir: t.TempDir()})
	if len(got) != 3 || !strings.HasPrefix(got[1], "run_refund: ") || !strings.HasSuffix(got[1], `tool 2 is "erase", want "refund"`) || !strings.Contains(got[2], "gait.yaml") {
		t.Errorf("%q", got)
	}
}

func saveTrace(dir, verdict string) string {
	path := filepath.Join(dir, "trace.json")
	check(os.WriteFile(path, must(json.Marshal(map[string]any{
		"schema_id": "gait.gate.trace", "schema_version": "1.0.0", "created_at": "2026-01-01T00:00:00Z", "producer_version": "1",
		"trace_id": "t", "correlation_id": "ci/run_Refund/7", "tool_name": "refund", "verdict": verdict, "violations": []string{"Too Much!"},
		"args_digest": digestA, "intent_digest": digestA, "policy_digest": digestA,
	})), 0o600))
	return path
}

func TestCapture(t *testing.T) {
	dir := t.TempDir()
	path, receipt := record(dir, "run.zip"), filepath.Join(dir, "receipt.json")
	check(must(regress.CaptureRun("x", regress.Source{Path: path}, runpack.Options{})).Save(receipt))
	if c := must(regress.LoadCapture(receipt)); must(c.Run()) != path || c.RunID != "run_Refund" {
		t.Errorf("%+v", c)
	}
	if _, err := must(regress.CaptureTrace(saveTrace(dir, "block"))).Run(); err == nil {
		t.Error("a trace stood for a run")
	}
	if _, err := regress.CaptureTrace(saveTrace(dir, "maybe")); err == nil {
		t.Error("a trace with no verdict was captured")
	}
}

func TestSignal(t *testing.T) {
	dir := project(t)
	result := filepath.Join(dir, "result.json")
	check(must(regress.Run(regress.Options{Dir: dir, Candidate: candidate(record(dir, "c.zip", `"result": {}`, `"result": {"a":1}`))})).Save(result))
	in := regress.SignalInput{Traces: []string{saveTrace(dir, "require_approval")}, Results: []string{result}, Runpacks: []string{
		record(dir, "2.zip", "run_Refund", "run_2", "Denied", "ok"), record(dir, "1.zip", "run_Refund", "run_1", "Denied", "success"), filepath.Join(dir, "run.zip"),
	}}
	r := must(regress.Signal(in))
	worst, rest := r.Families[0], r.Families[1]
	vector := `["result_status_denied","trace_verdict_require_approval","unexpected_diff","violation_too_much"]`
	want := canon.Sum([]byte(`{"action_sequence":["orders.get","refund"],"reason_code_vector":` + vector + `,"ref_receipt_digests":["` + digestB +
		`"],"target_systems":["web:https___prod_1"],"tool_classes":["execute","read"]}`))
	if worst.Fingerprint != want || worst.SeverityScore != 60+45+20+4+1 || worst.SeverityLevel != regress.SeverityHigh || len(worst.ArtifactPointers) != 3 ||
		!slices.Equal(worst.Drivers, []regress.Driver{regress.PolicyChange, regress.ToolResultShapeChange}) {
		t.Errorf("%+v", worst)
	}
	if r.FamilyCount != 2 || !slices.Equal(rest.RunIDs, []string{"run_1", "run_2"}) || rest.SeverityScore != 60+45+2 || r.TopIssues[1].CanonicalRunID != "run_1" {
		t.Errorf("%+v", rest)
	}
	if slices.Reverse(in.Runpacks); !reflect.DeepEqual(must(regress.Signal(in)), r) {
		t.Error("the order of the runs changed the report")
	}
}
