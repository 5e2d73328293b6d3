package evidence_test

import (
	"context"
	"fmt"
	"os"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/sign"
)

func ExampleFiles() {
	ctx := context.Background()
	dir := must(os.MkdirTemp("", "evidence"))
	defer os.RemoveAll(dir)
	policy := must(gate.ParsePolicy([]byte("default_verdict: block")))
	guard := must(toolgate.New(policy, toolgate.Options{Signer: sign.GenerateKey(), Dir: dir}))
	defer guard.Close()
	must(guard.DecideCall(ctx, toolgate.Call{Tool: "refund"}, toolgate.WithIdentity("kim")))
	must(guard.DecideCall(ctx, toolgate.Call{Tool: "delete"}, toolgate.WithIdentity("lee")))

	calls := evidence.Files{Path: dir}
	blocked := evidence.Query{Identity: "kim", Verdict: gate.Block, Since: time.Now().Add(-24 * time.Hour)}
	for call, err := range calls.Search(ctx, blocked) {
		if err != nil {
			panic(err)
		}
		fmt.Println(call.Tool, call.Status)
	}
	// Output: refund refused
}
