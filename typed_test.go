package toolgate_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/sign"
	"github.com/toolgate/toolgate/store"
)

const kitPolicy = `
default_verdict: block
tools: {open: {targets: [{arg: /path, kind: path, operation: read}]}}
rules:
  - {name: free, effect: allow, match: {tool_names: [free, open]}}
  - {name: ask, effect: require_approval, match: {tool_names: [ask]}}
  - {name: rehearsed, effect: dry_run, match: {tool_names: [rehearsed]}}
  - {name: never, effect: block, match: {tool_names: [never]}, message: Open a ticket instead.}
`

type payment struct {
	To    string `json:"to"`
	Cents int64  `json:"cents"`
}

func same[T any](_ context.Context, in T) (T, error) { return in, nil }

func passesUnchanged[T any](t *testing.T, g *toolgate.Guard, in T) {
	t.Helper()
	if out, err := toolgate.Func(g, "free", same[T])(t.Context(), in); err != nil || !reflect.DeepEqual(in, out) {
		t.Errorf("%#v came back as %#v, %v", in, out, err)
	}
}

func TestFuncKeepsValues(t *testing.T) {
	g := newRig(t, kitPolicy, toolgate.Options{}).Guard
	passesUnchanged(t, g, payment{"<a>", 9007199254740993})
	passesUnchanged(t, g, &payment{To: "b"})
	passesUnchanged(t, g, struct{ Wait time.Duration }{time.Second})
	passesUnchanged(t, g, map[string]any{"n": 1.5})
	passesUnchanged(t, g, map[string]any{"n": json.Number("9007199254740993")})
	passesUnchanged(t, g, json.RawMessage(` {"z": 1.50, "a": "<"}`))
}

func TestFuncRunsOnlyWhatWasJudged(t *testing.T) {
	g := newRig(t, kitPolicy, toolgate.Options{}).Guard
	edited := func(args string) (payment, error) {
		approver := toolgate.WithApprover(answering(modification("ann", args)))
		return toolgate.Func(g, "ask", same[payment], approver)(t.Context(), payment{"a", 900})
	}
	if out, err := edited(`{"cents":5}`); err != nil || out != (payment{Cents: 5}) {
		t.Errorf("after an edit: %v, %v", out, err)
	}
	if out, err := edited(`{"cents":5,"CENTS":900}`); err == nil {
		t.Errorf("an ambiguous edit ran as %v", out)
	}
	out, err := toolgate.Func(g, "never", same[payment])(t.Context(), payment{"a", 1})
	if _, refused := toolgate.Refused(err); !refused || out != (payment{}) {
		t.Errorf("a blocked call: %v, %v", out, err)
	}
}

