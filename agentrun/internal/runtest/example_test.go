package runtest_test

import (
	"fmt"

	"github.com/toolgate/toolgate/agentrun"
	"github.com/toolgate/toolgate/agentrun/internal/runtest"
)

func Example() {
	events := []agentrun.Event{{Body: agentrun.TextDelta{Delta: "a"}}, {Body: agentrun.TextDelta{Delta: "b"}}, {Body: agentrun.NodeHeartbeat{}}}
	fmt.Println(runtest.Last[agentrun.TextDelta](events).Delta)
	// Output: b
}
