package ziptest_test

import (
	"fmt"

	"github.com/toolgate/toolgate/internal/testkit/ziptest"
)

func Example() {
	good := ziptest.Files{"run.json": "{}", "refs.json": "{}"}
	fmt.Println(good.Without("refs.json").With("extra", "x"), len(good))
	// Output: map[extra:x run.json:{}] 2
}
