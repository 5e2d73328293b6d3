package postgres_test

import (
	"context"
	"crypto"
	"encoding/json"
	"fmt"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence/postgres"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/sign"
)

// A replica records in the database at a URL. This one is mistyped, and the error
// does not repeat its password.
func Example() {
	policy, err := gate.ParsePolicy([]byte("default_verdict: allow"))
	if err == nil {
		err = runReplica(context.Background(), "postgres:/guard:secret@db/calls", policy, sign.GenerateKey())
	}
	fmt.Println(err)
	// Output: evidence: postgres URL: it must start with postgres:// or postgresql://
}

func runReplica(ctx context.Context, url string, policy *gate.Policy, key crypto.Signer) error {
	db, err := postgres.Open(ctx, url, postgres.Options{})
	if err != nil {
		return err
	}
	defer db.Close()
	guard, err := toolgate.New(policy, toolgate.Options{Signer: key, Recorder: db})
	if err != nil {
		return err
	}
	defer guard.Close()
	echo := func(_ context.Context, args json.RawMessage) (json.RawMessage, error) { return args, nil }
	_, err = guard.Do(ctx, toolgate.Call{Tool: "echo", Args: json.RawMessage(`{}`)}, echo)
	return err
}
