package sqlstore_test

import (
	"database/sql"
	"fmt"
	"time"

	"github.com/toolgate/toolgate/internal/sqlstore"
)

// A row that was written for an hour is read a minute later.
func Example() {
	const written = 1_000_000
	found := sqlstore.Snapshot{Now: written + time.Minute.Microseconds()}
	expires := sql.NullInt64{Int64: written + time.Hour.Microseconds(), Valid: true}
	found.Add([]byte("spent/42"), nil, expires)
	fmt.Println(found.Entries)
	// Output: [{spent/42 [] 59m0s}]
}
