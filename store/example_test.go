package store_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"strconv"
	"time"

	"github.com/toolgate/toolgate/store"
)

// A token is spent once, however many callers race for it.
func Example() {
	s := store.NewMemory(store.Options{})
	errSpent := errors.New("already spent")
	spend := func(key string) error {
		return s.Update(context.Background(), []string{key}, func(tx *store.Tx) error {
			if _, spent := tx.Get(key); spent {
				return errSpent
			}
			tx.Put(key, nil, time.Hour)
			return nil
		})
	}
	fmt.Println(spend("spent/42"))
	fmt.Println(spend("spent/42"))
	// Output:
	// <nil>
	// already spent
}

// A log grows by an entry whose key depends on the head that was read.
func ExampleAll() {
	ctx, s := context.Background(), store.NewMemory(store.Options{})
	for _, event := range []string{"started", "finished"} {
		err := s.Update(ctx, []string{"run/head"}, func(tx *store.Tx) (err error) {
			n := 0
			if head, ok := tx.Get("run/head"); ok {
				if n, err = strconv.Atoi(string(head.Value)); err != nil {
					return err
				}
			}
			tx.Put("run/head", []byte(strconv.Itoa(n+1)), store.Forever)
			tx.Put(fmt.Sprintf("run/log/%08d", n), []byte(event), store.Forever)
			return nil
		})
		if err != nil {
			log.Fatal(err)
		}
	}
	for entry, err := range store.All(ctx, s, "run/log/") {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%s %s\n", entry.Key, entry.Value)
	}
	// Output:
	// run/log/00000000 started
	// run/log/00000001 finished
}
