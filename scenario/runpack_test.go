package scenario_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/testkit"
	. "github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/sign"
)

func TestGoldenRunpacks(t *testing.T) {
	for _, name := range []string{"golden/golden_time_after_pass", "golden/golden_visibility_packet", "backcompat/v1"} {
		dir := testkit.Shared(t, "upstream/decision-gate/runpacks/"+name)
		want(t, name, asJSON(must(VerifyDir(dir, VerifyOptions{}))), `{"status":"pass","checked_files":8,"errors":[]}`)

		read := func(dir, file string) []byte { return must(os.ReadFile(filepath.Join(dir, file))) }
		spec := must(ParseSpec(read(dir, "artifacts/scenario_spec.json")))
		var triggers []TriggerRecord
		check(json.Unmarshal(read(dir, "artifacts/triggers.json"), &triggers))
		last, ctx, e := triggers[len(triggers)-1].Event, t.Context(), newEngine(Options{DefaultTenants: []uint64{1}}, nil)
		must(e.Define(ctx, spec))
		must(e.Start(ctx, spec.ScenarioID, StartRequest{RunKey: last.RunKey, StartedAt: Logical(1), IssueEntryPackets: len(triggers) > 1}))
		must(e.Trigger(ctx, spec.ScenarioID, last))
		pack, rebuilt := must(e.Export(ctx, spec.ScenarioID, ExportRequest{last.RunKey, Logical(10), true})), t.TempDir()
		check(pack.Write(rebuilt, ""))
		for _, file := range append(slices.Collect(maps.Keys(pack.Files)), "manifest.json") {
			want(t, name+"/"+file, string(read(rebuilt, file)), string(read(dir, file)))
		}
	}
}

// samplePack has a hold, an advance with a packet, a completion and a submission.
func samplePack(t testing.TB) *Runpack {
	answer := `false`
	e := started(t, Options{}, func(context.Context, string) (Evidence, error) { return value(answer), nil }, pipeline())
	next(t, e, "t1", 1)
	answer = `true`
	next(t, e, "t2", 2)
	next(t, e, "t3", 100)
	must(e.Submit(t.Context(), "p", SubmitRequest{RunKey: runKey, SubmittedAt: Logical(101), Payload: Payload{Kind: PayloadJSON, Value: []byte(`"note"`)}}))
	return must(e.Export(t.Context(), "p", ExportRequest{RunKey: runKey, GeneratedAt: Logical(102)}))
}

// failed returns the report on a runpack that must not verify.
func failed(report *Report, err error) *Report {
	if !errors.Is(err, sign.ErrVerification) || report.Status != ReportFail {
		panic(fmt.Sprintf("got %+v and %v for a runpack that must fail", report, err))
	}
	return report
}

// rehashed makes every hash of an edited pack right again, as a forger would.
func rehashed(pack *Runpack) fstest.MapFS {
	m, files := pack.Manifest.Fields(), fstest.MapFS{}
	m.Integrity.FileHashes = nil
	for i, a := range m.Artifacts {
		m.Artifacts[i].Hash, files[a.Path] = Digest(canon.Sum(pack.Files[a.Path])), &fstest.MapFile{Data: pack.Files[a.Path]}
		m.Integrity.FileHashes = append(m.Integrity.FileHashes, FileHash{a.Path, m.Artifacts[i].Hash})
	}
	m.Integrity.RootHash = Digest(must(canon.DigestOf(m.Integrity.FileHashes)))
	files["manifest.json"] = &fstest.MapFile{Data: must(canon.Marshal(m))}
	return files
}

func TestForgeriesWithRightHashesFail(t *testing.T) {
	replace := func(file, old, with string) func(*Runpack) {
		return func(p *Runpack) {
			path := "artifacts/" + file + ".json"
			p.Files[path] = bytes.Replace(p.Files[path], []byte(old), []byte(with), 1)
		}
	}
	empty := func(file string) func(*Runpack) {
		return func(p *Runpack) { p.Files["artifacts/"+file+".json"] = []byte(`[]`) }
	}
	want(t, "untouched", must(Verify(rehashed(samplePack(t)), VerifyOptions{})).Status, ReportPass)
	for text, forge := range map[string]func(*Runpack){
		"not the manifest's spec_hash":        replace("scenario_spec", `"expected":100`, `"expected":1`),
		"hash is not its value's":             replace("gate_evals", `"value":false`, `"value":true`),
		"logged as True, and its evidence":    replace("gate_evals", `"value":false}},"status":"False"`, `"value":false}},"status":"True"`),
		"logged evaluation is not":            replace("gate_evals", `"gate_id":"green","status":"False"`, `"gate_id":"green","status":"True"`),
		"the replay gives a different":        replace("decisions", `"timeout":false`, `"timeout":true`),
		"was decided before":                  replace("decisions", `"trigger_id":"t2"`, `"trigger_id":"t1"`),
		"does not follow from its trigger":    replace("triggers", `"value":100`, `"value":99`),
		"is not the one that the spec issues": replace("packets", `[104,105]`, `[104,111]`),
		"does not have its content hash":      replace("submissions", `"note"`, `"edit"`),
		"tool call 1":                         replace("tool_calls", `call-1`, `call-0`),
		"/0/seq: is required":                 replace("decisions", `"seq":1,`, ``),
		"gate evaluations are missing":        empty("gate_evals"),
		"packets are missing":                 empty("packets"),
		"3 triggers and 0 decisions":          empty("decisions"),
		"is not for the manifest's run":       func(p *Runpack) { p.Manifest.Fields().TenantID++ },
		"scenario or namespace":               func(p *Runpack) { p.Manifest.Fields().ScenarioID = "q" },
		"does not list it as a gate_eval_log": func(p *Runpack) { p.Manifest.Fields().Artifacts = slices.Delete(p.Manifest.Fields().Artifacts, 2, 3) },
		"not a plain relative one":            func(p *Runpack) { p.Manifest.Fields().Artifacts[6].Path = "../outside" },
		"only v1":                             func(p *Runpack) { p.Manifest.Fields().ManifestVersion = "v2" },
		"has no anchor of type": func(p *Runpack) {
			p.Manifest.Fields().AnchorPolicy = &AnchorPolicy{[]ProviderAnchor{{"fake", AnchorRule{Type: "x"}}}}
		},
	} {
		pack := samplePack(t)
		forge(pack)
		if report := failed(Verify(rehashed(pack), VerifyOptions{})); report.Run != nil || !strings.Contains(strings.Join(report.Errors, "\n"), text) {
			t.Errorf("want a failure with %q, got %+v", text, report)
		}
	}
}

