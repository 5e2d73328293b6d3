package evidence_test

import (
	"context"
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/sign"
)

func Example() {
	ctx := context.Background()
	dir := must(os.MkdirTemp("", "evidence"))
	defer os.RemoveAll(dir)
	public, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		panic(err)
	}

	// A Guard records two calls in a folder.
	policy := must(gate.ParsePolicy([]byte(`
default_verdict: block
rules: [{name: reads, effect: allow, match: {tool_names: [read]}}]`)))
	guard := must(toolgate.New(policy, toolgate.Options{Signer: key, Dir: dir}))
	defer guard.Close()
	echo := func(_ context.Context, args json.RawMessage) (json.RawMessage, error) { return args, nil }
	_, _ = guard.Do(ctx, toolgate.Call{Tool: "read"}, echo)
	_, _ = guard.Do(ctx, toolgate.Call{Tool: "delete"}, echo)

	// The folder becomes one signed file.
	file := filepath.Join(dir, "incident.zip")
	must(evidence.SealDir(ctx, dir, file, key, evidence.SealOptions{}))

	// An auditor needs only that file and the public key.
	trust := pack.Options{Keys: sign.KeySet{public}, RequireSignature: true}
	seal := must(evidence.VerifySeal(ctx, file, trust))
	fmt.Println(seal.Calls, "calls")
	for call, err := range evidence.RecordedCalls(file, trust) {
		if err != nil {
			panic(err)
		}
		fmt.Println(call.Trace.ToolName, call.Status())
	}
	// Output:
	// 2 calls
	// read ok
	// delete refused
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
