package postgres

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/trace"
)

// A row is one of toolgate_records.
type row struct {
	writer   string
	number   int64
	isResult bool
	at       time.Time
	keys     searchKeys // none for a result
	record   []byte
}

// searchKeys are the columns that a call is found by.
type searchKeys struct {
	eventID, callID, tool, identity, session, server, verdict string
}

// maxKeyBytes keeps an entry of an index far below the most that the server takes.
const maxKeyBytes = 256

// searchKey returns what a column holds for a text. One that the server would
// refuse, with the whole commit that it is part of, is kept as its digest.
func searchKey(text string) string {
	text = strings.ToValidUTF8(text, string(utf8.RuneError)) // as in the record
	if len(text) > maxKeyBytes || strings.ContainsRune(text, 0) {
		return "sha256:" + string(canon.Sum([]byte(text)))
	}
	return text
}

func keysOf(c *session.Call, t *trace.Record) searchKeys {
	return searchKeys{
		eventID:  searchKey(t.EventID),
		callID:   searchKey(cmp.Or(c.CallID, t.EventID)),
		tool:     searchKey(strings.ToLower(t.ToolName)),
		identity: searchKey(c.Identity),
		session:  searchKey(c.Session),
		server:   searchKey(c.Server),
		verdict:  searchKey(string(t.Verdict)),
	}
}

// callRow returns a call's row, without its writer and number.
func callRow(c *session.Call) (row, error) {
	record, err := c.Record()
	if err != nil {
		return row{}, err
	}
	if !utf8.Valid(record) || bytes.IndexByte(record, 0) >= 0 {
		return row{}, errors.New("the trace is not JSON text")
	}
	t := c.Trace
	if t == nil {
		t, err = trace.Parse(c.TraceJSON)
		if err != nil {
			return row{}, fmt.Errorf("the trace: %w", err)
		}
	}
	return row{at: columnTime(t.ObservedAt), keys: keysOf(c, t), record: record}, nil
}

func resultRow(r *session.Result) (row, error) {
	if r.LogID == "" {
		return row{}, errors.New("a result needs the id of its call's log")
	}
	record, err := r.Record()
	if err != nil {
		return row{}, err
	}
	return row{writer: searchKey(r.LogID), number: r.Call, isResult: true, at: columnTime(r.EndedAt), record: record}, nil
}

// columnTime is as much of a time as the server keeps.
func columnTime(t time.Time) time.Time { return t.Truncate(time.Microsecond).UTC() }
