package postgres

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/conformance"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/internal/testkit/pgtest"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/store"
)

func TestRecording(t *testing.T) {
	cluster := pgtest.Start(t)
	for name, test := range map[string]func(*testing.T, string){
		"concurrent calls share commits": concurrentCallsShareCommits,
		"any name can be recorded":       anyNameCanBeRecorded,
		"a Guard's role only inserts":    guardsRoleOnlyInserts,
		"an open insert holds up nobody": openInsertHoldsUpNobody,
		"a busy pool holds up no call":   busyPoolHoldsUpNoCall,
		"a read-only session searches":   readOnlySessionSearches,
		"a taken id loses no record":     takenIDLosesNoRecord,
		"a cancelled call is skipped":    cancelledCallIsSkipped,
		"a newer format is refused":      newerFormatIsRefused,
		"a wrong password is not shown":  wrongPasswordIsNotShown,
	} {
		t.Run(name, func(t *testing.T) { test(t, cluster.FreshURL(t)) })
	}
	conformance.Recorder(t, func(t *testing.T) conformance.RecorderPlace {
		url := cluster.FreshURL(t)
		reader := openDB(t, url)
		return conformance.RecorderPlace{
			Open: func(ctx context.Context) (evidence.Recorder, error) {
				return Open(ctx, url, Options{Timeout: patience})
			},
			Calls:  reader.Calls,
			Policy: reader.Policy,
		}
	})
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

// asRole returns the URL for a new role with those grants, whose name stands for %[1]s.
func asRole(t *testing.T, url, role, grants string) string {
	t.Helper()
	_, schema, _ := strings.Cut(url, "search_path=")
	execute(t, connect(t, url), fmt.Sprintf(`CREATE ROLE %[1]s LOGIN PASSWORD 'secret'; GRANT USAGE ON SCHEMA %[2]s TO %[1]s;`+grants, role, schema))
	return withLogin(url, role+":secret")
}

func withLogin(url, login string) string {
	return regexp.MustCompile(`//.*@`).ReplaceAllLiteralString(url, "//"+login+"@")
}

func guardsRoleOnlyInserts(t *testing.T, url string) {
	owner := openDB(t, url)
	inserter := asRole(t, url, "inserter", `GRANT SELECT ON toolgate_log TO %[1]s; GRANT INSERT ON toolgate_records, toolgate_policies TO %[1]s`)
	for range 2 { // the second finds its policy there
		db := openDB(t, inserter)
		guard := newGuard(t, db, toolgate.Options{Profile: toolgate.Strict, Store: store.NewMemory(store.Options{})})
		check(t, do(t.Context(), guard, "read"))
		again := session.NewResult(1, session.Failed, nil, time.Now())
		again.LogID = db.ID()
		check(t, db.RecordResult(t.Context(), again))
	}
	wantCalls(t, owner, 2)

	reader := openDB(t, asRole(t, url, "reader", `GRANT SELECT ON ALL TABLES IN SCHEMA %[2]s TO %[1]s`))
	err := reader.RecordPolicy(t.Context(), canon.Sum(nil), nil)
	if err == nil || !strings.Contains(err.Error(), "needs INSERT on toolgate_records") {
		t.Errorf("a Guard would start with a role that only reads: %v", err)
	}
}

func openInsertHoldsUpNobody(t *testing.T, url string) {
	db := openDB(t, url)
	guard := newGuard(t, db, toolgate.Options{})
	check(t, do(t.Context(), guard, "read"))
	frozen := connect(t, url)
	execute(t, frozen, `BEGIN`)
	execute(t, frozen, fmt.Sprintf(copyCall, 1))
	check(t, db.withLock(t.Context(), func(*pgx.Conn) error {
		return do(t.Context(), newGuard(t, openDB(t, url), toolgate.Options{}), "read")
	}))
}

// Logical replication copies rows, and not the counter of their ids.
func takenIDLosesNoRecord(t *testing.T, url string) {
	guard := newGuard(t, openDB(t, url), toolgate.Options{})
	check(t, do(t.Context(), guard, "read"))
	execute(t, connect(t, url), `ALTER TABLE toolgate_records ALTER id RESTART`)
	if err := do(t.Context(), guard, "read"); !errors.Is(err, evidence.ErrUnavailable) {
		t.Errorf("got %v", err)
	}
}

func cancelledCallIsSkipped(t *testing.T, url string) {
	db := openDB(t, url)
	guard := newGuard(t, db, toolgate.Options{})
	holder := connect(t, url)
	execute(t, holder, `BEGIN; LOCK toolgate_records`)
	ctx, cancel := context.WithCancel(t.Context())
	outcome := make(chan error)
	go func() { outcome <- do(ctx, guard, "read") }()
	eventually(t, func() bool { return countRows(t, holder, `pg_locks WHERE NOT granted`) > 0 })
	cancel()
	if err := <-outcome; !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	execute(t, holder, `COMMIT`)
	check(t, db.Close())
	if status := wantCalls(t, openDB(t, url), 1)[0].Status(); status != session.StatusSkipped {
		t.Errorf("the call is %s", status)
	}
}

func newerFormatIsRefused(t *testing.T, url string) {
	openDB(t, url)
	execute(t, connect(t, url), `UPDATE toolgate_log SET version = 99`)
	if _, err := Open(t.Context(), url, Options{Timeout: patience}); !errors.Is(err, store.ErrVersion) {
		t.Errorf("got %v", err)
	}
}

func wrongPasswordIsNotShown(t *testing.T, url string) {
	_, err := Open(t.Context(), withLogin(url, "toolgate:hunter2"), Options{Timeout: patience})
	if err == nil || !strings.Contains(err.Error(), "password authentication failed") || strings.Contains(fmt.Sprintf("%+v %#v", err, err), "hunter2") {
		t.Errorf("got %v", err)
	}
}

func busyPoolHoldsUpNoCall(t *testing.T, url string) {
	db := openDB(t, url+"&pool_max_conns=1")
	guard := newGuard(t, db, toolgate.Options{})
	check(t, db.withLock(t.Context(), func(*pgx.Conn) error { return do(t.Context(), guard, "read") }))
}

// A standby's sessions are read-only too.
func readOnlySessionSearches(t *testing.T, url string) {
	check(t, do(t.Context(), newGuard(t, openDB(t, url), toolgate.Options{}), "read"))
	db := openDB(t, url+"&default_transaction_read_only=on")
	found := 0
	for _, err := range db.Calls(t.Context()) {
		check(t, err)
		found++
	}
	for _, err := range db.Search(t.Context(), evidence.Query{Tool: "read"}) {
		check(t, err)
		found++
	}
	if found != 2 {
		t.Errorf("Calls and Search found the call %d times", found)
	}
	err := do(t.Context(), newGuard(t, db, toolgate.Options{}), "read")
	if !errors.Is(err, evidence.ErrUnavailable) || !errors.Is(err, errReadOnly) {
		t.Errorf("a call got %v", err)
	}
}
