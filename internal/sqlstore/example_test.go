package sqlstore_test

import (
	"fmt"
	"time"

	"github.com/toolgate/toolgate/internal/sqlstore"
)

// A row that was written for an hour is read a minute later.
func Example() {
	const written = 1_000_000
	found := sqlstore.Snapshot{Now: written + time.Minute.Microseconds()}
	found.Add([]byte("spent/42"), nil, sqlstore.Expiry(written, time.Hour))
	fmt.Println(found.Entries)
	// Output: [{spent/42 [] 59m0s}]
}
