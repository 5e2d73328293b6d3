package testkit_test

import (
	"fmt"

	"github.com/toolgate/toolgate/internal/testkit"
)

func Example() {
	fmt.Printf("% x\n", testkit.AsSaved([]byte("a\n"))["utf-16le"])
	// Output: ff fe 61 00 0d 00 0a 00
}
