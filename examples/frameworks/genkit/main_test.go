package main

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/firebase/genkit/go/ai"
	"github.com/firebase/genkit/go/genkit"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/conformance"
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

func TestConformance(t *testing.T) {
	conformance.AdapterWith(t, connect, conformance.AdapterOptions{DecodesArguments: true})
}

func connect(t *testing.T, guard *toolgate.Guard, name string, fn toolgate.Tool) toolgate.Tool {
	g := genkit.Init(t.Context())
	tool := defineTool(g, guard, name, "", func(ctx context.Context, in map[string]any) (json.RawMessage, error) {
		args, err := json.Marshal(in)
		if err != nil {
			return nil, err
		}
		return fn(ctx, args)
	})
	return throughModel(&agent{genkit: g, model: defineScripted(g, relay(name)), tools: []ai.ToolRef{tool}, paused: folder(t.TempDir())})
}
