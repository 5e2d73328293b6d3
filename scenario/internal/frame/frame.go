// Package frame reads and writes messages that a Content-Length header precedes,
// as Decision Gate's clients and providers do on stdio.
package frame

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/toolgate/toolgate/canon"
)

// TooLargeError is the error for a message past the limit, whose body stays unread.
type TooLargeError struct{ Size, Limit int64 }

func (e *TooLargeError) Error() string {
	return fmt.Sprintf("a message has %d bytes; the limit is %d", e.Size, e.Limit)
}

// Unwrap returns [canon.ErrLimit].
func (*TooLargeError) Unwrap() error { return canon.ErrLimit }

// Read returns the next message, or io.EOF if the stream ends before one starts.
func Read(r *bufio.Reader, limit int64) ([]byte, error) {
	size, err := header(r)
	if err != nil {
		return nil, err
	}
	if size > limit {
		return nil, &TooLargeError{size, limit}
	}
	body, err := io.ReadAll(io.LimitReader(r, size))
	if err == nil && int64(len(body)) < size {
		err = io.ErrUnexpectedEOF
	}
	return body, err
}

func header(r *bufio.Reader) (int64, error) {
	const maxLines = 32
	size, started := int64(-1), false
	for range maxLines {
		raw, err := r.ReadSlice('\n')
		line := strings.TrimSpace(string(raw))
		started = started || line != ""
		switch name, value, _ := strings.Cut(line, ":"); {
		case errors.Is(err, io.EOF) && started:
			return 0, io.ErrUnexpectedEOF
		case err != nil:
			return 0, err
		case line == "" && size >= 0:
			return size, nil
		case line == "" && started, strings.HasPrefix(line, "{"):
			return 0, errors.New("a message has no Content-Length header")
		case strings.EqualFold(name, "Content-Length"):
			n, err := strconv.ParseUint(strings.TrimSpace(value), 10, 63)
			if err != nil || size >= 0 {
				return 0, errors.New("a message has a malformed or repeated Content-Length header")
			}
			size = int64(n)
		}
	}
	return 0, fmt.Errorf("a message has more than %d header lines", maxLines)
}

// Write sends one message in one write.
func Write(w io.Writer, body []byte) error {
	_, err := w.Write(fmt.Appendf(nil, "Content-Length: %d\r\n\r\n%s", len(body), body))
	return err
}
