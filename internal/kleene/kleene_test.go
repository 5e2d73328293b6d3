package kleene_test

import (
	"fmt"

	"github.com/toolgate/toolgate/internal/kleene"
)

func Example() {
	fmt.Println(kleene.Unknown.And(kleene.False) == kleene.False, kleene.Unknown.Or(kleene.False) == kleene.Unknown, kleene.True.Not() == kleene.False)
	// Output: true true true
}
