package postgres

import (
	"context"
	"encoding/json"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/sign"
)

// testPolicy allows the tool "read", and blocks the rest.
const testPolicy = `# Reading is harmless.
default_verdict: block
rules:
  - {name: reads, effect: allow, match: {tool_names: [read]}}
`

// patience is a timeout that a loaded machine stays within.
const patience = time.Minute

var testKey = sign.GenerateKey()

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// openDB returns a DB that is closed when the test ends.
func openDB(t testing.TB, url string) *DB {
	t.Helper()
	db, err := Open(t.Context(), url, Options{Timeout: patience})
	check(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

// newGuard returns a Guard with testPolicy and testKey that records in db.
func newGuard(t testing.TB, db *DB, opts toolgate.Options) *toolgate.Guard {
	t.Helper()
	policy, err := gate.ParsePolicy([]byte(testPolicy))
	check(t, err)
	opts.Signer = testKey
	opts.Recorder = db
	guard, err := toolgate.New(policy, opts)
	check(t, err)
	t.Cleanup(func() { _ = guard.Close() })
	return guard
}

func callOf(tool string) toolgate.Call {
	return toolgate.Call{Tool: tool, Args: json.RawMessage(`{}`)}
}

// do makes one call, whose tool succeeds.
func do(ctx context.Context, guard *toolgate.Guard, tool string, opts ...toolgate.CallOption) error {
	_, err := guard.Do(ctx, callOf(tool), func(context.Context, json.RawMessage) (json.RawMessage, error) {
		return json.RawMessage(`"done"`), nil
	}, opts...)
	return err
}

// connect returns a plain connection, which is closed when the test ends.
func connect(t testing.TB, url string) *pgx.Conn {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), url)
	check(t, err)
	t.Cleanup(func() { _ = conn.Close(context.Background()) })
	return conn
}

func execute(t testing.TB, conn *pgx.Conn, statement string) {
	t.Helper()
	_, err := conn.Exec(t.Context(), statement)
	check(t, err)
}

func countRows(t testing.TB, conn *pgx.Conn, from string) (n int) {
	t.Helper()
	check(t, conn.QueryRow(t.Context(), `SELECT count(*) FROM `+from).Scan(&n))
	return n
}
