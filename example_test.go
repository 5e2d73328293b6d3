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

func ExampleGuard_Begin() {
	policy, _ := gate.ParsePolicy([]byte(`
default_verdict: block
rules: [{name: exports, effect: allow, match: {identities: [ann]}, rate_limit: {requests: 1, window: hour}}]`))
	guard, _ := toolgate.New(policy, toolgate.Options{Now: func() time.Time { return time.Unix(0, 0) }})
	defer guard.Close()
	stream := func(_ context.Context, args json.RawMessage) (json.RawMessage, error) { return args, nil }

	export := func(ctx context.Context, args json.RawMessage) (string, error) {
		ctx = toolgate.ContextWith(ctx, toolgate.WithIdentity("ann"), toolgate.WithSession("chat-7"))
		permit, err := guard.Begin(ctx, toolgate.Call{Tool: "export", Args: args})
		if denied, refused := toolgate.Refused(err); refused {
			return denied.Error(), nil // the words are for the model
		}
		if err != nil {
			return "", err
		}
		output, toolErr := stream(ctx, permit.Args())
		output, err = permit.End(ctx, output, toolErr)
		return string(output), err
	}
	for range 2 {
		fmt.Println(export(context.Background(), json.RawMessage(`{"table": "orders"}`)))
	}
	// Output:
	// {"table": "orders"} <nil>
	// toolgate: export: block (matched_rule_exports, rate_limit_exceeded): the limit of 1 per hour is used up until 1970-01-01T01:00:00Z <nil>
}
