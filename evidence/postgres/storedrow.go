package postgres

import (
	"errors"
	"fmt"

	"github.com/toolgate/toolgate/session"
)

// A storedRow is a row that has been read back.
type storedRow struct {
	id int64
	row
}

// rowColumns are those of a storedRow, from toolgate_records as r.
const rowColumns = `r.id, r.writer, r.number, r.is_result, r.at, r.record, coalesce(r.event_id, ''), coalesce(r.call_id, ''),
	coalesce(r.tool, ''), coalesce(r.identity, ''), coalesce(r.session, ''), coalesce(r.server, ''), coalesce(r.verdict, '')`

// targets are where rowColumns are scanned to.
func (r *storedRow) targets() []any {
	k := &r.keys
	return []any{&r.id, &r.writer, &r.number, &r.isResult, &r.at, &r.record,
		&k.eventID, &k.callID, &k.tool, &k.identity, &k.session, &k.server, &k.verdict}
}

// check refuses a record that does not parse, and columns that say other than it
// does: those would hide a call from search.
func (r *storedRow) check() error {
	line, err := session.ParseRecord(r.record)
	if err != nil {
		return err
	}
	agrees := false
	if c := line.Call; c != nil {
		agrees = !r.isResult && r.keys == keysOf(c, c.Trace) && r.at.Equal(columnTime(c.Trace.ObservedAt))
	}
	if result := line.Result; result != nil {
		ofItsCall := r.writer == searchKey(result.LogID) && r.number == result.Call
		agrees = r.isResult && ofItsCall && r.at.Equal(columnTime(result.EndedAt))
	}
	if !agrees {
		return errors.New("its columns were changed: they differ from its record")
	}
	return nil
}

func (r *storedRow) damaged(cause error) error {
	return damaged(fmt.Sprintf("toolgate_records, id %d", r.id), cause)
}

func damaged(where string, cause error) error {
	return fmt.Errorf("%s: %w: %w", where, session.ErrDamaged, cause)
}