func TestAdvise(t *testing.T) {
	r := newRig(t, kitPolicy, toolgate.Options{})
	pay := func(_ context.Context, args json.RawMessage) (payment, error) {
		return toolgate.DecodeArgs[payment](args)
	}
	call := func(g *toolgate.Guard, tool, args string, opts ...toolgate.CallOption) error {
		_, err := toolgate.Func(g, tool, pay, opts...)(t.Context(), json.RawMessage(args))
		return err
	}
	answered := func(state toolgate.ApprovalState) error {
		return call(r.Guard, "ask", "", toolgate.WithApprover(answering(toolgate.Answer{State: state})))
	}
	failing := func(cause error) error {
		_, err := toolgate.Func(r.Guard, "free", func(context.Context, payment) (int, error) { return 0, cause })(t.Context(), payment{})
		return err
	}
	down := &flakyStore{Store: store.NewMemory(store.Options{})}
	down.down.Store(true)
	storeless := newRig(t, kitPolicy, toolgate.Options{Store: down, PauseForApproval: true})
	unsigned := newRig(t, kitPolicy, toolgate.Options{Signer: moodySigner{sign.GenerateKey(), func() bool { return true }}})

	for name, c := range map[string]struct {
		err  error
		next toolgate.Step
		says string
	}{
		"no arguments":     {call(r.Guard, "free", ""), toolgate.Continue, ""},
		"blocked":          {call(r.Guard, "never", ""), toolgate.Continue, "Open a ticket instead."},
		"wrapped":          {fmt.Errorf("node: %w", call(r.Guard, "never", "")), toolgate.Continue, "Open a ticket instead."},
		"dry run":          {call(r.Guard, "rehearsed", ""), toolgate.Continue, "dry run"},
		"nobody to ask":    {call(r.Guard, "ask", ""), toolgate.Continue, "needs an approval"},
		"denied":           {answered(toolgate.ApprovalDenied), toolgate.Continue, "A person denied"},
		"expired":          {answered(toolgate.ApprovalExpired), toolgate.Continue, "expired"},
		"pending":          {answered(toolgate.ApprovalPending), toolgate.Pause, "pending"},
		"withheld":         {&toolgate.Withheld{Messages: []string{"Not yours."}}, toolgate.Continue, "did run"},
		"cut short":        {call(r.Guard, "free", `{"to":"a`), toolgate.Continue, "could not be read"},
		"cut, with a path": {call(r.Guard, "open", `{"path":"a`), toolgate.Continue, "could not be read"},
		"a bad path":       {call(r.Guard, "open", `{"path":"a\u0000"}`), toolgate.Continue, ""},
		"repeated key":     {call(r.Guard, "free", `{"to":"a","to":"b"}`), toolgate.Continue, "could not be read"},
		"no object":        {call(r.Guard, "free", `[1]`), toolgate.Continue, "could not be read"},
		"too deep":         {call(r.Guard, "free", `{"a":`+strings.Repeat("[", 5000)), toolgate.Continue, "could not be read"},
		"too large":        {call(r.Guard, "free", `{"a":"`+strings.Repeat("x", int(canon.DefaultMaxBytes))+`"}`), toolgate.Continue, "could not be read"},
		"no tool name":     {call(r.Guard, "", `{}`), toolgate.Continue, "could not be read"},
		"wrong type":       {call(r.Guard, "free", `{"cents":"many"}`), toolgate.Continue, "/cents"},
		"other case":       {call(r.Guard, "free", `{"CENTS":900}`), toolgate.Continue, "CENTS"},
		"host's mistake":   {call(r.Guard, "free", "", toolgate.WithIdentity("\xff")), toolgate.Fail, "failed"},
		"wait given up":    {answered(toolgate.ApprovalCancelled), toolgate.Fail, "nothing ran"},
		"store down":       {call(storeless.Guard, "ask", ""), toolgate.Fail, "nothing ran"},
		"signer down":      {call(unsigned.Guard, "free", ""), toolgate.Fail, "failed"},
		"tool's error":     {failing(io.EOF), toolgate.Fail, "failed"},
		"inner refusal":    {failing(call(r.Guard, "never", "")), toolgate.Fail, "may or may not"},
	} {
		advice := toolgate.Advise(c.err)
		if advice.Next != c.next || !strings.Contains(advice.Text, c.says) || strings.Contains(advice.Text, errSigner.Error()) {
			t.Errorf("%s: %.300v gives %s, %.300q", name, c.err, advice.Next, advice.Text)
		}
	}
	if err := failing(io.EOF); !errors.Is(err, io.EOF) {
		t.Errorf("the tool's error became %v", err)
	}
}

