package postgres

import (
	"context"
	"encoding/hex"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/toolgate/toolgate/session"
)

const (
	// pageRecords is how many records one transaction numbers.
	pageRecords = 2000
	// Inserts that are under way get this long to end before a numbering goes on without them.
	writerPatience = 500 * time.Millisecond
	writerPoll     = 5 * time.Millisecond
)

// withLock runs op in a transaction that has the order to itself, and commits it.
// Guards go on inserting meanwhile.
func (db *DB) withLock(ctx context.Context, op func(*pgx.Conn) error) error {
	return db.inTransaction(ctx, func(conn *pgx.Conn) error {
		// The table's identifier keeps the locks of logs in other schemas apart.
		if _, err := conn.Exec(ctx, `SELECT pg_advisory_xact_lock('toolgate_order'::regclass::oid::integer, 0)`); err != nil {
			return err
		}
		return op(conn)
	})
}

// inTransaction runs op in a transaction, and commits it.
func (db *DB) inTransaction(ctx context.Context, op func(*pgx.Conn) error) error {
	return db.withConn(ctx, db.transaction(ctx, op))
}

// transaction wraps op in a transaction whose queries go by the indexes, whatever
// the statistics said of tables that have grown since.
func (db *DB) transaction(ctx context.Context, op func(*pgx.Conn) error) func(*pgx.Conn) error {
	return func(conn *pgx.Conn) error {
		batch := db.pool.Begin()
		batch.Queue(`SELECT set_config('lock_timeout', '0', true), set_config('idle_in_transaction_session_timeout', '2min', true),
			set_config('enable_seqscan', 'off', true), set_config('enable_sort', 'off', true), set_config('jit', 'off', true)`)
		if err := conn.SendBatch(ctx, batch).Close(); err != nil {
			return err
		}
		if err := op(conn); err != nil {
			return err
		}
		_, err := conn.Exec(ctx, `COMMIT`)
		return err
	}
}

// number gives every record that has been committed its place in the call log.
//
// Ids are taken before a commit, so a lower one can appear after a higher one. Such
// a record is numbered when it appears: each run looks at all ids above the highest
// that is settled, and settles none while an insert that may hold a lower one is open.
func (db *DB) number(ctx context.Context) error {
	var settled, newest int64
	var canSettle bool
	err := db.withConn(ctx, func(conn *pgx.Conn) error {
		const query = `SELECT (SELECT coalesce(max(record_id), 0) FROM toolgate_settled), (SELECT coalesce(max(id), 0) FROM toolgate_records)`
		err := conn.QueryRow(ctx, query).Scan(&settled, &newest)
		if err != nil || newest <= settled {
			return err
		}
		canSettle, err = outwaitWriters(ctx, conn)
		return err
	})
	if err != nil {
		return err
	}

	for after := settled; ; {
		var reached int64
		err := db.withLock(ctx, func(conn *pgx.Conn) (err error) {
			reached, err = db.numberPage(ctx, conn, after, newest)
			if err != nil || reached < newest || !canSettle {
				return err
			}
			_, err = conn.Exec(ctx, `INSERT INTO toolgate_settled VALUES ($1) ON CONFLICT DO NOTHING`, newest)
			return err
		})
		if err != nil || reached >= newest {
			return err
		}
		after = reached
	}
}

// outwaitWriters reports whether the inserts that are open now have all ended. An
// insert locks the table before it takes an id, and until its commit can be seen.
func outwaitWriters(ctx context.Context, conn *pgx.Conn) (bool, error) {
	// A prepared transaction has no process, and has changed its name.
	const query = `SELECT coalesce(array_agg(virtualtransaction), '{}') FROM pg_catalog.pg_locks
		WHERE relation = 'toolgate_records'::regclass AND mode = 'RowExclusiveLock'
		AND database = (SELECT oid FROM pg_catalog.pg_database WHERE datname = current_database())
		AND ($1::text[] IS NULL OR virtualtransaction = ANY ($1) OR pid IS NULL)`
	var open []string
	deadline := time.Now().Add(writerPatience)
	for {
		if err := conn.QueryRow(ctx, query, open).Scan(&open); err != nil {
			return false, err
		}
		if len(open) == 0 || time.Now().After(deadline) {
			return len(open) == 0, nil
		}
		time.Sleep(writerPoll)
	}
}

// unnumbered selects records with no place yet, and for a result the number of its
// call, if that has one. A result is inserted after its call was committed, so whoever
// sees it among the ids up to some newest one has seen its call before it.
const unnumbered = `SELECT ` + rowColumns + `, CASE WHEN r.is_result THEN coalesce((
		SELECT (SELECT calls FROM toolgate_order WHERE record_id = c.id) FROM toolgate_records c
		WHERE c.writer = r.writer AND c.number = r.number AND NOT c.is_result), 0) ELSE 0 END
	FROM toolgate_records r
	WHERE r.id > $1 AND r.id <= $2 AND (SELECT position FROM toolgate_order WHERE record_id = r.id) IS NULL
	ORDER BY r.id LIMIT $3`

