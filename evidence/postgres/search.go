package postgres

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/parallel"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/session"
)

const (
	// maxPage is how many calls one statement of a search finds.
	maxPage = 500
	// searchTimeout bounds one page, so that a server which falls silent ends the search.
	searchTimeout = time.Minute
)

// Search yields the calls that match, newest first by their own times. An error is
// its last pair. It holds no connection while the caller has a call. It checks no
// signature and no hash: a seal or a proof does that.
func (db *DB) Search(ctx context.Context, q evidence.Query) iter.Seq2[evidence.Entry, error] {
	return q.Entries(ctx, db.newestCalls(ctx, q))
}

func (db *DB) newestCalls(ctx context.Context, q evidence.Query) iter.Seq2[*session.Call, error] {
	return func(yield func(*session.Call, error) bool) {
		s := search{query: q, pageSize: min(cmp.Or(q.Limit, maxPage), maxPage)}
		for !s.done {
			calls, err := db.nextPage(ctx, &s)
			if err != nil {
				yield(nil, err)
				return
			}
			for _, c := range calls {
				if !yield(c, nil) {
					return
				}
			}
		}
	}
}

// A search is a query on its way back through the table.
type search struct {
	query    evidence.Query
	pageSize int
	oldest   *foundRow // the last of the page before
	done     bool
}

// A foundRow is a call's row, with its result's record if it has one.
type foundRow struct {
	ID     int64
	At     time.Time
	CallID string
	Call   []byte
	Result []byte
}

func (db *DB) nextPage(ctx context.Context, s *search) ([]*session.Call, error) {
	ctx, cancel := context.WithTimeout(ctx, max(searchTimeout, db.timeout))
	defer cancel()
	var matching, replacing []foundRow
	err := db.withReader(ctx, func(conn *pgx.Conn) (err error) {
		matching, err = s.matching().find(ctx, conn, s.pageSize)
		mayBeReplaced := s.query.Verdict != "" || !s.query.Until.IsZero()
		if err != nil || len(matching) == 0 || !mayBeReplaced {
			return err
		}
		replacing, err = s.replacing(matching).find(ctx, conn, 0)
		return err
	})
	if err != nil {
		return nil, err
	}
	s.done = len(matching) < s.pageSize
	if !s.done {
		s.oldest = &matching[len(matching)-1]
		s.pageSize = min(2*s.pageSize, maxPage)
	}

	rows := slices.Concat(matching, replacing)
	slices.SortFunc(rows, func(a, b foundRow) int { return cmp.Or(b.At.Compare(a.At), cmp.Compare(b.ID, a.ID)) })
	calls := make([]*session.Call, len(rows))
	err = parallel.For(len(rows), func(i int) (err error) {
		calls[i], err = joinRecords(rows[i].Call, rows[i].Result)
		if err != nil {
			return fmt.Errorf("%s: row %d of toolgate_records, or its result: %w: %w", db, rows[i].ID, session.ErrDamaged, err)
		}
		return nil
	})
	return calls, err
}

// matching selects the next calls that may match. Times in the table are coarser
// than in the records, so the query itself has the last word.
func (s *search) matching() *selection {
	q := s.query
	sel := new(selection)
	for _, column := range []struct{ name, value string }{
		{"call_id", q.ID}, {"identity", q.Identity}, {"session", q.Session}, {"server", q.Server}, {"tool", tidy.Lower(q.Tool)},
	} {
		if column.value != "" {
			sel.require("c." + column.name + " = " + sel.parameter(searchKey(column.value)))
		}
	}
	if q.Verdict != "" && q.Verdict != gate.Allow {
		sel.require("c.verdict <> 'allow'") // lets any plan use the indexes of refusals
	}
	if !q.Since.IsZero() {
		sel.require("c.at >= " + sel.parameter(columnTime(q.Since)))
	}
	sel.require(s.byArrival(sel))
	if s.oldest != nil {
		at := sel.parameter(s.oldest.At)
		sel.require("c.at <= " + at + " AND (c.at < " + at + " OR c.id < " + sel.parameter(s.oldest.ID) + ")")
	}
	return sel
}

// byArrival returns the part of the query that the arrivals of one call can differ in.
func (s *search) byArrival(sel *selection) string {
	terms := []string{"true"}
	if s.query.Verdict != "" {
		terms = append(terms, "c.verdict = "+sel.parameter(string(s.query.Verdict)))
	}
	if !s.query.Until.IsZero() {
		terms = append(terms, "c.at <= "+sel.parameter(columnTime(s.query.Until)))
	}
	return strings.Join(terms, " AND ")
}

// replacing selects the later arrivals of a page's calls that do not match themselves.
func (s *search) replacing(page []foundRow) *selection {
	ids := make([]string, len(page))
	for i, row := range page {
		ids[i] = row.CallID
	}
	sel := new(selection)
	sel.require("c.call_id = ANY (" + sel.parameter(ids) + ")")
	oldest := page[len(page)-1]
	// IS TRUE keeps the planner from the indexes on times and verdicts, which select far more.
	sel.require("((c.at, c.id) > (" + sel.parameter(oldest.At) + ", " + sel.parameter(oldest.ID) + ") AND NOT (" + s.byArrival(sel) + ")) IS TRUE")
	return sel
}

// A selection is the WHERE of a statement. Every value in it is a parameter.
type selection struct {
	terms  []string
	values []any
}

func (s *selection) require(term string) { s.terms = append(s.terms, term) }

func (s *selection) parameter(value any) string {
	s.values = append(s.values, value)
	return fmt.Sprintf("$%d", len(s.values))
}

// find returns the newest rows that are selected, or with a limit of 0 all, in any order.
func (s *selection) find(ctx context.Context, conn *pgx.Conn, limit int) ([]foundRow, error) {
	statement := `SELECT c.id, c.at, c.call_id, c.record,
		(SELECT r.record FROM toolgate_records r WHERE r.writer = c.writer AND r.number = c.number AND r.is_result)
		FROM toolgate_records c WHERE NOT c.is_result AND ` + strings.Join(s.terms, " AND ")
	if limit > 0 {
		statement += " ORDER BY c.at DESC, c.id DESC LIMIT " + s.parameter(limit)
	}
	// The best plan depends on the values, so the statement is not kept prepared.
	rows, err := conn.Query(ctx, statement, append([]any{pgx.QueryExecModeExec}, s.values...)...)
	if err != nil {
		return nil, err
	}
	return pgx.CollectRows(rows, pgx.RowToStructByPos[foundRow])
}
