package toolgate_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/runpack"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
)

// The samples were written by the first release. They are never written again:
// every later release must open them whole.
const samples = "session/testdata/v1"

func copyOfSamples(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS(samples)); err != nil {
		t.Fatal(err)
	}
	return dir
}

func (r *recording) summary(path string) (lines []string) {
	r.t.Helper()
	for c, err := range evidence.RecordedCalls(path, r.trust) {
		if err != nil {
			r.t.Fatal(err)
		}
		line := fmt.Sprint(c.Number, " ", c.Trace.ToolName, " ", c.Trace.Verdict, " ", c.ReasonCodes, " ", c.Raw.Args)
		if c.Result != nil {
			line += " " + string(c.Result.Status)
		}
		lines = append(lines, line)
	}
	return lines
}

func TestStoredEvidenceOpens(t *testing.T) {
	dir := copyOfSamples(t)
	r := startRecording(t, toolgate.Options{Dir: filepath.Join(dir, "evidence"), RawCapture: true, SegmentBytes: 1})
	want := []string{
		`1 read allow [may_read] {"path":"secret-1"} ok`,
		`2 read allow [may_read] {"path":"secret-2"} error`,
		`3 write block [default_block] {"n":9007199254740993}`,
		`4 read block [host_rule may_read] {"path":"secret-4"}`,
		`5 read allow [may_read] {"path":"secret-5"} ok`,
	}
	for _, path := range []string{r.dir, filepath.Join(dir, "seal.zip")} {
		if got := r.summary(path); !slices.Equal(got, want) {
			t.Errorf("%s holds %q", path, got)
		}
		if replay, err := toolgate.Replay(t.Context(), r.Policy(), evidence.RecordedCalls(path, r.trust)); err != nil || replay.Total != 5 || replay.ChangedCount != 0 {
			t.Errorf("replaying %s: %+v, %v", path, replay, err)
		}
	}
	old, err := evidence.VerifySeal(t.Context(), filepath.Join(dir, "seal.zip"), r.trust)
	if err != nil || old.Calls != 5 || len(old.Packs) != 2 {
		t.Fatalf("the seal: %+v, %v", old, err)
	}

	r.reads(1)
	if err := r.Close(); err != nil {
		t.Fatal(err)
	}
	if seal := r.seal(evidence.SealOptions{}); seal.Calls != 6 || seal.LogID != old.LogID {
		t.Errorf("the folder was not continued: %+v", seal)
	}
	chain, err := session.VerifyChain(filepath.Join(r.dir, "session_chain.json"), session.VerifyOptions{Options: runpack.Options{Keys: r.trust.Keys}})
	if err != nil || chain.CheckpointsChecked != 3 {
		t.Errorf("its checkpoints: %+v, %v", chain, err)
	}
}

func TestStoredJournalOpens(t *testing.T) {
	t.Chdir(filepath.Join(copyOfSamples(t), "journal"))
	private, public := testkit.Key(1)
	journal, err := session.Open("refund.jsonl", session.Options{})
	if err != nil {
		t.Fatal(err)
	}
	if e, err := journal.Append(session.Event{ToolName: "orders.close", Verdict: gate.Allow}); err != nil || e.Sequence != 4 {
		t.Fatalf("%+v, %v", e, err)
	}
	if c, err := journal.Checkpoint("part2.zip", session.CheckpointOptions{Signer: private}); err != nil || c.SequenceStart != 3 || c.SequenceEnd != 4 {
		t.Fatalf("%+v, %v", c, err)
	}
	chain, err := session.VerifyChain("refund_chain.json", session.VerifyOptions{Options: runpack.Options{Keys: sign.KeySet{public}, RequireSignature: true}})
	if err != nil || chain.CheckpointsChecked != 2 || chain.SessionID != "s1" {
		t.Errorf("%+v, %v", chain, err)
	}
}
