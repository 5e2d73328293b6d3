package toolgate_test

import (
	"context"
	"encoding/json"
	"fmt"
	"log"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/store"
)

func Example() {
	policy, err := gate.ParsePolicy([]byte(`
default_verdict: block
tools:
  write_file: {targets: [{arg: /path, kind: path, operation: write}]}
rules:
  - name: workspace
    effect: allow
    endpoint: {path_allowlist: [/workspace/**]}
`))
	if err != nil {
		log.Fatal(err)
	}
	guard, err := toolgate.New(policy, toolgate.Options{Workspace: "/workspace"})
	if err != nil {
		log.Fatal(err)
	}
	defer guard.Close()

	write := func(context.Context, json.RawMessage) (json.RawMessage, error) { return json.RawMessage(`"done"`), nil }
	for _, args := range []string{`{"path": "notes.txt"}`, `{"path": "../etc/passwd"}`} {
		result, err := guard.Do(context.Background(), toolgate.Call{Tool: "write_file", Args: json.RawMessage(args)}, write)
		fmt.Printf("%s|%v\n", result, err)
	}
	// Output:
	// "done"|<nil>
	// |toolgate: write_file: block (endpoint_constraint_violation, endpoint_path_not_allowlisted, matched_rule_workspace): a path lies outside /workspace/**
}

func ExampleInbox() {
	ctx := context.Background()
	policy, _ := gate.ParsePolicy([]byte("default_verdict: require_approval"))
	inbox := toolgate.Inbox{Store: store.NewMemory(store.Options{}), Wait: -1}
	guard, _ := toolgate.New(policy, toolgate.Options{Approver: inbox, ApprovalTimeout: time.Hour})
	defer guard.Close()
	pay := toolgate.Call{Tool: "pay", Args: json.RawMessage(`{"amount": 5}`)}

	d, _ := guard.DecideCall(ctx, pay)
	fmt.Println(d.Verdict, d.Approval.State)

	// With a shared store, this part may run in another process.
	pending, _ := inbox.Pending(ctx)
	_, _ = inbox.Resolve(ctx, pending[0].ID, toolgate.Answer{State: toolgate.ApprovalGranted, By: "ann"})

	d, _ = guard.DecideCall(ctx, pay)
	fmt.Println(d.Verdict, d.Trace().ApprovalTokenRef)
	// Output:
	// require_approval pending
	// allow answer:ann
}
