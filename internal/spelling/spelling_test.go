package spelling_test

import (
	"fmt"

	"github.com/toolgate/toolgate/internal/spelling"
)

func Example() {
	keys := []string{"name", "effect", "action", "tool_name", "tool_names", "target_kinds"}
	fmt.Println(spelling.Nearest("efect", keys), spelling.Nearest("Tool-Names", keys))
	// Output: effect tool_names
}
