package frame

import (
	"bufio"
	"bytes"
	"strings"
	"testing"
)

func TestRead(t *testing.T) {
	for stream, want := range map[string]string{
		"Content-Length: 2\r\n\r\n{}":                   "{}",
		"\ncontent-length:2\nContent-Type: x\n\n{}more": "{}",
		"":                            "EOF",
		"Content-Length: 3\r\n\r\n{}": "unexpected EOF",
		"Content-Length: 11\r\n\r\n":  "a message has 11 bytes",
		"Content-Length: -1\r\n\r\n":  "a message has a malformed",
		"Content-Length: 1\r\nContent-Length: 2\r\n\r\n{}": "a message has a malformed",
		"{\"id\":1}\n": "a message has no Content-Length",
	} {
		got, err := Read(bufio.NewReader(strings.NewReader(stream)), 10)
		if err != nil {
			got = []byte(err.Error())
		}
		if !strings.HasPrefix(string(got), want) {
			t.Errorf("%q: got %s, want %s", stream, got, want)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add([]byte("Content-Length: 2\r\n\r\n{}"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if body, _ := Read(bufio.NewReader(bytes.NewReader(data)), 64); len(body) > 64 {
			t.Errorf("%d bytes passed the limit", len(body))
		}
		var stream bytes.Buffer
		_ = Write(&stream, data)
		if body, err := Read(bufio.NewReader(&stream), int64(len(data))); err != nil || !bytes.Equal(body, data) {
			t.Errorf("a round trip gave %q, %v", body, err)
		}
	})
}
