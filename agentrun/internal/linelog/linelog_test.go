package linelog

import (
	"bytes"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"
)

// FuzzReads holds both directions, from any offset, to a plain split of the file.
func FuzzReads(f *testing.F) {
	for offset := range 9 {
		f.Add([]byte("a\n\nbcd\ne\ntorn"), uint16(offset), uint8(2), uint8(1))
		f.Add([]byte("ab\ncd\n\nefg\nh"), uint16(offset*9001), uint8(offset), uint8(255))
	}
	f.Fuzz(func(t *testing.T, seed []byte, at uint16, n, stretch uint8) {
		var content []byte
		for _, b := range seed[:min(len(seed), 32)] {
			if content = append(content, b); b != '\n' && stretch > 1 {
				content = append(content, bytes.Repeat([]byte{b}, int(stretch)*150)...)
			}
		}
		path := filepath.Join(t.TempDir(), "log")
		if err := os.WriteFile(path, content, 0o600); err != nil {
			t.Fatal(err)
		}
		log, err := Open(path)
		if err != nil {
			t.Fatal(err)
		}
		defer log.Close()
		if err := log.Append([]byte("new\n")); err != nil {
			t.Fatal(err)
		}
		all, offset := split(append(content[:bytes.LastIndexByte(content, '\n')+1], "new\n"...), 0), int64(at)*int64(1+stretch/64)
		same := func(a, b []Line) bool { return len(a)+len(b) == 0 || reflect.DeepEqual(a, b) }

		before := slices.DeleteFunc(slices.Clone(all), func(l Line) bool { return l.Offset+int64(len(l.Text)) >= offset })
		if got, err := log.Before(offset, int(n)); err != nil || !same(got, before[max(len(before)-int(n), 0):]) {
			t.Errorf("Before(%d, %d) gives %d lines, %v", offset, n, len(got), err)
		}
		var got, lines []Line
		for next := offset; next < log.Size() && err == nil; got = append(got, lines...) {
			lines, next, err = log.From(next)
		}
		if err != nil || !same(got, slices.DeleteFunc(all, func(l Line) bool { return l.Offset < offset })) {
			t.Errorf("From(%d) gives %d lines, %v", offset, len(got), err)
		}
	})
}
