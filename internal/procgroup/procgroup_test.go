package procgroup_test

import (
	"fmt"

	"github.com/toolgate/toolgate/internal/procgroup"
)

func Example() {
	output := &procgroup.Buffer{Limit: 5}
	fmt.Fprint(output, "a flood of text")
	fmt.Println(string(output.Bytes()), output.Overflowed())
	// Output: a flo true
}
