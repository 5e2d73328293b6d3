package postgres

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/pgpool"
	"github.com/toolgate/toolgate/session"
)

// ID returns an id that is this DB's alone. It is not that of the database's call log.
func (db *DB) ID() string { return db.writer }

// RecordPolicy keeps a policy's text, in the commit of the next record.
func (db *DB) RecordPolicy(_ context.Context, digest canon.Digest, text []byte) error {
	if db.cannotRecord != nil {
		return db.cannotRecord
	}
	if !digest.Valid() {
		return fmt.Errorf("%.80q is not a policy's digest", digest)
	}
	return db.queue.addPolicy(policy{digest: digest, text: append([]byte{}, text...)})
}

// RecordCall returns once the call is committed, with those that came at the same
// time. If it fails although the commit may have taken effect, an allowed call is
// recorded as skipped when the server is back.
func (db *DB) RecordCall(ctx context.Context, c *session.Call) (int64, error) {
	r, err := callRow(c)
	if err != nil {
		return 0, err
	}
	r.writer = db.writer
	r.number = db.calls.Add(1)
	if err := db.queue.commit(ctx, &entry{row: r, mayRun: c.Runs || c.LeftToHost}); err != nil {
		return 0, err
	}
	return r.number, nil
}

// RecordResult returns once the result is committed. After a failure it is kept in
// memory, and tried again until the server takes it or the DB is closed.
func (db *DB) RecordResult(ctx context.Context, result session.Result) error {
	r, err := resultRow(&result)
	if err != nil {
		return err
	}
	return db.queue.commit(ctx, &entry{row: r, owed: true})
}

const (
	insertPolicy = `INSERT INTO toolgate_policies VALUES ($1, $2) ON CONFLICT DO NOTHING`
	insertRows   = `INSERT INTO toolgate_records (writer, number, is_result, at, record, event_id, call_id, tool, identity, session, server, verdict)
		SELECT unnest($1::text[]), unnest($2::bigint[]), $3::boolean, unnest($4::timestamptz[]), unnest($5::text[]), unnest($6::text[]),
			unnest($7::text[]), unnest($8::text[]), unnest($9::text[]), unnest($10::text[]), unnest($11::text[]), unnest($12::text[])`
	// insertMissingRows is for rows that may be there, as after a commit whose answer was
	// lost. It is no first choice: it is slower, and would hide an id that is taken.
	insertMissingRows = insertRows + ` ON CONFLICT DO NOTHING`
	insertScratch     = `INSERT INTO toolgate_policies VALUES (gen_random_uuid()::text, '')`
)

// insert commits a batch in one round trip. After an error, inDoubt says that it
// may have been committed all the same.
func (db *DB) insert(b batch) (inDoubt bool, err error) {
	var calls, results columns
	for _, e := range b.entries {
		if e.isResult {
			results.add(&e.row)
		} else {
			calls.add(&e.row)
		}
	}
	ctx, cancel := context.WithTimeoutCause(context.Background(), db.timeout, silence(db.timeout))
	defer cancel()
	send := func(conn *pgx.Conn, insert string) error {
		statements := db.recording.Begin()
		for _, p := range b.policies {
			statements.Queue(insertPolicy, string(p.digest), p.text)
		}
		calls.queue(statements, insert, false) // first, so that a result's id is above its call's
		results.queue(statements, insert, true)
		if insert == insertMissingRows {
			awaitStandbys(statements)
		}
		statements.Queue(`COMMIT`)
		return conn.SendBatch(ctx, statements).Close()
	}
	err = db.withConnOf(ctx, db.recording, func(conn *pgx.Conn) error {
		err := send(conn, insertRows)
		if isRepeat(err) {
			pgpool.Rollback(ctx, conn)
			err = send(conn, insertMissingRows)
		}
		if err != nil && conn.IsClosed() {
			inDoubt = true
		}
		return err
	})
	return inDoubt, err
}

// awaitStandbys writes a row and takes it back. The rows that a repeat finds may be on
// the primary alone, and a commit that wrote nothing waits for no synchronous standby.
func awaitStandbys(statements *pgx.Batch) {
	statements.Queue(`SAVEPOINT scratch`)
	statements.Queue(insertScratch)
	statements.Queue(`ROLLBACK TO scratch`)
}

// isRepeat reports whether an insert failed because one of its records is there.
func isRepeat(err error) bool {
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	return ok && refusal.ConstraintName == "toolgate_records_once"
}

// A silence is the error of a server that did not answer for that long.
type silence time.Duration

func (s silence) Error() string { return "no answer within " + time.Duration(s).String() }

// columns are rows of one kind, as the arrays that insertRows takes.
type columns struct {
	writer, record                                            []string
	number                                                    []int64
	at                                                        []time.Time
	eventID, callID, tool, identity, session, server, verdict []string
}

func (c *columns) add(r *row) {
	c.writer = append(c.writer, r.writer)
	c.number = append(c.number, r.number)
	c.at = append(c.at, r.at)
	c.record = append(c.record, string(r.record))
	if r.isResult {
		return // an array that ends early gives NULL
	}
	c.eventID = append(c.eventID, r.keys.eventID)
	c.callID = append(c.callID, r.keys.callID)
	c.tool = append(c.tool, r.keys.tool)
	c.identity = append(c.identity, r.keys.identity)
	c.session = append(c.session, r.keys.session)
	c.server = append(c.server, r.keys.server)
	c.verdict = append(c.verdict, r.keys.verdict)
}

func (c *columns) queue(statements *pgx.Batch, insert string, areResults bool) {
	if len(c.number) == 0 {
		return
	}
	statements.Queue(insert, c.writer, c.number, areResults, c.at, c.record,
		c.eventID, c.callID, c.tool, c.identity, c.session, c.server, c.verdict)
}
