package evidence_test

import (
	"bytes"
	"os"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/internal/testkit/witnesstest"
	"github.com/toolgate/toolgate/pack"
)

// The sample is never written again. It has three calls, of which the first was pruned.
func TestStoredTreeOpens(t *testing.T) {
	const sample = "testdata/v2/tree/"
	trust := must(evidence.LoadTrust(sample + "trust.txt"))
	file := must(os.ReadFile(sample + "call.tlog-proof"))
	proof := must(trust.VerifyProof(file))
	if proof.Index != 2 || proof.Call.Number != 2 || proof.Checkpoint.Size != 6 || len(proof.Checkpoint.Witnesses) != 1 {
		t.Errorf("%+v, %+v", proof, proof.Checkpoint)
	}
	seal := must(evidence.VerifySeal(t.Context(), sample+"seal.zip", pack.Options{Keys: trust.Keys()}))
	if err := trust.VerifySeal(seal); err != nil || seal.RecordsBefore != 2 || seal.Checkpoint.Note != proof.Checkpoint.Note {
		t.Errorf("%+v, %v", seal, err)
	}

	r := startRecording(t, toolgate.Options{Dir: copyOf(t, sample+"evidence")})
	opts := witnessed(t, 1, witnesstest.New("witness.example"))
	if again := must(r.tree().Prove(t.Context(), proof.Call.Trace.EventID, opts)); !bytes.Equal(again.File, file) {
		t.Errorf("the proof is now\n%s", again.File)
	}
	must(r.tree().Checkpoint(t.Context(), opts)) // so that the witness knows the stored tree
	r.reads(1)
	if endings := checkProofs(t, r.dir, opts); endings != 3 {
		t.Errorf("%d endings were proven", endings)
	}
}
