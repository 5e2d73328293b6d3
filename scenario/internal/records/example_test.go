package records_test

import (
	"context"
	"fmt"
	"log"

	"github.com/toolgate/toolgate/scenario/internal/records"
	"github.com/toolgate/toolgate/store"
)

func Example() {
	ctx, s := context.Background(), store.NewMemory(store.Options{})
	prefix := records.Prefix("notes", 7)
	for _, id := range []string{"ab", "a/", "a"} {
		key := prefix + records.Part(id)
		if err := s.Update(ctx, []string{key}, func(tx *store.Tx) error { return records.Put(tx, key, id) }); err != nil {
			log.Panic(err)
		}
	}
	fmt.Println(records.Page[string](ctx, s, store.Query{Prefix: prefix, Limit: 2}, nil))
	// Output: [a a/] true <nil>
}
