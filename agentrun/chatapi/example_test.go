package chatapi_test

import (
	"context"
	"fmt"
	"os"

	"github.com/toolgate/toolgate/agentrun"
	"github.com/toolgate/toolgate/agentrun/chatapi"
	"github.com/toolgate/toolgate/internal/testkit/chattest"
)

func Example() {
	// A scripted server stands in for a model. For a real one, use chatapi.FromEnvironment.
	server := chattest.New(chattest.InOrder(
		chattest.Calling("write_file", `{"path":"hello.txt","content":"Hello"}`),
		chattest.Reply{Text: "It is written."},
	))
	defer server.Close()
	provider, err := chatapi.New(chatapi.Options{BaseURL: server.BaseURL(), Model: "small"})
	if err != nil {
		panic(err)
	}

	dir, _ := os.MkdirTemp("", "example")
	defer os.RemoveAll(dir)
	engine, err := agentrun.Open(dir, agentrun.Options{
		Roots:     []string{dir},
		Providers: map[agentrun.ProviderName]agentrun.Provider{agentrun.Custom: provider},
	})
	if err != nil {
		panic(err)
	}
	defer engine.Close()
	run, _ := engine.CreateRun(agentrun.RunSpec{})
	node, _ := engine.AddNode(run.ID, agentrun.NodeSpec{Label: "Writer", Provider: agentrun.Custom, RoleTemplate: "implementer"})
	_, _ = engine.Chat(run.ID, agentrun.ChatMessage{NodeID: node.ID, Content: "Write a greeting."})
	for event, err := range engine.Follow(context.Background(), run.ID, 0) {
		if err != nil {
			panic(err)
		}
		switch body := event.Body.(type) {
		case agentrun.ToolCompleted:
			fmt.Println(body.Decision.Verdict, "-", body.Result.Output)
		case agentrun.TextFinal:
			fmt.Println(body.Content)
			return
		}
	}
	// Output:
	// allow - wrote 5 bytes to hello.txt
	// It is written.
}
