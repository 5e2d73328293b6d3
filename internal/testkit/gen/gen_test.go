package gen_test

import (
	"encoding/json"
	"fmt"

	"pgregory.net/rapid"

	"github.com/toolgate/toolgate/internal/testkit/gen"
)

func Example() {
	text := rapid.Custom(gen.JSON).Example(1)
	fmt.Println(json.Valid([]byte(text)))
	// Output: true
}