// numberPage numbers some records with ids above after and up to newest, and
// returns the id that it has reached. It starts the log if there is none.
func (db *DB) numberPage(ctx context.Context, conn *pgx.Conn, after, newest int64) (reached int64, err error) {
	t, err := loadTail(ctx, conn)
	if err != nil {
		return 0, err
	}
	page := orderPage{tail: t, segmentBytes: db.segmentBytes, callNumbers: map[callKey]int64{}}
	if t.segment == 0 {
		if err := page.startSegment(); err != nil {
			return 0, err
		}
	}

	var r storedRow
	var ends int64
	rows, _ := conn.Query(ctx, unnumbered, after, newest, pageRecords)
	_, err = pgx.ForEachRow(rows, append(r.targets(), &ends), func() error {
		// A place is for good, and a record that no reader accepts would spoil every seal.
		if err := r.check(); err != nil {
			return r.damaged(err)
		}
		return page.add(&r, ends)
	})
	if err != nil {
		return 0, err
	}
	if len(page.ids) < pageRecords {
		return newest, page.save(ctx, conn)
	}
	return r.id, page.save(ctx, conn)
}

// A callKey is how a result names its call.
type callKey struct {
	writer string
	number int64
}

// An orderPage is what one transaction adds to the order.
type orderPage struct {
	tail
	segmentBytes int64
	callNumbers  map[callKey]int64

	headers                                      []segmentRow
	positions, ids, calls, ends, segments, sizes []int64
	chains                                       [][]byte
}

func (p *orderPage) add(r *storedRow, ends int64) error {
	// As in a folder, results stay beside their calls while there is room.
	full := p.bytes >= maxSegmentBytes || !r.isResult && p.bytes >= p.segmentBytes
	if full && p.position > p.firstPosition {
		if err := p.startSegment(); err != nil {
			return err
		}
	}
	key := callKey{r.writer, r.number}
	if r.isResult && ends == 0 {
		ends = p.callNumbers[key]
	}
	line, err := p.chain.Line(r.record, ends)
	if err != nil {
		return r.damaged(err)
	}
	if !r.isResult {
		p.callNumbers[key] = p.chain.Calls
	}
	chain, err := hex.DecodeString(string(p.chain.Head))
	if err != nil {
		return err
	}

	p.bytes += int64(len(line))
	p.positions = append(p.positions, p.position)
	p.ids = append(p.ids, r.id)
	p.calls = append(p.calls, p.chain.Calls)
	p.ends = append(p.ends, ends)
	p.segments = append(p.segments, int64(p.segment))
	p.sizes = append(p.sizes, p.bytes)
	p.chains = append(p.chains, chain)
	p.position++
	return nil
}

func (p *orderPage) startSegment() error {
	if p.segment > 0 {
		p.chain.Closing()
	}
	p.segment++
	header, err := p.chain.Header(p.logID, p.segment, time.Now())
	if err != nil {
		return err
	}
	p.firstPosition = p.position
	p.bytes = int64(len(header))
	p.headers = append(p.headers, segmentRow{index: p.segment, firstPosition: p.position, header: string(header)})
	return nil
}

func (p *orderPage) save(ctx context.Context, conn *pgx.Conn) error {
	batch := new(pgx.Batch)
	for _, s := range p.headers {
		batch.Queue(`INSERT INTO toolgate_segments (index, first_position, header) VALUES ($1, $2, $3)`, s.index, s.firstPosition, s.header)
	}
	if len(p.ids) > 0 {
		batch.Queue(`INSERT INTO toolgate_order (position, record_id, calls, ends, segment, segment_bytes, chain)
			SELECT * FROM unnest($1::bigint[], $2::bigint[], $3::bigint[], $4::bigint[], $5::bigint[], $6::bigint[], $7::bytea[])`,
			p.positions, p.ids, p.calls, p.ends, p.segments, p.sizes, p.chains)
	}
	if batch.Len() == 0 {
		return nil
	}
	return conn.SendBatch(ctx, batch).Close()
}

// A tail is the end of the order.
type tail struct {
	logID string
	// position is that of the next record, and so counts those before it.
	position int64
	chain    session.Chainer
	// segment is the index of the last segment, or 0 before there is one.
	segment       int
	firstPosition int64
	bytes         int64
}

// loadTail reads the end of the order, which stays so only under the lock.
func loadTail(ctx context.Context, conn *pgx.Conn) (tail, error) {
	var t tail
	const query = `SELECT log_id, (SELECT coalesce(max(position) + 1, 0) FROM toolgate_order) FROM toolgate_log`
	if err := conn.QueryRow(ctx, query).Scan(&t.logID, &t.position); err != nil {
		return tail{}, err
	}
	last, err := segmentAt(ctx, conn, t.position)
	if errors.Is(err, pgx.ErrNoRows) && t.position == 0 {
		return t, nil
	}
	if errors.Is(err, pgx.ErrNoRows) {
		return tail{}, damaged("toolgate_segments", errors.New("the last segment's row was deleted"))
	}
	if err != nil {
		return tail{}, err
	}
	t.segment = last.index
	t.firstPosition = last.firstPosition
	t.chain, t.bytes, err = last.before(ctx, conn, t.position)
	return t, err
}
