package tidy_test

import (
	"fmt"

	"github.com/toolgate/toolgate/internal/tidy"
)

func Example() {
	fmt.Println(tidy.LowerSet([]string{" B", "a", "b", ""}))
	fmt.Println(tidy.Path(`\work\..\etc\`), tidy.Under("/repo-evil", "/repo"), tidy.Under("/repo/a", "/repo"), tidy.IsAbs("C:/x"))
	// Output:
	// [a b]
	// /etc false true true
}

func ExampleResembles() {
	for _, typed := range []string{"RunID", "rnu_id", "run_ids", "run_label"} {
		fmt.Print(tidy.Resembles(typed, "run_id"), " ")
	}
	// Output: true true true false
}
