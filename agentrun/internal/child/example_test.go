package child_test

import (
	"context"
	"fmt"
	"os"
	"slices"

	"github.com/toolgate/toolgate/agentrun/internal/child"
)

func Example() {
	_ = os.Setenv("EXAMPLE_TOKEN", "the host's")
	defer os.Unsetenv("EXAMPLE_TOKEN")
	cmd := child.Command(context.Background(), ".", []string{"GIVEN=1"}, "agent")
	fmt.Println(slices.Contains(cmd.Env, "GIVEN=1"), slices.Contains(cmd.Env, "EXAMPLE_TOKEN=the host's"))
	// Output: true false
}
