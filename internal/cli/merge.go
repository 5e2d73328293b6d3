package cli

import (
	"fmt"
	"io"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// mergeObjects writes the members of several structs as one line of JSON. It
// streams, since the answer about a long run is larger than the run.
func mergeObjects(to io.Writer, objects []any) error {
	separator := "{"
	for _, object := range objects {
		if object == nil {
			continue
		}
		members := &memberWriter{to: to, separator: separator}
		// File names and a child's output need not be UTF-8, and must still be shown.
		err := json.MarshalWrite(members, object, json.Deterministic(true), jsontext.AllowInvalidUTF8(true))
		if err != nil {
			return err
		}
		if members.separator == "" {
			separator = ","
		}
	}
	_, err := io.WriteString(to, "}\n")
	return err
}

// A memberWriter passes on a JSON object without its braces, and nothing of any other value.
type memberWriter struct {
	to        io.Writer
	separator string // goes before the first member, and is then cleared
	first     byte
	held      []byte // the last byte so far, which may be the closing brace
}

func (m *memberWriter) Write(data []byte) (int, error) {
	size := len(data)
	if m.first == 0 && size > 0 {
		m.first = data[0]
		data = data[1:]
	}
	if m.first != '{' || len(data) == 0 {
		return size, nil
	}
	last := len(data) - 1
	if last > 0 || m.held != nil {
		if _, err := fmt.Fprintf(m.to, "%s%s%s", m.separator, m.held, data[:last]); err != nil {
			return 0, err
		}
		m.separator = ""
	}
	m.held = append(m.held[:0], data[last])
	return size, nil
}