func TestAPausedCallResumesOnAnotherGuard(t *testing.T) {
	opts := toolgate.Options{Store: store.NewMemory(store.Options{}), PauseForApproval: true}
	pay := func(user string) (payment, toolgate.Advice) {
		r := newRig(t, kitPolicy, opts)
		defer r.Close()
		out, err := toolgate.Func(r.Guard, "ask", same[payment], toolgate.WithIdentity(user))(t.Context(), payment{"a", 900})
		return out, toolgate.Advise(err)
	}
	_, paused := pay("ann")
	if _, again := pay("ann"); paused.Next != toolgate.Pause || again != paused {
		t.Fatalf("%+v, and then %+v", paused, again)
	}
	request, err := newRig(t, kitPolicy, opts).Inbox().Resolve(t.Context(), paused.RequestID, approval("carol"))
	if err != nil || time.Until(request.Question.Deadline) < 23*time.Hour {
		t.Fatalf("%+v, %v", request, err)
	}
	if _, advice := pay("bob"); advice.Next != toolgate.Pause {
		t.Errorf("another user took the approval: %+v", advice)
	}
	if out, advice := pay("ann"); out.Cents != 900 {
		t.Errorf("after the approval: %+v", advice)
	}
	if _, advice := pay("ann"); advice.Next != toolgate.Pause {
		t.Errorf("the approval was used twice: %+v", advice)
	}

	opts.Approver = answering(approval("ann"))
	if _, err := toolgate.New(policyOf(t, kitPolicy), opts); err == nil {
		t.Error("the Approver was dropped in silence")
	}
}

func TestFuncAppliesRulesOnResults(t *testing.T) {
	g := newRig(t, "default_verdict: allow\nresult: {redact: {pointers: [/to], keys: [pin]}}", toolgate.Options{}).Guard
	type card struct {
		PIN int `json:"pin"`
	}
	if out, err := shownOf(t, g, payment{"a", 9007199254740993}); err != nil || out != (payment{"[REDACTED]", 9007199254740993}) {
		t.Errorf("a struct: %v, %v", out, err)
	}
	if out, err := shownOf(t, g, `{"to":"a"}`); err != nil || out != `{"to":"[REDACTED]"}` {
		t.Errorf("JSON in a string: %v, %v", out, err)
	}
	if out, err := shownOf(t, g, "plain"); err != nil || out != "plain" {
		t.Errorf("text: %v, %v", out, err)
	}
	if out, err := shownOf[any](t, g, card{1234}); err != nil || fmt.Sprint(out) != "map[pin:[REDACTED]]" {
		t.Errorf("any: %v, %v", out, err)
	}
	out, err := shownOf(t, g, card{1234})
	if _, withheld := errors.AsType[*toolgate.Withheld](err); !withheld || out.PIN != 0 {
		t.Errorf("a redacted number: %v, %v", out, err)
	}
}

func shownOf[Out any](t *testing.T, g *toolgate.Guard, out Out) (Out, error) {
	return toolgate.Func(g, "tool", func(context.Context, struct{}) (Out, error) { return out, nil })(t.Context(), struct{}{})
}

func ExampleFunc() {
	type Refund struct {
		Order string `json:"order"`
		Cents int64  `json:"cents"`
	}
	type Receipt string
	payBack := func(_ context.Context, r Refund) (Receipt, error) { return Receipt("refunded " + r.Order), nil }
	policy, _ := gate.ParsePolicy([]byte("default_verdict: require_approval"))
	guard, _ := toolgate.New(policy, toolgate.Options{PauseForApproval: true})
	defer guard.Close()

	var waitingFor string
	handle := func(ctx context.Context) {
		refund := toolgate.Func(guard, "refund", payBack) // func(context.Context, Refund) (Receipt, error)

		ctx = toolgate.ContextWith(ctx, toolgate.WithIdentity("ann"), toolgate.WithSession("chat-7"))
		receipt, err := refund(ctx, Refund{Order: "A1", Cents: 40000})
		switch advice := toolgate.Advise(err); {
		case err == nil:
			fmt.Println(receipt)
		case advice.Next == toolgate.Continue:
			fmt.Println(advice.Text) // the call's result, for the model
		case advice.Next == toolgate.Pause:
			waitingFor = advice.RequestID // save the conversation, and stop
		default:
			log.Fatal(err)
		}
	}

	ctx := context.Background()
	handle(ctx)
	_, err := guard.Inbox().Resolve(ctx, waitingFor, toolgate.Answer{State: toolgate.ApprovalGranted, By: "carol"})
	fmt.Println("approved:", err == nil)
	handle(ctx)
	// Output:
	// approved: true
	// refunded A1
}
