package sqlite

import (
	"database/sql"
	"path/filepath"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/internal/testkit/storetest"
	"github.com/toolgate/toolgate/store"
)

// A scan or a sort would make a call's cost grow with the store.
func TestStatementsWalkAnIndex(t *testing.T) {
	path := filepath.Join(t.TempDir(), "state.db")
	storetest.Open(Open).Must(t, path, store.Options{})
	db, err := sql.Open("sqlite", path)
	storetest.Check(t, err)
	defer db.Close()
	for _, query := range []string{scanSQL, getSQL(1), getSQL(2), deleteSQL, sweepSQL} {
		rows, err := db.Query("EXPLAIN QUERY PLAN "+query, []any{1, 1, 1}[:strings.Count(query, "?")]...)
		storetest.Check(t, err)
		var plan string
		for rows.Next() {
			var step string
			storetest.Check(t, rows.Scan(new(int), new(int), new(int), &step))
			plan += step + "\n"
		}
		if !strings.Contains(plan, "SEARCH toolgate_entries") || strings.Contains(plan, "SCAN toolgate_entries") || strings.Contains(plan, "TEMP B-TREE") {
			t.Errorf("%s\nis planned as\n%s", query, plan)
		}
	}
}
