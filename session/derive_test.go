package session

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/runpack"
)

// appendApart adds each call as a process of its own would, in a segment of its own.
func appendApart(t *testing.T, dir string, calls int) (warnings []error) {
	t.Helper()
	for range calls {
		l := openLog(t, dir, LogOptions{SegmentBytes: 1, NoSync: true, Warn: func(err error) { warnings = append(warnings, err) }})
		must(l.Append(newCall("")))
		check(t, l.Close())
	}
	return warnings
}

func TestCheckpointsGoOnPastPrunedSegments(t *testing.T) {
	dir := t.TempDir()
	appendApart(t, dir, 2)
	// While the journal cannot be opened, the checkpoints fall behind as after a crash.
	journal := filepath.Join(dir, "session.jsonl")
	check(t, errors.Join(os.Rename(journal, journal+".aside"), os.Mkdir(journal, 0o700)))
	if warnings := appendApart(t, dir, 2); len(warnings) != 2 {
		t.Errorf("warnings: %v", warnings)
	}
	check(t, errors.Join(os.Remove(journal), os.Rename(journal+".aside", journal)))
	for index := 1; index <= 3; index++ {
		check(t, os.Remove(folder(dir).segment(index)))
	}
	check(t, folder(dir).setNewest(1)) // a hint that lagged

	check(t, errors.Join(appendApart(t, dir, 2)...))
	report := must(VerifyChain(filepath.Join(dir, "session_chain.json"), VerifyOptions{}))
	want := []string{"call_1 session_event", "call_4 session_gap", "call_5 session_event"}
	if len(report.Runpacks) != len(want) {
		t.Fatalf("%+v", report)
	}
	for i, path := range report.Runpacks {
		run := must(runpack.OpenFile(path, runpack.Options{}))
		for first, err := range run.Timeline() {
			if got := must(run.Inspect()).Entries[0].IntentID + " " + must(first, err).Event; got != want[i] {
				t.Errorf("got %q, want %q", got, want[i])
			}
			break
		}
		check(t, run.Close())
	}
}

func TestAHintThatCannotBeWrittenFailsNoCall(t *testing.T) {
	dir := t.TempDir()
	check(t, os.MkdirAll(filepath.Join(folder(dir).hint(), "in the way"), 0o700))
	warnings := appendApart(t, dir, 2)
	if calls := must(readLog(dir)); len(calls) != 2 || len(warnings) == 0 {
		t.Errorf("%d calls, warnings %v", len(calls), warnings)
	}
}

func TestChainFileGrowsInPlace(t *testing.T) {
	dir := t.TempDir()
	chain := filepath.Join(dir, "session_chain.json")
	appendApart(t, dir, 2)
	// An open file keeps its identity from being given to another.
	held := must(os.Open(chain))
	appendApart(t, dir, 3)
	if !os.SameFile(must(held.Stat()), must(os.Stat(chain))) {
		t.Error("the chain was written anew")
	}
	check(t, held.Close())
	whole := filepath.Join(t.TempDir(), "whole.json")
	check(t, must(scanFile(filepath.Join(dir, "session.jsonl"), nil)).chain().save(whole))
	if !bytes.Equal(must(os.ReadFile(chain)), must(os.ReadFile(whole))) {
		t.Error("the chain is not what writing it at once gives")
	}

	edit(t, chain, func(text []byte) []byte { return text[:len(text)-100] })
	if _, err := VerifyChain(chain, VerifyOptions{}); err == nil {
		t.Error("a cut chain verifies")
	}
	check(t, markBehind(chain))
	if report := must(VerifyChain(chain, VerifyOptions{})); report.CheckpointsChecked != 4 {
		t.Errorf("torn by a crash: %+v", report)
	}
	check(t, errors.Join(appendApart(t, dir, 1)...))
	if len(must(LoadChain(chain)).Checkpoints) != 5 || isBehind(chain) {
		t.Error("the chain was not mended")
	}
}

func TestNoSessionWritesOverAnother(t *testing.T) {
	dir := t.TempDir()
	var journals []*Journal
	for _, id := range []string{"a", "b"} {
		j := must(Start(filepath.Join(dir, id+".jsonl"), id, "run_"+id, Options{}))
		must(j.Append(Event{ToolName: "read", Verdict: gate.Allow}))
		journals = append(journals, j)
	}
	out := filepath.Join(dir, "part1.zip")
	must(journals[0].Checkpoint(out, CheckpointOptions{}))
	if _, err := journals[1].Checkpoint(out, CheckpointOptions{}); !errors.Is(err, fs.ErrExist) {
		t.Errorf("over its checkpoint: %v", err)
	}
	if _, err := journals[1].Compact(CompactOptions{Out: filepath.Join(dir, "a.jsonl")}); !errors.Is(err, fs.ErrExist) {
		t.Errorf("over its journal: %v", err)
	}
}
