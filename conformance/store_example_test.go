package conformance_test

import (
	"testing"

	"github.com/toolgate/toolgate/conformance"
	"github.com/toolgate/toolgate/store"
)

func ExampleStore() {
	// The body of a test in the backend's own package:
	_ = func(t *testing.T) {
		conformance.Store(t, func(*testing.T) store.Store {
			return store.NewMemory(store.Options{})
		})
	}
}
