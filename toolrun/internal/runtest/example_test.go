package runtest_test

import (
	"fmt"

	"github.com/toolgate/toolgate/toolrun"
	"github.com/toolgate/toolgate/toolrun/internal/runtest"
)

func Example() {
	late := toolrun.Errorf(toolrun.CodeTimeout, "too slow").With("timeout", "5s")
	fmt.Println(runtest.Summary(toolrun.Response{Error: late}, "timeout"))
	// Output: timeout retryable 5s
}
