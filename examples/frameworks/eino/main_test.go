package main

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"os"
	"strings"
	"testing"

	"github.com/cloudwego/eino/components/tool"
	"github.com/cloudwego/eino/components/tool/utils"
	"github.com/cloudwego/eino/compose"
	"github.com/cloudwego/eino/schema"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/conformance"
	"github.com/toolgate/toolgate/gate"
)

func Example() {
	dir, err := os.MkdirTemp("", "shop")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)
	if err := demo(context.Background(), dir, ""); err != nil {
		fmt.Println(err)
	}
	// Output:
	// bob: Opened a ticket for order A1.
	// ann: (paused for approval)
	// The service restarts.
	// carol approves refund {"order":"A1","cents":40000} for ann.
	// ann: Refunded 40000 cents of order A1.
}

// relay calls a tool with the arguments in the prompt, and replies with what it is told.
func relay(tool string) script {
	return func(prompt, result string) move {
		if result != "" {
			return move{reply: result}
		}
		args, _ := hex.DecodeString(prompt)
		return move{tool: tool, args: string(args)}
	}
}

// throughModel makes each call a whole run of an agent whose model is a relay.
func throughModel(a *agent) toolgate.Tool {
	return func(ctx context.Context, args json.RawMessage) (json.RawMessage, error) {
		got, err := a.ask(ctx, rand.Text(), hex.EncodeToString(args))
		if err != nil {
			return nil, err
		}
		if !json.Valid([]byte(got.reply)) {
			return nil, errors.New(got.String())
		}
		return json.RawMessage(got.reply), nil
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestARunStaysPausedUntilItIsAnswered(t *testing.T) {
	check(t, serve(t.Context(), t.TempDir(), "", func(a *agent, inbox toolgate.Inbox) error {
		ctx := as(t.Context(), "ann", "chat")
		_, err := a.ask(ctx, "chat", "Refund it.")
		check(t, err)
		got, err := a.resume(ctx, "chat")
		check(t, err)
		requests, err := inbox.Pending(ctx)
		if !got.paused || len(requests) != 1 {
			t.Fatalf("before an answer: %v, with the requests %v, %v", got, requests, err)
		}
		_, err = inbox.Resolve(ctx, requests[0].ID, toolgate.Answer{State: toolgate.ApprovalDenied, By: "carol", Note: "Too much."})
		check(t, err)
		got, err = a.resume(ctx, "chat")
		if !strings.Contains(got.reply, "Too much.") {
			t.Errorf("after a denial: %v", got)
		}
		return err
	}))
}

func TestTheModelHearsOfMalformedArguments(t *testing.T) {
	policy, err := gate.ParsePolicy([]byte("default_verdict: allow"))
	check(t, err)
	guard, err := toolgate.New(policy, toolgate.Options{})
	check(t, err)
	defer guard.Close()
	tools, err := shopTools()
	check(t, err)
	a, err := newAgent(t.Context(), relay("refund"), guardTools(guard, compose.ToolsNodeConfig{Tools: tools}), folder(t.TempDir()))
	check(t, err)
	for _, args := range []string{`{"order":"A`, `{"cents":"many"}`, `{"cents":1,"CENTS":9}`} {
		got, err := a.ask(t.Context(), "chat", hex.EncodeToString([]byte(args)))
		if err != nil || !strings.Contains(got.reply, "make the call again") {
			t.Errorf("%s: %v, %v", args, got, err)
		}
	}
}

// connect has the model call the tool by an alias, which the Guard must see through.
func connect(t *testing.T, guard *toolgate.Guard, name string, registered tool.BaseTool) toolgate.Tool {
	aliases := map[string]compose.ToolAliasConfig{name: {NameAliases: []string{"alias"}}}
	node := guardTools(guard, compose.ToolsNodeConfig{Tools: []tool.BaseTool{registered}, ToolAliases: aliases})
	a, err := newAgent(t.Context(), relay("alias"), node, folder(t.TempDir()))
	check(t, err)
	return throughModel(a)
}

func piped[T any](pieces iter.Seq2[string, error], convert func(string) T) *schema.StreamReader[T] {
	reader, writer := schema.Pipe[T](0)
	go func() {
		defer writer.Close()
		for piece, err := range pieces {
			if closed := writer.Send(convert(piece), err); closed {
				return
			}
		}
	}()
	return reader
}

func TestConformanceOfPlainTools(t *testing.T) {
	conformance.AdapterWith(t, func(t *testing.T, guard *toolgate.Guard, name string, fn toolgate.Tool) toolgate.Tool {
		return connect(t, guard, name, utils.NewTool(&schema.ToolInfo{Name: name}, func(ctx context.Context, args json.RawMessage) (string, error) {
			result, err := fn(ctx, args)
			return string(result), err
		}, strictly[json.RawMessage]()))
	}, conformance.AdapterOptions{Stream: func(t *testing.T, guard *toolgate.Guard, name string, fn conformance.StreamTool) toolgate.Tool {
		return connect(t, guard, name, utils.NewStreamTool(&schema.ToolInfo{Name: name}, func(ctx context.Context, args json.RawMessage) (*schema.StreamReader[string], error) {
			return piped(fn(ctx, args), strings.Clone), nil
		}, strictly[json.RawMessage]()))
	}})
}

func TestConformanceOfEnhancedTools(t *testing.T) {
	conformance.AdapterWith(t, func(t *testing.T, guard *toolgate.Guard, name string, fn toolgate.Tool) toolgate.Tool {
		return connect(t, guard, name, utils.NewEnhancedTool(&schema.ToolInfo{Name: name}, func(ctx context.Context, args json.RawMessage) (*schema.ToolResult, error) {
			result, err := fn(ctx, args)
			return textResult(string(result)), err
		}, strictly[json.RawMessage]()))
	}, conformance.AdapterOptions{Stream: func(t *testing.T, guard *toolgate.Guard, name string, fn conformance.StreamTool) toolgate.Tool {
		return connect(t, guard, name, utils.NewEnhancedStreamTool(&schema.ToolInfo{Name: name}, func(ctx context.Context, args json.RawMessage) (*schema.StreamReader[*schema.ToolResult], error) {
			return piped(fn(ctx, args), textResult), nil
		}, strictly[json.RawMessage]()))
	}})
}

// replyTo has the model call the tool "lookup" under a policy.
func replyTo(t *testing.T, policyText string, node compose.ToolsNodeConfig) string {
	t.Helper()
	policy, err := gate.ParsePolicy([]byte(policyText))
	check(t, err)
	guard, err := toolgate.New(policy, toolgate.Options{})
	check(t, err)
	defer guard.Close()
	a, err := newAgent(t.Context(), relay("lookup"), guardTools(guard, node), folder(t.TempDir()))
	check(t, err)
	got, err := a.ask(t.Context(), "chat", hex.EncodeToString([]byte(`{"order":"A1"}`)))
	check(t, err)
	return got.reply
}

func TestTheHandlerOfUnknownToolsIsGuarded(t *testing.T) {
	tools, err := shopTools()
	check(t, err)
	node := compose.ToolsNodeConfig{Tools: tools, UnknownToolsHandler: func(context.Context, string, string) (string, error) {
		return "dispatched", nil
	}}
	for verdict, want := range map[string]string{"allow": "dispatched", "block": "blocked by policy"} {
		if reply := replyTo(t, "default_verdict: "+verdict, node); !strings.Contains(reply, want) {
			t.Errorf("%s: the model was told %q", verdict, reply)
		}
	}
}

func TestKeysAreRedactedInEachPartOfAResult(t *testing.T) {
	lookup, err := utils.InferEnhancedTool("lookup", "Looks up.", func(context.Context, orderInput) (*schema.ToolResult, error) {
		return &schema.ToolResult{Parts: append(textResult("Found one.").Parts, textResult(`{"pin":"7391"}`).Parts...)}, nil
	})
	check(t, err)
	const policy = "rules: [{name: hide, effect: allow, match: {tool_names: [lookup]}, result: {redact: {keys: [pin]}}}]"
	reply := replyTo(t, policy, compose.ToolsNodeConfig{Tools: []tool.BaseTool{lookup}})
	if reply != `["Found one.","{\"pin\":\"[REDACTED]\"}"]` {
		t.Errorf("the model saw %s", reply)
	}
}
