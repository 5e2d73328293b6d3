package evidence_test

import (
	"context"
	"encoding/json"
	"fmt"
	"os"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/sign"
)

func ExampleTree_Prove() {
	ctx, key := context.Background(), sign.GenerateKey()
	dir := must(os.MkdirTemp("", "evidence"))
	defer os.RemoveAll(dir)
	guard := must(toolgate.New(must(gate.ParsePolicy([]byte("default_verdict: block"))), toolgate.Options{Signer: key, Dir: dir}))
	defer guard.Close()
	decision := must(guard.DecideCall(ctx, toolgate.Call{Tool: "refund", Args: json.RawMessage(`{}`)}))

	opts := evidence.CheckpointOptions{Signer: key, Origin: "example.com/agents"}
	made := must(evidence.FolderTree(dir).Prove(ctx, decision.CallID, opts))

	// The auditor needs the proof's file, and a trust file that names the log.
	trust := must(evidence.ParseTrust([]byte("log " + made.Checkpoint.VKey + "\nquorum none\n")))
	proof := must(trust.VerifyProof(made.File))
	fmt.Println(proof.Checkpoint.Origin, proof.Call.Trace.ToolName, proof.Call.Trace.Verdict)
	// Output: example.com/agents refund block
}
