package postgres

import (
	"context"
	"errors"
	"iter"

	"github.com/jackc/pgx/v5"

	"github.com/toolgate/toolgate/session"
)

// callsPerQuery is how many calls [DB.Calls] holds at a time.
const callsPerQuery = 256

// Calls yields the calls in the order of their insertion, each with its result and
// with its row's id as its Number. It only reads, and proves nothing: a seal does.
// An error is its last pair.
func (db *DB) Calls(ctx context.Context) iter.Seq2[*session.Call, error] {
	return func(yield func(*session.Call, error) bool) {
		for after := int64(0); ; {
			var calls []*session.Call
			err := db.withReader(ctx, db.transaction(ctx, func(conn *pgx.Conn) (err error) {
				calls, err = callsAfter(ctx, conn, after)
				return err
			}))
			if err != nil {
				yield(nil, err)
				return
			}
			for _, c := range calls {
				after = c.Number
				if !yield(c, nil) {
					return
				}
			}
			if len(calls) < callsPerQuery {
				return
			}
		}
	}
}

func callsAfter(ctx context.Context, conn *pgx.Conn, after int64) ([]*session.Call, error) {
	const query = `SELECT c.id, c.record, (SELECT record FROM toolgate_records WHERE writer = c.writer AND number = c.number AND is_result)
		FROM toolgate_records c WHERE c.id > $1 AND NOT c.is_result ORDER BY c.id LIMIT $2`
	var calls []*session.Call
	var r storedRow
	var result []byte
	rows, _ := conn.Query(ctx, query, after, callsPerQuery)
	_, err := pgx.ForEachRow(rows, []any{&r.id, &r.record, &result}, func() error {
		c, err := joinRecords(r.record, result)
		if err != nil {
			return r.damaged(err)
		}
		c.Number = r.id
		calls = append(calls, c)
		return nil
	})
	return calls, err
}

// joinRecords returns a call, with its result unless that is nil.
func joinRecords(call, result []byte) (*session.Call, error) {
	line, err := session.ParseRecord(call)
	if err != nil {
		return nil, err
	}
	c := line.Call
	if c == nil {
		return nil, errors.New("it is not the record of a call")
	}
	if result == nil {
		return c, nil
	}
	line, err = session.ParseRecord(result)
	if err != nil {
		return nil, err
	}
	if line.Result == nil {
		return nil, errors.New("its result is not the record of one")
	}
	// As in a folder, a result that names an event ends no other call.
	if line.Result.EventID == "" || line.Result.EventID == c.Trace.EventID {
		c.Result = line.Result
	}
	return c, nil
}
