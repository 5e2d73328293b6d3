package postgres

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/internal/testkit/pgtest"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/store"
)

func TestNumbering(t *testing.T) {
	cluster := pgtest.Start(t)
	for name, test := range map[string]func(*testing.T, string){
		"a record that commits late is numbered": lateCommitIsNumbered,
		"numberers and replicas run at once":     numberersAndReplicasRunAtOnce,
		"settled records are not read again":     settledRecordsAreNotReadAgain,
		"an ending finds its call in any page":   endingFindsItsCall,
		"a bad row gets no place":                badRowGetsNoPlace,
		"the stored sample goes on":              version1SampleGoesOn,
	} {
		t.Run(name, func(t *testing.T) { test(t, cluster.FreshURL(t)) })
	}
	t.Run("with no prepared statements, as behind a pooler", func(t *testing.T) {
		endingFindsItsCall(t, cluster.FreshURL(t)+"&default_query_exec_mode=exec")
	})
	for _, change := range []string{
		`UPDATE toolgate_records SET record = replace(record, 'agent', 'other') WHERE id = 3`,
		`UPDATE toolgate_records SET record = replace(record, '"ok"', '"error"') WHERE id = 4`,
		`UPDATE toolgate_records SET identity = 'other' WHERE id = 3`,
		`UPDATE toolgate_records SET at = at - interval '1 day' WHERE id = 3`,
		`UPDATE toolgate_records SET number = 99 WHERE id = 4`,
		`UPDATE toolgate_order SET ends = 1 WHERE position = 3`,
		`UPDATE toolgate_segments SET header = replace(header, '2.0.0', '2.0.1') WHERE index = 2`,
		`DELETE FROM toolgate_records WHERE id = 3`,
		`DELETE FROM toolgate_records WHERE id = 6`,
		`DELETE FROM toolgate_order WHERE position = 2`,
		`DELETE FROM toolgate_order WHERE position >= 3`,
		`DELETE FROM toolgate_segments WHERE index = 2`,
		`DELETE FROM toolgate_segments WHERE index = 3`,
	} {
		t.Run(change, func(t *testing.T) { changeIsFound(t, cluster.FreshURL(t), change) })
	}
}

// readLog numbers the records, and reads them as any call log is read.
func readLog(t *testing.T, db *DB) (calls []*session.Call, err error) {
	t.Helper()
	segments, err := db.Segments(t.Context(), 0)
	if err != nil {
		return nil, err
	}
	_, err = session.NewReader(segments, nil).Read(len(segments), func(c *session.Call) error {
		calls = append(calls, c)
		return nil
	})
	return calls, err
}

func wantCalls(t *testing.T, db *DB, want int) []*session.Call {
	t.Helper()
	calls, err := readLog(t, db)
	check(t, err)
	if len(calls) != want {
		t.Fatalf("the log has %d calls, want %d", len(calls), want)
	}
	return calls
}

// copyCall inserts the first call again, as another writer's, that many times.
const copyCall = `INSERT INTO toolgate_records (writer, number, is_result, at, record, event_id, call_id, tool, identity, session, server, verdict)
	SELECT 'copy', n, is_result, at, record, event_id, call_id, tool, identity, session, server, verdict
	FROM toolgate_records, generate_series(1, %d) n WHERE id = 1`

func lateCommitIsNumbered(t *testing.T, url string) {
	db := openDB(t, url)
	guard := newGuard(t, db, toolgate.Options{})
	check(t, do(t.Context(), guard, "read"))
	slow := connect(t, url)
	execute(t, slow, `BEGIN`)
	execute(t, slow, fmt.Sprintf(copyCall, 1))
	check(t, do(t.Context(), guard, "read"))
	wantCalls(t, db, 2)
	wantCalls(t, db, 2)

	execute(t, slow, `COMMIT`)
	calls := wantCalls(t, db, 3)
	if calls[2].Trace.EventID != calls[0].Trace.EventID {
		t.Error("the late record is not the last")
	}
	if countRows(t, slow, `toolgate_settled WHERE record_id = 5`) != 1 {
		t.Error("the ids were not settled once the insert had ended")
	}
}

