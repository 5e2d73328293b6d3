package runpack_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"log"

	"github.com/toolgate/toolgate/runpack"
	"github.com/toolgate/toolgate/sign"
)

func Example() {
	key := sign.GenerateKey()
	draft, err := runpack.Record(runpack.Input{
		Run:     runpack.Run{Header: runpack.Header{RunID: "run_refund"}},
		Intents: []runpack.Intent{{IntentID: "1", ToolName: "refund", Args: json.RawMessage(`{"order":42}`)}},
		Results: []runpack.Result{{IntentID: "1", Status: runpack.StatusOK, Result: json.RawMessage(`{}`)}},
	}, runpack.RecordOptions{BuildOptions: runpack.BuildOptions{Signer: key}})
	if err != nil {
		log.Fatal(err)
	}
	var file bytes.Buffer
	if _, err := draft.WriteTo(&file); err != nil {
		log.Fatal(err)
	}

	public, _ := sign.PublicKey(key)
	run, err := runpack.Open(bytes.NewReader(file.Bytes()), int64(file.Len()), runpack.Options{Keys: sign.KeySet{public}})
	if err != nil {
		log.Fatal(err)
	}
	for call, err := range run.Intents() {
		fmt.Println(run.Report.SignatureStatus, call.ToolName, call.ArgsDigest[:8], len(call.Args), err)
	}
	// Output: verified refund 54985dc3 0 <nil>
}
