// Package jsonstream reads JSON that is too long to hold, one record at a time:
// the lines of a JSONL text, or the items of one array in a document.
package jsonstream

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/rfc8785"
)

// Lines calls each with every line that is not blank, of at most limit bytes.
// The line is valid only during the call.
func Lines(r io.Reader, limit int, each func(line []byte) error) error {
	lines := bufio.NewScanner(r)
	lines.Buffer(make([]byte, 0, min(64<<10, limit)), limit+len("\r\n"))
	number := 1
	for ; lines.Scan(); number++ {
		if len(lines.Bytes()) > limit {
			return atLine(number, rfc8785.TooLarge(int64(limit)))
		}
		if line := lines.Bytes(); len(bytes.TrimSpace(line)) > 0 {
			if err := each(line); err != nil {
				// A line that a failed read cut short is not the cause.
				if lines.Err() != nil {
					break
				}
				return atLine(number, err)
			}
		}
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return atLine(number, rfc8785.TooLarge(int64(limit)))
	}
	return lines.Err()
}

func atLine(number int, err error) error {
	if e, ok := errors.AsType[*canon.Error](err); ok && e.Line > 0 {
		return &canon.Error{Line: number, Column: e.Column, Pointer: e.Pointer, Err: e.Err}
	}
	return fmt.Errorf("line %d: %w", number, err)
}

// Split decodes an object into v, but for the items of its array of that name,
// which go to each in turn. One item, and all the rest, may be limit bytes.
func Split(r io.Reader, limit int, array string, v any, each func(item []byte) error) error {
	s := &splitter{from: r, limit: int64(limit)}
	s.dec = jsontext.NewDecoder(s)
	rest, err := s.object(array, each)
	if _, syntax := errors.AsType[*jsontext.SyntacticError](err); syntax || errors.Is(err, io.EOF) {
		return rfc8785.Syntax(err)
	}
	if err != nil {
		return err
	}
	return unplaced("", canon.Limits{MaxBytes: s.limit}.Unmarshal(rest, v))
}

// unplaced drops the line and column, which count within a part of the text.
func unplaced(pointer string, err error) error {
	if e, ok := errors.AsType[*canon.Error](err); ok {
		return &canon.Error{Pointer: pointer + e.Pointer, Err: e.Err}
	}
	if err != nil {
		return &canon.Error{Pointer: pointer, Err: err}
	}
	return nil
}

type splitter struct {
	from        io.Reader
	dec         *jsontext.Decoder
	limit       int64
	read, taken int64
}

// Read stops the decoder from buffering a value that is past the limit.
func (s *splitter) Read(p []byte) (int, error) {
	const slack = 4096
	room := s.limit + slack - (s.read - s.taken)
	if room <= 0 {
		return 0, rfc8785.TooLarge(s.limit)
	}
	n, err := s.from.Read(p[:min(int64(len(p)), room)])
	s.read += int64(n)
	return n, err
}

func (s *splitter) value() ([]byte, error) {
	value, err := s.dec.ReadValue()
	s.taken = s.dec.InputOffset()
	return value, err
}

func (s *splitter) object(array string, each func([]byte) error) (rest []byte, err error) {
	if open, err := s.dec.ReadToken(); err != nil {
		return nil, err
	} else if open.Kind() != '{' {
		return nil, errors.New("want an object")
	}
	rest = []byte("{")
	for s.dec.PeekKind() != '}' {
		if len(rest) > 1 {
			rest = append(rest, ',')
		}
		if rest, err = s.member(rest, array, each); err != nil {
			return nil, err
		}
		if int64(len(rest)) > s.limit {
			return nil, rfc8785.TooLarge(s.limit)
		}
	}
	if _, err := s.dec.ReadToken(); err != nil {
		return nil, err
	}
	if _, err := s.dec.ReadToken(); err == nil {
		return nil, errors.New("more data follows the JSON value")
	} else if !errors.Is(err, io.EOF) {
		return nil, err
	}
	return append(rest, '}'), nil
}

func (s *splitter) member(rest []byte, array string, each func([]byte) error) ([]byte, error) {
	quoted, err := s.value()
	if err != nil {
		return nil, err
	}
	rest = append(append(rest, quoted...), ':')
	if name, _ := jsontext.AppendUnquote(nil, quoted); string(name) != array || s.dec.PeekKind() != '[' {
		value, err := s.value()
		return append(rest, value...), err
	}
	if _, err := s.dec.ReadToken(); err != nil {
		return nil, err
	}
	for i := 0; s.dec.PeekKind() != ']'; i++ {
		item, err := s.value()
		if err != nil {
			return nil, err
		}
		if err := each(item); err != nil {
			return nil, unplaced(fmt.Sprintf("/%s/%d", array, i), err)
		}
	}
	_, err = s.dec.ReadToken()
	return append(rest, "[]"...), err
}

var errStopped = errors.New("stopped")

// Seq turns a reader of records into an iterator, whose last pair holds the
// error if there is one.
func Seq[T any](read func(each func([]byte) error) error, decode func([]byte) (T, error)) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		stopped := false
		err := read(func(data []byte) error {
			record, err := decode(data)
			if err == nil && !yield(record, nil) {
				stopped, err = true, errStopped
			}
			return err
		})
		if err != nil && !stopped {
			var zero T
			yield(zero, err)
		}
	}
}