func TestGatesOfOneTriggerMustAgreeOnTheEvidence(t *testing.T) {
	spec := pipeline()
	spec.Stages[0].Gates = append(spec.Stages[0].Gates, Gate{GateID: "again", Requirement: Holds("ok")})
	const path = "artifacts/gate_evals.json"
	var pack *Runpack
	var spliced []json.RawMessage
	for i, answer := range []string{`1`, `2`} {
		e := started(t, Options{}, always(value(answer)), spec)
		next(t, e, "t", 1)
		pack = must(e.Export(t.Context(), "p", ExportRequest{RunKey: runKey, GeneratedAt: Logical(2)}))
		var gates []json.RawMessage
		check(json.Unmarshal(pack.Files[path], &gates))
		spliced = append(spliced, gates[i])
	}
	pack.Files[path] = must(json.Marshal(spliced))
	want(t, "errors", asJSON(failed(Verify(rehashed(pack), VerifyOptions{})).Errors), `["decision 1: condition \"ok\" has different evidence in two gates"]`)
}

// Canonical JSON writes 2.0 as 2, so the replay of an honest hold sees a match.
func TestReplayAcceptsEitherReadingOfANumber(t *testing.T) {
	for answer, kind := range map[string]OutcomeKind{`2.0`: OutcomeHold, `2`: OutcomeAdvance} {
		spec := pipeline()
		spec.Conditions[0].Comparator, spec.Conditions[0].Expected = InSet, []byte(`[2]`)
		e := started(t, Options{}, always(value(answer)), spec)
		want(t, answer, next(t, e, "t", 1).Decision.Outcome.Kind, kind)
		want(t, answer, must(e.Export(t.Context(), "p", ExportRequest{runKey, Logical(1), true})).Report.Status, ReportPass)
	}
}

func TestRunpackOnDisk(t *testing.T) {
	pack, dir, outside := samplePack(t), t.TempDir(), t.TempDir()
	check(pack.Write(dir, ""))
	check(pack.Write(dir, ""))
	report := must(VerifyDir(dir, VerifyOptions{RootHash: pack.Manifest.RootHash()}))
	want(t, "the run", fmt.Sprintln(report.Run.RunKey, report.Run.Status, len(report.Run.Decisions)), "{7 2 r} completed 3\n")
	_, err := VerifyDir(dir, VerifyOptions{RootHash: Digest(canon.Sum(nil))})
	wantErr(t, err, sign.ErrVerification, "not the expected")
	_, err = VerifyDir(dir, VerifyOptions{MaxFileBytes: 100})
	wantErr(t, err, canon.ErrLimit, "larger than 100 bytes")
	check(os.WriteFile(filepath.Join(dir, "artifacts", "packets.json"), []byte(`[]`), 0o600))
	want(t, "edited", asJSON(failed(VerifyDir(dir, VerifyOptions{})).Errors), `["artifacts/packets.json: its hash is not the one in the manifest"]`)

	check(os.WriteFile(filepath.Join(dir, "notes.txt"), []byte("mine"), 0o600))
	wantErr(t, pack.Write(dir, "notes.txt"), ErrRunpack, "in the way")
	wantErr(t, pack.Write(dir, "a/../../b"), ErrInvalid, "relative path")
	wantErr(t, pack.Write(dir, "artifacts/triggers.json"), ErrInvalid, "among the artifacts")
	linked := t.TempDir()
	if os.Symlink(outside, filepath.Join(linked, "artifacts")) == nil {
		wantErr(t, pack.Write(linked, ""), ErrRunpack, "")
		want(t, "files outside", len(must(os.ReadDir(outside))), 0)
	}
}

func FuzzVerify(f *testing.F) {
	sample := samplePack(f)
	for i, a := range sample.Manifest.Fields().Artifacts {
		f.Add(uint8(i), sample.Files[a.Path])
	}
	f.Fuzz(func(t *testing.T, file uint8, data []byte) {
		pack := Runpack{Manifest: sample.Manifest, Files: maps.Clone(sample.Files)}
		pack.Manifest.Fields().Artifacts = slices.Clone(pack.Manifest.Fields().Artifacts)
		pack.Files[pack.Manifest.Fields().Artifacts[file%7].Path] = data
		pack.Manifest.Fields().SpecHash = Digest(canon.Sum(pack.Files[pack.Manifest.Fields().Artifacts[0].Path]))
		report, err := Verify(rehashed(&pack), VerifyOptions{})
		want(t, "passes without errors", [2]bool{report.Status == ReportPass, len(report.Errors) == 0}, [2]bool{err == nil, err == nil})
	})
}
