package hook_test

import (
	"context"
	"fmt"
	"log"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/hook"
)

func Example() {
	policy, err := gate.ParsePolicy(gate.StarterCodingAgents.Text(""))
	if err != nil {
		log.Fatal(err)
	}
	guard, err := toolgate.New(policy, toolgate.Options{Workspace: "/srv/shop"})
	if err != nil {
		log.Fatal(err)
	}
	defer guard.Close()

	for _, line := range []string{"go test ./...", "git reset --hard"} {
		event := fmt.Appendf(nil, `{"sessionId": "s1", "cwd": "/srv/shop", "toolName": "bash", "toolArgs": {"command": %q}}`, line)
		answer, err := hook.Answer(context.Background(), guard, event, hook.Options{})
		if err != nil {
			fmt.Println(err) // and exit with 2
			return
		}
		fmt.Printf("%.27s\n", answer)
	}
	// Output:
	// {}
	// {"permissionDecision":"ask"
}
