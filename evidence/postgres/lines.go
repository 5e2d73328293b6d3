package postgres

import (
	"context"
	"errors"
	"fmt"
	"io/fs"

	"github.com/jackc/pgx/v5"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/session"
)

// Segments are closed at the sizes at which a folder's are.
const (
	defaultSegmentBytes = 8 << 20
	maxSegmentBytes     = 32 << 20
)

// A segmentRow is one of toolgate_segments. Its header ends with a newline.
type segmentRow struct {
	index         int
	firstPosition int64
	header        string
}

// segmentAt returns the segment that has, or would take, the record at a position.
// If it was pruned, the error is [pgx.ErrNoRows].
func segmentAt(ctx context.Context, conn *pgx.Conn, position int64) (segmentRow, error) {
	const query = `SELECT index, first_position, header FROM toolgate_segments WHERE first_position <= $1 ORDER BY first_position DESC LIMIT 1`
	var s segmentRow
	err := conn.QueryRow(ctx, query, position).Scan(&s.index, &s.firstPosition, &s.header)
	return s, err
}

// before returns the chain and the segment's size just before a position.
func (s segmentRow) before(ctx context.Context, conn *pgx.Conn, position int64) (chain session.Chainer, size int64, err error) {
	if position == s.firstPosition {
		var line session.LogLine
		if err := canon.Unmarshal([]byte(s.header), &line); err != nil {
			return session.Chainer{}, 0, damaged(fmt.Sprintf("toolgate_segments, index %d", s.index), err)
		}
		return session.Chainer{Head: line.Chain, Calls: line.Calls}, int64(len(s.header)), nil
	}
	const query = `SELECT encode(chain, 'hex'), calls, segment_bytes, segment FROM toolgate_order WHERE position = $1`
	var head string
	var segment int
	err = conn.QueryRow(ctx, query, position-1).Scan(&head, &chain.Calls, &size, &segment)
	if errors.Is(err, pgx.ErrNoRows) {
		return session.Chainer{}, 0, missingPosition(position - 1)
	}
	if err == nil && segment != s.index {
		return session.Chainer{}, 0, missingSegment(segment)
	}
	chain.Head = canon.Digest(head)
	return chain, size, err
}

func missingPosition(position int64) error {
	return damaged(fmt.Sprintf("toolgate_order, position %d", position), errors.New("the row, or its record, was deleted"))
}

func missingSegment(index int) error {
	return damaged(fmt.Sprintf("toolgate_segments, index %d", index), errors.New("the row was deleted"))
}

// lines gives each the call log's lines, without their newlines, for the records
// from one position up to but not including another. A row that was changed or
// deleted since it was numbered is [session.ErrDamaged], and one that was pruned
// is [fs.ErrNotExist]. each must not use conn.
func (db *DB) lines(ctx context.Context, conn *pgx.Conn, from, to int64, each func(position int64, line []byte) error) error {
	for from < to {
		s, err := segmentAt(ctx, conn, from)
		if errors.Is(err, pgx.ErrNoRows) {
			return fmt.Errorf("%s: record %d was pruned: %w", db, from, fs.ErrNotExist)
		}
		if err != nil {
			return err
		}
		var end int64
		const query = `SELECT least(min(first_position), $2) FROM toolgate_segments WHERE first_position > $1`
		if err := conn.QueryRow(ctx, query, from, to).Scan(&end); err != nil {
			return err
		}
		_, err = s.read(ctx, conn, from, end, func(position int64, r *storedRow, line []byte) error {
			if err := r.check(); err != nil {
				return r.damaged(err)
			}
			return each(position, line[:len(line)-1])
		})
		if err != nil {
			return err
		}
		from = end
	}
	return nil
}

// read gives each the rows at some of the segment's positions, with their lines, which
// it has checked against the chain. It returns the chain after them.
func (s segmentRow) read(ctx context.Context, conn *pgx.Conn, from, to int64, each func(int64, *storedRow, []byte) error) (session.Chainer, error) {
	chain, _, err := s.before(ctx, conn, from)
	if err != nil {
		return chain, err
	}
	// OFFSET 0 keeps the join a look-up for each row, where a merge would start at the table's first.
	const query = `SELECT ` + rowColumns + `, o.position, o.ends, encode(o.chain, 'hex')
		FROM toolgate_order o, LATERAL (SELECT * FROM toolgate_records WHERE id = o.record_id OFFSET 0) r
		WHERE o.position >= $1 AND o.position < $2 ORDER BY o.position`
	var r storedRow
	var position, ends int64
	var head string
	next := from
	rows, _ := conn.Query(ctx, query, from, to)
	_, err = pgx.ForEachRow(rows, append(r.targets(), &position, &ends, &head), func() error {
		if position != next {
			return missingPosition(next)
		}
		next++
		line, err := chain.Line(r.record, ends)
		if err != nil || string(chain.Head) != head {
			return r.damaged(errors.New("the row was changed after it was numbered"))
		}
		return each(position, &r, line)
	})
	if err == nil && next != to {
		err = missingPosition(next)
	}
	return chain, err
}
