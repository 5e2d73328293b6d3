package agentrun

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strconv"
	"sync"
)

// An EventType names a kind of event.
type EventType string

// A Cursor is a place in a run's log. In JSON it is a string.
type Cursor int64

// End is the cursor of the end of a log, however long it is.
const End Cursor = 1<<63 - 1

// MarshalText writes the cursor in decimal.
func (c Cursor) MarshalText() ([]byte, error) { return strconv.AppendInt(nil, int64(c), 10), nil }

// UnmarshalText reads what MarshalText wrote.
func (c *Cursor) UnmarshalText(text []byte) error {
	n, err := strconv.ParseUint(string(text), 10, 63)
	if errors.Is(err, strconv.ErrSyntax) {
		return errors.New("a cursor is a whole number, 0 or more")
	}
	*c = Cursor(n) // too large a number reads as End
	return nil
}

// A Header is what every event has.
type Header struct {
	// ID names the event.
	ID ID `json:"id"`
	// RunID is its run.
	RunID ID `json:"runId"`
	// TS is when it happened. Many events share one; the log's order is the order.
	TS Time `json:"ts"`
	// Type says which further fields it has.
	Type EventType `json:"type"`
	// NodeID is the node that it concerns, if any.
	NodeID ID `json:"nodeId,omitempty"`
	// Cursor is its place in the log.
	Cursor Cursor `json:"cursor"`
}

// An Event is one line of a run's log. In JSON, the fields of its header and of
// its body stand side by side.
type Event struct {
	Header
	// Body is one of the types that [Bodies] lists, or nil for a type that this
	// version does not know.
	Body Body

	line []byte
}

var knownBodies = sync.OnceValue(Bodies)

// Next is the cursor just past an event that was read from a log.
func (e Event) Next() Cursor { return e.Cursor + Cursor(len(e.line)) + 1 }

// MarshalJSON returns the very line that the event was read from, if it was read.
func (e Event) MarshalJSON() ([]byte, error) {
	if e.line != nil {
		return bytes.Clone(e.line), nil
	}
	line, err := encode(e.Header)
	if err != nil || e.Body == nil {
		return line, err
	}
	body, err := encode(e.Body)
	if err != nil || string(body) == "{}" {
		return line, err
	}
	line[len(line)-1] = ','
	return append(line, body[1:]...), nil
}

// UnmarshalJSON reads an event. Unknown fields and types are no error.
func (e *Event) UnmarshalJSON(line []byte) error {
	*e = Event{line: bytes.Clone(line)}
	if err := json.Unmarshal(line, &e.Header); err != nil {
		return err
	}
	if e.ID == "" || e.Type == "" {
		return errors.New("an event needs an id and a type")
	}
	if zero, known := knownBodies()[e.Type]; known {
		body := reflect.New(reflect.TypeOf(zero))
		if err := json.Unmarshal(line, body.Interface()); err != nil {
			return fmt.Errorf("%s: %w", e.Type, err)
		}
		e.Body = body.Elem().Interface().(Body)
	}
	return nil
}

// encode leaves <, > and & alone, so that arguments keep their bytes.
func encode(v any) ([]byte, error) {
	var buf bytes.Buffer
	encoder := json.NewEncoder(&buf)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(v); err != nil {
		return nil, err
	}
	return bytes.ToValidUTF8(bytes.TrimSuffix(buf.Bytes(), []byte("\n")), []byte("\uFFFD")), nil
}

// jsonText is encode for values that cannot fail.
func jsonText(v any) string {
	text, _ := encode(v)
	return string(text)
}

// detached returns a copy of v that shares no memory with it.
func detached[T any](v T) T { return parsed[T](jsonText(v)) }

// parsed reads back what jsonText wrote.
func parsed[T any](text string) (v T) {
	_ = json.Unmarshal([]byte(text), &v) // all of it was read from JSON before
	return v
}
