package regress

import (
	"errors"
	"fmt"
	"iter"
	"path/filepath"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/contextspec"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/runpack"
)

// A trial is one fixture with its recording and its candidate.
type trial struct {
	Options
	fixture             *Fixture
	recorded, candidate *runpack.Runpack
	path                string     // of the candidate
	opened              *pack.Pack // the candidate's file, unless it is the recording
	// absent and unreadable say why there is no candidate.
	absent, unreadable error
}

func (t *trial) openCandidate() {
	var path string
	if t.Candidate != nil {
		path, t.absent = t.Candidate(*t.fixture)
	}
	if path == "" && tidy.Trim(t.fixture.CandidateRunpack) != "" {
		path = within(filepath.Dir(t.path), t.fixture.CandidateRunpack)
	}
	if path != "" && t.absent == nil && !isFile(path) {
		t.absent = fmt.Errorf("the candidate %s is not a file", path)
	}
	if t.absent != nil {
		t.candidate = nil
	} else if path != "" {
		t.path, t.candidate = path, nil
		// What a Guard records is a pack.
		if t.opened, t.unreadable = pack.OpenFile(path, pack.Options{Limits: t.Limits}); t.unreadable != nil {
			return
		}
		if t.candidate = t.opened.Runpack; t.candidate == nil {
			t.unreadable = fmt.Errorf("%s: a %s pack holds no run", path, t.opened.Report.PackType)
		}
	}
}

// A finding is a grade in the making. Its details are a free-form object on the wire.
type finding struct {
	failed  bool
	reasons []Reason
	says    []string
	context ContextClass
	details map[string]any
}

func (f *finding) fail(reason Reason, format string, args ...any) *finding {
	f.failed, f.reasons, f.says = true, append(f.reasons, reason), append(f.says, fmt.Sprintf(format, args...))
	return f
}

func (f *finding) pass(reason Reason) *finding {
	if !f.failed {
		f.reasons = append(f.reasons, reason)
	}
	return f
}

// broken is the finding of a grader that could not work.
func broken(reason Reason, err error) *finding {
	return (&finding{details: map[string]any{"error": strings.ToValidUTF8(err.Error(), "?")}}).fail(reason, "%v", err)
}

// noCandidate returns nil when there is one.
func (t *trial) noCandidate(unreadable Reason) *finding {
	switch {
	case t.absent != nil:
		return broken(CandidatePathInvalid, t.absent)
	case t.unreadable != nil:
		return broken(unreadable, t.unreadable)
	}
	return nil
}

func (t *trial) grades(withContext bool) (grades []Grade, err error) {
	findings := map[string]*finding{
		"schema_validation": t.gradeSchemas(), "expected_exit_code": t.gradeReplay(), "trajectory": t.gradeTrajectory(), "diff": t.gradeDiff(),
	}
	if withContext {
		findings["context_conformance"] = t.gradeContext()
	}
	for grader, f := range findings {
		g := Grade{
			Name: t.fixture.Name + "/" + grader, Status: Pass, ReasonCodes: tidy.Set(f.reasons),
			ContextConformance: f.context, explanation: strings.Join(f.says, "; "),
		}
		if f.failed {
			g.Status = Fail
		}
		f.details["fixture"], f.details["run_id"] = t.fixture.Name, t.fixture.RunID
		if g.Details, err = canon.Marshal(f.details); err != nil {
			return nil, fmt.Errorf("%s: %w", g.Name, err)
		}
		grades = append(grades, g)
	}
	slices.SortFunc(grades, func(a, b Grade) int { return strings.Compare(a.Name, b.Name) })
	return grades, nil
}

func (t *trial) gradeSchemas() *finding {
	run := t.recorded
	f := &finding{details: map[string]any{
		"missing_files": nil, "hash_mismatches": 0,
		"intent_records": run.Summary.Intents, "result_records": run.Summary.Results, "reference_receipts": run.Summary.Receipts,
	}}
	note := func(reason Reason, path string, err error) {
		if err != nil {
			f.fail(reason, "%s: %v", path, err)
		}
	}
	refs, err := run.Refs()
	if err == nil {
		err = checkHeader(refs.Header, runpack.RefsSchemaID)
	}
	note(RefsSchemaInvalid, runpack.RefsPath, err)
	note(RunSchemaInvalid, runpack.RunPath, checkHeader(run.Run.Header, runpack.RunSchemaID))
	note(IntentSchemaInvalid, runpack.IntentsPath, every(run.Intents(), func(in runpack.Intent) error { return checkHeader(in.Header, runpack.IntentSchemaID) }))
	note(ResultSchemaInvalid, runpack.ResultsPath, every(run.Results(), func(r runpack.Result) error { return checkHeader(r.Header, runpack.ResultSchemaID) }))
	return f
}

func checkHeader(h runpack.Header, schemaID string) error {
	return wire.CheckSchema(h.SchemaID, h.SchemaVersion, schemaID)
}

