package statekey_test

import (
	"fmt"
	"strings"

	"github.com/toolgate/toolgate/internal/statekey"
)

func Example() {
	fmt.Println(statekey.Spent+statekey.Part("abc"), len(statekey.Part(strings.Repeat("x", 5000))))
	// Output: guard/v1/spent/abc 71
}
