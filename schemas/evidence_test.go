package schemas_test

import (
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v5"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/conformance/regress"
	"github.com/toolgate/toolgate/contextspec"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/internal/testkit/ziptest"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/runpack"
	"github.com/toolgate/toolgate/schemas"
)

const recordInput = `{
 "run": {"run_id": "run_1", "timeline": [{"event": "start", "relationship": {"parent_ref": {"kind": "run", "id": "run_1"}}}]},
 "capture_mode": "raw",
 "intents": [{"intent_id": "a", "tool_name": "mail.send", "args": {"to": "x"}}],
 "results": [{"intent_id": "a", "status": "error", "result": {"verdict": "block"}}]}`

// evidence returns one of each document of a run's way to a pack and a test, by its schema.
func evidence(t *testing.T) map[schemas.Name]string {
	t.Helper()
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	text := func(v any, err error) string {
		t.Helper()
		check(err)
		data, err := canon.Marshal(v)
		check(err)
		return string(data)
	}
	dir := t.TempDir()
	key, _ := testkit.Key(1)
	path := filepath.Join(dir, "run.zip")
	file := func(name string) string {
		data, err := os.ReadFile(filepath.Join(dir, name))
		check(err)
		return string(data)
	}

	envelope, err := contextspec.Normalize(contextspec.Envelope{ContextSetID: "set", Records: []contextspec.Record{{
		RefID: "r", SourceType: "web", SourceLocator: "x", RedactionMode: "reference", QueryDigest: canon.Sum(nil), ContentDigest: canon.Sum(nil),
		FreshnessSLASeconds: 60, SensitivityLabel: "internal", RetrievalParams: json.RawMessage(`{"k":1}`),
	}}})
	check(err)
	in, err := runpack.ParseInput([]byte(recordInput))
	check(err)
	recorded, err := runpack.Record(in, runpack.RecordOptions{
		BuildOptions: runpack.BuildOptions{Signer: key}, Envelope: func() ([]byte, error) { return canon.Marshal(envelope) },
	})
	check(err)
	check(recorded.Save(path))
	opened, err := pack.OpenFile(path, pack.Options{})
	check(err)
	defer opened.Close()
	runPack, err := pack.BuildRun(opened.Runpack, pack.BuildOptions{Signer: key})
	check(err)
	jobPack, err := pack.BuildJob(&pack.Job{
		State:  pack.JobState{SchemaID: pack.JobStateSchemaID, SchemaVersion: "1.0.0", JobStanding: pack.JobStanding{JobID: "job_1"}},
		Events: []pack.JobEvent{{SchemaID: pack.JobEventSchemaID, SchemaVersion: "1.0.0", JobID: "job_1"}},
	}, pack.BuildOptions{})
	check(err)
	_, err = regress.Add(regress.Source{Path: path}, regress.AddOptions{Dir: dir})
	check(err)

	run, packed, job := ziptest.Unzip(t, ziptest.Bytes(t, recorded)), ziptest.Unzip(t, ziptest.Bytes(t, runPack)), ziptest.Unzip(t, ziptest.Bytes(t, jobPack))
	return map[schemas.Name]string{
		"context/envelope": packed[pack.EnvelopePath], "context/reference_record": text(envelope.Records[0], nil),
		"context/budget_report": text(contextspec.NewBudgetReport(envelope, map[string]int{"stale": 1})),
		"runpack/record_input":  recordInput, "runpack/manifest": run[runpack.ManifestPath], "runpack/run": run[runpack.RunPath],
		"runpack/intent": run[runpack.IntentsPath], "runpack/result": run[runpack.ResultsPath], "runpack/refs": run[runpack.RefsPath],
		"pack/manifest": packed[pack.ManifestPath], "pack/run": packed[pack.RunPayloadPath], "pack/diff": text(pack.Diff(opened, opened)),
		"pack/job": job[pack.JobPayloadPath], "pack/job_state": job[pack.JobStatePath], "pack/job_event": job[pack.JobEventsPath],
		"regress/config": file(regress.ConfigFile), "regress/fixture": file("fixtures/run_1/fixture.json"),
		"regress/regress_result":  text(regress.Run(regress.Options{Dir: dir})),
		"regress/capture_receipt": text(regress.CaptureRun(path, regress.Source{Path: path}, runpack.Options{})),
		"scout/signal_report":     text(regress.Signal(regress.SignalInput{Runpacks: []string{path}})),
	}
}

func TestEvidenceFitsOurSchemas(t *testing.T) {
	documents := evidence(t)
	for name, document := range documents {
		if err := schemas.ValidateAs(name, []byte(document)); err != nil {
			t.Error(err)
		}
		if schemas.ValidateAs(name, []byte("{}")) == nil {
			t.Errorf("%s demands nothing", name)
		}
	}
	run, _, _ := strings.Cut(documents["runpack/run"], `"timeline":`)
	if err := schemas.Validate([]byte(run + `"timeline":null}`)); err != nil {
		t.Errorf("a run with no timeline: %v", err)
	}
}

func TestEvidenceFitsGaitsSchemas(t *testing.T) {
	root, compiler, checked := testkit.Shared(t, "upstream/gait/schemas"), jsonschema.NewCompiler(), 0
	const base = "https://gait.dev/schemas/v1/"
	compiler.AssertFormat = true
	compiler.LoadURL = func(url string) (io.ReadCloser, error) {
		return os.Open(filepath.Join(root, strings.TrimPrefix(url, base)))
	}
	for name, document := range evidence(t) {
		if _, err := os.Stat(filepath.Join(root, string(name)+".schema.json")); err != nil {
			continue // Gait has no schema for it
		}
		var value any
		schema, err := compiler.Compile(base + string(name) + ".schema.json")
		if err == nil {
			err = json.Unmarshal([]byte(document), &value)
		}
		if err == nil {
			err = schema.Validate(value)
		}
		if checked++; err != nil {
			t.Errorf("%s: %#v", name, err)
		}
	}
	if checked != 14 {
		t.Errorf("checked %d documents, want 14", checked)
	}
}