func every[T any](records iter.Seq2[T, error], check func(T) error) error {
	for record, err := range records {
		if err == nil {
			err = check(record)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// exitMissingResults is the exit code of a replay in which some call has no result.
const exitMissingResults = 2

func (t *trial) gradeReplay() *finding {
	replay, err := t.recorded.Replay()
	if err != nil {
		return broken(ReplayError, err)
	}
	want, got := t.fixture.ExpectedReplayExitCode, 0
	if len(replay.MissingResults) > 0 {
		got = exitMissingResults
	}
	f := &finding{details: map[string]any{"expected_exit_code": want, "actual_exit_code": got, "missing_results": replay.MissingResults}}
	if got != want {
		f.fail(UnexpectedExitCode, "the replay exits %d, want %d; %d calls have no result", got, want, len(replay.MissingResults))
	}
	return f
}

func (t *trial) gradeTrajectory() *finding {
	if f := t.noCandidate(CandidateRunpackInvalid); f != nil {
		return f
	}
	tools, verdicts, err := trajectory(t.candidate)
	if err != nil {
		return broken(CandidateRunpackInvalid, err)
	}
	f := &finding{details: map[string]any{"candidate_runpack": filepath.ToSlash(t.path)}}
	compareSequence(f, "tool", UnexpectedToolSequence, t.fixture.ExpectedToolSequence, tools)
	compareSequence(f, "verdict", UnexpectedVerdictSequence, t.fixture.ExpectedVerdictSequence, verdicts)
	if len(t.fixture.ExpectedToolSequence)+len(t.fixture.ExpectedVerdictSequence) == 0 {
		return f.pass(TrajectoryNotRequired)
	}
	return f.pass(TrajectoryMatch)
}

func compareSequence[S ~string](f *finding, kind string, reason Reason, want, got []S) {
	f.details["expected_"+kind+"_sequence"], f.details["actual_"+kind+"_sequence"] = want, got
	if len(want) == 0 || slices.Equal(want, got) {
		return
	}
	i := 0
	for i < min(len(want), len(got)) && want[i] == got[i] {
		i++
	}
	at := func(items []S) S {
		if i < len(items) {
			return items[i]
		}
		return "<missing>"
	}
	f.details[kind+"_sequence_mismatch_index"] = i
	f.details[kind+"_sequence_expected_at_mismatch"], f.details[kind+"_sequence_actual_at_mismatch"] = at(want), at(got)
	f.fail(reason, "%s %d is %q, want %q", kind, i+1, at(got), at(want))
}

func (t *trial) gradeDiff() *finding {
	if f := t.noCandidate(DiffError); f != nil {
		return f
	}
	d := new(runpack.Difference)
	if t.candidate != t.recorded {
		var err error
		if d, err = runpack.Diff(t.recorded, t.candidate, runpack.DiffOptions{}); err != nil {
			return broken(DiffError, err)
		}
	}
	changed := d.FilesChanged
	for path, differs := range map[string]bool{
		runpack.ManifestPath: d.ManifestChanged, runpack.IntentsPath: d.IntentsChanged, runpack.ResultsPath: d.ResultsChanged, runpack.RefsPath: d.RefsChanged,
	} {
		if differs {
			changed = append(changed, path)
		}
	}
	allowed := t.fixture.DiffAllowChangedFiles
	f := &finding{details: map[string]any{"candidate_runpack": filepath.ToSlash(t.path), "changed_files": tidy.Set(changed), "allowed_files": allowed}}
	if unexpected := slices.DeleteFunc(tidy.Set(changed), func(path string) bool { return tidy.Has(allowed, path) }); len(unexpected) > 0 {
		f.details["unexpected_files"] = unexpected
		f.fail(UnexpectedDiff, "the candidate differs in %s", strings.Join(unexpected, ", "))
	}
	return f
}

func (t *trial) gradeContext() *finding {
	f := t.noCandidate(CandidateRunpackInvalid)
	if f == nil {
		before, errBefore := t.recorded.Refs()
		after, errAfter := t.candidate.Refs()
		if errBefore == nil && errAfter == nil {
			return t.judgeContext(before, after)
		}
		f = broken(CandidateRunpackInvalid, errors.Join(errBefore, errAfter))
	}
	f.context = ContextMissing
	return f
}

func (t *trial) judgeContext(before, after *runpack.Refs) *finding {
	drift, want := before.Drift(after), t.fixture.ExpectedContextSetDigest
	f := &finding{context: ContextClass(drift), details: map[string]any{
		"candidate_runpack": filepath.ToSlash(t.path), "context_set_digest_fixture": before.ContextSetDigest, "context_set_digest_candidate": after.ContextSetDigest,
		"context_changed": drift != contextspec.DriftNone, "context_runtime_only": drift == contextspec.DriftRuntimeOnly,
	}}
	switch {
	case want != "" && after.ContextSetDigest != want && drift != contextspec.DriftRuntimeOnly:
		f.context = ContextSemantic
		return f.fail(ContextSetDigestMismatch, "the candidate's context_set_digest is %q, want %q", after.ContextSetDigest, want)
	case !t.ContextConformance && t.fixture.ContextConformance != ContextRequired && want == "":
		return f.pass(ContextNotRequired)
	case after.ContextSetDigest == "":
		f.context = ContextMissing
		return f.fail(ContextEvidenceMissing, "the candidate has no context_set_digest")
	case drift == contextspec.DriftSemantic:
		return f.fail(ContextSemanticDrift, "the candidate's refs differ in more than their times of retrieval")
	case drift == contextspec.DriftRuntimeOnly && !t.AllowContextRuntimeDrift && !t.fixture.AllowContextRuntimeDrift:
		return f.fail(ContextRuntimeDriftBlocked, "the candidate read the same context at other times")
	}
	return f.pass(ContextPass)
}
