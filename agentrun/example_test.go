package agentrun_test

import (
	"context"
	"fmt"
	"os"

	"github.com/toolgate/toolgate/agentrun"
)

func Example() {
	dir, _ := os.MkdirTemp("", "example")
	defer os.RemoveAll(dir)
	agent := agentrun.ProviderFunc(func(context.Context, *agentrun.Turn) (string, error) {
		return "Here is a note.\n" + agentrun.CallLine("write_file", map[string]string{"path": "note.txt", "content": "hello"}), nil
	})
	engine, err := agentrun.Open(dir+"/data", agentrun.Options{
		Roots: []string{dir}, Providers: map[agentrun.ProviderName]agentrun.Provider{agentrun.Custom: agent},
	})
	if err != nil {
		panic(err)
	}
	defer engine.Close()

	run, _ := engine.CreateRun(agentrun.RunSpec{})
	node, _ := engine.AddNode(run.ID, agentrun.NodeSpec{
		Label: "Writer", Provider: agentrun.Custom, RoleTemplate: "implementer",
		Permissions: agentrun.PermissionsSpec{CLIPermissionsMode: agentrun.Gated},
	})
	_, _ = engine.Chat(run.ID, agentrun.ChatMessage{NodeID: node.ID, Content: "Write a note."})

	for event, err := range engine.Follow(context.Background(), run.ID, 0) {
		if err != nil {
			break
		}
		switch body := event.Body.(type) {
		case agentrun.ApprovalRequested:
			fmt.Println("asked about", body.Tool.Name)
			_ = engine.Resolve(run.ID, body.ApprovalID, agentrun.Resolution{Status: agentrun.Approved})
		case agentrun.ToolCompleted:
			fmt.Println(body.Decision.Verdict, "-", body.Result.Output)
		case agentrun.TextFinal:
			fmt.Println(body.Content)
			return
		}
	}
	// Output:
	// asked about write_file
	// allow - wrote 5 bytes to note.txt
	// Here is a note.
}
