package postgres

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"sync/atomic"

	"github.com/jackc/pgx/v5"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/parallel"
	"github.com/toolgate/toolgate/session"
)

// Segments numbers the records that have been committed, and returns the call log
// that they make, from the segment of that index on; 0 means the oldest that has not
// been pruned. The segments can be read while ctx lasts. Reading one with a row that
// was changed or deleted since it was numbered gives [session.ErrDamaged].
func (db *DB) Segments(ctx context.Context, from int) ([]session.Segment, error) {
	if err := db.number(ctx); err != nil {
		return nil, err
	}
	var stored []*storedSegment
	err := db.withLock(ctx, func(conn *pgx.Conn) (err error) {
		stored, err = db.listSegments(ctx, conn, from)
		return err
	})
	if err != nil {
		return nil, err
	}
	var segments []session.Segment
	for _, s := range stored {
		open := func() (io.ReadCloser, error) { return db.openSegment(ctx, s) }
		segment := session.Segment{Name: fmt.Sprintf("%08d.jsonl", s.index), Size: s.size, Open: open}
		if s.pruned > 0 {
			const firstRecordLine = 2
			segment.Start = &s.afterPruned
			segment.FromLine = firstRecordLine + int(s.pruned)
		}
		segments = append(segments, segment)
	}
	return segments, nil
}

// A storedSegment is a segment as it stood when it was listed.
type storedSegment struct {
	segmentRow
	end    int64 // the position after its last record
	size   int64
	closed bool
	// pruned counts its first records, which are gone, and afterPruned is the chain after them.
	pruned      int64
	afterPruned session.Chainer
	// checked says that its rows' columns have been compared with their records.
	checked atomic.Bool
}

func (db *DB) listSegments(ctx context.Context, conn *pgx.Conn, from int) ([]*storedSegment, error) {
	t, err := loadTail(ctx, conn)
	if err != nil {
		return nil, err
	}
	if from < 0 || from > t.segment {
		return nil, fmt.Errorf("%s has segments 1 to %d, and no segment %d", db, t.segment, from)
	}
	const query = `SELECT index, first_position, header, coalesce((SELECT segment_bytes FROM toolgate_order WHERE position = first_position - 1), 0)
		FROM toolgate_segments WHERE index >= $1 ORDER BY index`
	var list []*storedSegment
	var s segmentRow
	var sizeBefore int64
	closingBytes := int64(len((&session.Chainer{Calls: t.chain.Calls}).Closing()))
	rows, _ := conn.Query(ctx, query, from)
	_, err = pgx.ForEachRow(rows, []any{&s.index, &s.firstPosition, &s.header, &sizeBefore}, func() error {
		if s.firstPosition > t.position {
			return missingPosition(t.position)
		}
		if len(list) > 0 {
			previous := list[len(list)-1]
			if s.index != previous.index+1 {
				return missingSegment(previous.index + 1)
			}
			previous.end = s.firstPosition
			previous.size = sizeBefore + closingBytes
			previous.closed = true
		}
		list = append(list, &storedSegment{segmentRow: s, end: t.position, size: t.bytes})
		return nil
	})
	if err != nil {
		return nil, err
	}
	if len(list) == 0 {
		return nil, missingSegment(1)
	}
	if from > 0 && from < list[0].index {
		return nil, fmt.Errorf("%s starts at segment %d: segment %d was pruned or removed: %w", db, list[0].index, from, fs.ErrNotExist)
	}
	return list, list[0].skipPruned(ctx, conn, from == 0)
}

// skipPruned starts the first listed segment where pruning stopped. The oldest must reach back to there.
func (s *storedSegment) skipPruned(ctx context.Context, conn *pgx.Conn, isOldest bool) error {
	first, err := prunedBefore(ctx, conn)
	if err != nil {
		return err
	}
	if isOldest && first < s.firstPosition {
		return missingSegment(s.index - 1)
	}
	if first <= s.firstPosition {
		return nil
	}
	s.pruned = min(first, s.end) - s.firstPosition
	s.afterPruned, _, err = s.before(ctx, conn, s.firstPosition+s.pruned)
	return err
}

func (db *DB) openSegment(ctx context.Context, s *storedSegment) (io.ReadCloser, error) {
	var content bytes.Buffer
	var unchecked []storedRow
	err := db.inTransaction(ctx, func(conn *pgx.Conn) error {
		unchecked = nil
		content.Reset()
		content.Grow(int(min(max(s.size, 0), maxSegmentBytes)))
		content.WriteString(s.header)
		chain, err := s.read(ctx, conn, s.firstPosition+s.pruned, s.end, func(_ int64, r *storedRow, line []byte) error {
			if !s.checked.Load() {
				unchecked = append(unchecked, *r)
			}
			content.Write(line)
			return nil
		})
		if s.closed {
			content.Write(chain.Closing())
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	err = parallel.For(len(unchecked), func(i int) error {
		if err := unchecked[i].check(); err != nil {
			return unchecked[i].damaged(err)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	s.checked.Store(true)
	return io.NopCloser(&content), nil
}

// Policy returns the text that was recorded for a policy. If there is none, the
// error is [fs.ErrNotExist].
func (db *DB) Policy(ctx context.Context, digest canon.Digest) ([]byte, error) {
	var text []byte
	err := db.withConn(ctx, func(conn *pgx.Conn) error {
		return conn.QueryRow(ctx, `SELECT text FROM toolgate_policies WHERE digest = $1`, searchKey(string(digest))).Scan(&text)
	})
	if errors.Is(err, pgx.ErrNoRows) {
		return nil, fmt.Errorf("%s: policy %.64s: %w", db, digest, fs.ErrNotExist)
	}
	return text, err
}