func numberersAndReplicasRunAtOnce(t *testing.T, url string) {
	var all sync.WaitGroup
	for range 3 {
		db := openDB(t, url)
		db.segmentBytes = 20_000
		guard := newGuard(t, db, toolgate.Options{})
		for range 4 {
			all.Go(func() {
				for i := range 20 {
					err := do(t.Context(), guard, "read")
					if err == nil && i%5 == 0 {
						err = db.number(t.Context())
					}
					if err != nil {
						t.Error(err)
					}
				}
			})
		}
	}
	all.Wait()
	for _, c := range wantCalls(t, openDB(t, url), 240) {
		if c.Status() != session.StatusOK || c.Result.EventID != c.Trace.EventID {
			t.Fatalf("call %d has the result %+v", c.Number, c.Result)
		}
	}
}

func settledRecordsAreNotReadAgain(t *testing.T, url string) {
	db := openDB(t, url+"&pool_max_conns=1")
	guard := newGuard(t, db, toolgate.Options{})
	check(t, do(t.Context(), guard, "read"))
	check(t, db.number(t.Context())) // its plans are made for tiny tables
	execute(t, connect(t, url), fmt.Sprintf(copyCall, pageRecords+500))
	check(t, db.number(t.Context()))

	before := rowsRead(t, db)
	check(t, do(t.Context(), guard, "read"))
	check(t, db.number(t.Context()))
	if read := rowsRead(t, db) - before; read < 2 || read > 50 {
		t.Errorf("numbering two records read %d rows", read)
	}
}

// rowsRead counts what has been read of the tables and their indexes. db has one connection.
func rowsRead(t *testing.T, db *DB) (n int) {
	t.Helper()
	check(t, db.withConn(t.Context(), func(conn *pgx.Conn) error {
		if _, err := conn.Exec(t.Context(), `SELECT pg_stat_force_next_flush()`); err != nil {
			return err
		}
		return conn.QueryRow(t.Context(), `SELECT (SELECT sum(seq_tup_read) FROM pg_stat_user_tables WHERE schemaname = current_schema())
			+ (SELECT sum(idx_tup_read) FROM pg_stat_user_indexes WHERE schemaname = current_schema())`).Scan(&n)
	}))
	return n
}

func endingFindsItsCall(t *testing.T, url string) {
	shared := store.NewMemory(store.Options{})
	db := openDB(t, url)
	db.segmentBytes = 1
	first := newGuard(t, db, toolgate.Options{Store: shared})
	check(t, do(t.Context(), newGuard(t, openDB(t, url), toolgate.Options{}), "read"))
	permit, err := first.Begin(t.Context(), callOf("read"))
	check(t, err)
	id, err := permit.Detach(t.Context())
	check(t, err)
	check(t, do(t.Context(), first, "read"))
	if status := wantCalls(t, db, 3)[1].Status(); status != session.StatusUnknown {
		t.Errorf("the open call is %s", status)
	}

	resumed, err := newGuard(t, openDB(t, url), toolgate.Options{Store: shared}).Resume(t.Context(), id)
	check(t, err)
	_, _ = resumed.End(t.Context(), nil, errors.New("it broke"))
	var got []session.CallStatus
	for _, c := range wantCalls(t, db, 3) {
		got = append(got, c.Status())
	}
	for c, err := range db.Calls(t.Context()) {
		check(t, err)
		got = append(got, c.Status())
	}
	if fmt.Sprint(got) != "[ok error ok ok error ok]" {
		t.Errorf("got %v", got)
	}
}

func badRowGetsNoPlace(t *testing.T, url string) {
	db := openDB(t, url)
	check(t, do(t.Context(), newGuard(t, db, toolgate.Options{}), "read"))
	conn := connect(t, url)
	execute(t, conn, `INSERT INTO toolgate_records (writer, number, is_result, at, record) VALUES ('stray', 1, false, now(), '{"call":{}}')`)
	_, err := readLog(t, db)
	if !errors.Is(err, session.ErrDamaged) || !strings.Contains(err.Error(), "id 3") {
		t.Fatalf("got %v", err)
	}
	execute(t, conn, `DELETE FROM toolgate_records WHERE id = 3`)
	wantCalls(t, db, 1)
}

func changeIsFound(t *testing.T, url, change string) {
	db := openDB(t, url)
	db.segmentBytes = 1
	guard := newGuard(t, db, toolgate.Options{})
	for range 3 {
		check(t, do(t.Context(), guard, "read"))
	}
	wantCalls(t, db, 3)
	execute(t, connect(t, url), change)
	if _, err := readLog(t, db); !errors.Is(err, session.ErrDamaged) {
		t.Errorf("got %v", err)
	}
}
