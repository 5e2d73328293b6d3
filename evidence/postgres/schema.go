package postgres

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/toolgate/toolgate/internal/sqlstore"
)

// migrations[n] takes the tables from format version n to n+1. Only append.
// Every table needs a key, or a database that publishes it refuses deletions.
var migrations = [...]string{logTable + recordTables + orderTables + treeTables}

const logTable = `
	CREATE TABLE toolgate_log (version integer PRIMARY KEY, log_id text NOT NULL);
	INSERT INTO toolgate_log VALUES (0, replace(gen_random_uuid()::text, '-', ''));`

// recordTables are those that Guards insert into. A call and its result have the
// same writer and number. The columns for search repeat what a call's record says,
// and are NULL for a result. A record is not compressed unless it outgrows a page.
const recordTables = `
	CREATE TABLE toolgate_records (
		id        bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
		number    bigint NOT NULL,
		at        timestamptz NOT NULL,
		is_result boolean NOT NULL,
		writer    text COLLATE "C" NOT NULL,
		event_id  text COLLATE "C",
		call_id   text COLLATE "C",
		tool      text COLLATE "C",
		identity  text COLLATE "C",
		session   text COLLATE "C",
		server    text COLLATE "C",
		verdict   text COLLATE "C",
		record    text NOT NULL,
		CONSTRAINT toolgate_records_once UNIQUE (writer, number, is_result)
	) WITH (toast_tuple_target = 8160);
	CREATE INDEX toolgate_records_at ON toolgate_records (at) WHERE NOT is_result;
	CREATE INDEX toolgate_records_call ON toolgate_records (call_id) WHERE NOT is_result;
	CREATE INDEX toolgate_records_identity ON toolgate_records (identity, at) WHERE NOT is_result;
	CREATE INDEX toolgate_records_session ON toolgate_records (session, at) WHERE NOT is_result;
	CREATE INDEX toolgate_records_tool ON toolgate_records (tool, at) WHERE NOT is_result;
	CREATE INDEX toolgate_records_refused ON toolgate_records (verdict, at) WHERE NOT is_result AND verdict <> 'allow';
	CREATE INDEX toolgate_records_identity_refused ON toolgate_records (identity, verdict, at) WHERE NOT is_result AND verdict <> 'allow';
	CREATE TABLE toolgate_policies (digest text COLLATE "C" PRIMARY KEY, text bytea NOT NULL);`

// orderTables make the records a call log. A row of toolgate_order has what a
// record's line adds to the record, and the size of its segment up to there. Every
// record up to the highest id in toolgate_settled has such a row.
const orderTables = `
	CREATE TABLE toolgate_order (
		position      bigint PRIMARY KEY,
		record_id     bigint NOT NULL UNIQUE,
		calls         bigint NOT NULL,
		ends          bigint NOT NULL,
		segment       integer NOT NULL,
		segment_bytes integer NOT NULL,
		chain         bytea NOT NULL
	);
	CREATE TABLE toolgate_segments (index integer PRIMARY KEY, first_position bigint NOT NULL UNIQUE, header text NOT NULL);
	CREATE TABLE toolgate_settled (record_id bigint PRIMARY KEY);`

// migrationLock is the advisory lock of migrations: "evidence" in ASCII.
const migrationLock int64 = 0x65766964656e6365

// setUp brings the tables to the current format, unless they are known to have it.
func (db *DB) setUp(ctx context.Context, conn *pgx.Conn) error {
	if db.ready.Load() {
		return nil
	}
	version, err := db.installedVersion(ctx, conn)
	if err == nil && version < len(migrations) {
		err = db.migrate(ctx, conn)
	}
	db.ready.Store(err == nil)
	return err
}

func (db *DB) migrate(ctx context.Context, conn *pgx.Conn) error {
	batch := db.pool.Begin()
	batch.Queue(`SELECT pg_advisory_xact_lock($1)`, migrationLock)
	if err := conn.SendBatch(ctx, batch).Close(); err != nil {
		return err
	}
	version, err := db.installedVersion(ctx, conn) // another may have held the lock
	if err != nil {
		return err
	}
	for ; version < len(migrations); version++ {
		if _, err := conn.Exec(ctx, migrations[version]); err != nil {
			return fmt.Errorf("the tables could not be made: %w", err)
		}
		if _, err := conn.Exec(ctx, `UPDATE toolgate_log SET version = $1`, version+1); err != nil {
			return err
		}
	}
	_, err = conn.Exec(ctx, `COMMIT`)
	return err
}

// installedVersion returns 0 if the search path finds no tables of ours.
func (db *DB) installedVersion(ctx context.Context, conn *pgx.Conn) (int, error) {
	var exists bool
	err := conn.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_catalog.pg_tables
		WHERE schemaname = ANY (current_schemas(false)) AND tablename = 'toolgate_log')`).Scan(&exists)
	if err != nil || !exists {
		return 0, err
	}
	var version int
	if err := conn.QueryRow(ctx, `SELECT coalesce(max(version), -1) FROM toolgate_log`).Scan(&version); err != nil {
		return 0, err
	}
	if err := sqlstore.CheckVersion(version, len(migrations)); err != nil {
		return 0, fmt.Errorf("the evidence in %s: %w", db, err)
	}
	return version, nil
}

// noteRights lets a Guard fail when it starts, and not at each call. A role that
// only reads or seals is no fault until then.
func (db *DB) noteRights(ctx context.Context, conn *pgx.Conn) error {
	var lacking string
	err := conn.QueryRow(ctx, `SELECT coalesce(string_agg(name, ' and '), '') FROM unnest(ARRAY['toolgate_records', 'toolgate_policies']) name
		WHERE NOT has_table_privilege(name, 'INSERT')`).Scan(&lacking)
	if lacking != "" {
		db.cannotRecord = fmt.Errorf("%s: permission denied: the role needs INSERT on %s", db, lacking)
	}
	return err
}
