package postgres

import (
	"strings"
	"sync"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/internal/testkit/pgtest"
)

func TestRecording(t *testing.T) {
	cluster := pgtest.Start(t)
	for name, test := range map[string]func(*testing.T, string){
		"concurrent calls share commits": concurrentCallsShareCommits,
		"any name can be recorded":       anyNameCanBeRecorded,
	} {
		t.Run(name, func(t *testing.T) { test(t, cluster.FreshURL(t)) })
	}
}

func concurrentCallsShareCommits(t *testing.T, url string) {
	guard := newGuard(t, openDB(t, url), toolgate.Options{})
	var callers sync.WaitGroup
	for range 64 {
		callers.Go(func() {
			for range 4 {
				if err := do(t.Context(), guard, "read"); err != nil {
					t.Error(err)
				}
			}
		})
	}
	callers.Wait()

	conn := connect(t, url)
	calls := countRows(t, conn, `toolgate_records WHERE NOT is_result AND tool = 'read' AND verdict = 'allow' AND call_id = event_id`)
	results := countRows(t, conn, `toolgate_records WHERE is_result`)
	commits := countRows(t, conn, `(SELECT DISTINCT xmin::text FROM toolgate_records) commits`)
	if calls != 256 || results != 256 || commits >= 512 {
		t.Errorf("%d calls and %d results in %d commits", calls, results, commits)
	}
	if n := countRows(t, conn, `toolgate_policies`); n != 1 {
		t.Errorf("%d policies are kept", n)
	}
}

func anyNameCanBeRecorded(t *testing.T, url string) {
	guard := newGuard(t, openDB(t, url), toolgate.Options{})
	conn := connect(t, url)
	for _, name := range []string{"o'brien\"; --", "nul\x00byte", "{a,b}\\", "NULL", "żółć", strings.Repeat("long", 4000)} {
		_ = do(t.Context(), guard, "read", toolgate.WithIdentity(name), toolgate.WithSession(name))
		var found int
		check(t, conn.QueryRow(t.Context(), `SELECT count(*) FROM toolgate_records WHERE identity = $1 AND session = $1`, searchKey(name)).Scan(&found))
		if found != 1 {
			t.Errorf("%.20q: %d records", name, found)
		}
	}
}
