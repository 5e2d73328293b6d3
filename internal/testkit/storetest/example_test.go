package storetest_test

import (
	"context"
	"fmt"

	"github.com/toolgate/toolgate/internal/testkit/storetest"
	"github.com/toolgate/toolgate/store"
)

func Example() {
	ctx, s := context.Background(), store.NewMemory(store.Options{})
	fmt.Println(storetest.Increment(ctx, s, "k"), storetest.Increment(ctx, s, "k"))
	e, _, err := s.Get(ctx, "k")
	fmt.Printf("%s %v\n", e.Value, err)
	// Output:
	// <nil> <nil>
	// 2 <nil>
}
