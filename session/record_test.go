package session

import (
	"bytes"
	"io"
	"testing"
	"time"
)

func segmentOf(index int, lines ...[]byte) Segment {
	content := bytes.Join(lines, nil)
	return Segment{Name: segmentName(index), Open: func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(content)), nil }}
}

// Two writers each gave their call the number 1, and the log has others for them.
func TestChainedRecordsReadAsALog(t *testing.T) {
	call := must(newCall("").Record())
	ending := func(writer string, status Ending) []byte {
		r := resumed(writer, 1, status)
		return must(r.Record())
	}
	var c Chainer
	segments := []Segment{
		segmentOf(1, must(c.Header("log", 1, time.Now())), must(c.Line(call, 0)), must(c.Line(call, 0)), must(c.Line(call, 0)),
			must(c.Line(ending("b", Failed), 2)), must(c.Line(ending("elsewhere", Succeeded), 0)), c.Closing()),
		segmentOf(2, must(c.Header("log", 2, time.Now())), must(c.Line(ending("c", Skipped), 3))),
	}
	want := map[int64]CallStatus{1: StatusUnknown, 2: StatusError, 3: StatusSkipped}
	seen := 0
	compare := func(c *Call) error {
		seen++
		if c.Status() != want[c.Number] {
			t.Errorf("call %d is %s", c.Number, c.Status())
		}
		return nil
	}
	must(NewReader(segments, nil).Read(len(segments), compare))
	for c, err := range ReadBackward(segments, BackwardOptions{}) {
		check(t, err)
		check(t, compare(c))
	}
	if seen != 6 {
		t.Errorf("%d calls were read, both ways", seen)
	}
}

// Whatever a database accepts as a record makes a line that readers accept.
func FuzzParseRecord(f *testing.F) {
	result := resumed("writer", 1, Succeeded)
	call := must(newCall("").Record())
	f.Add(call)
	f.Add(must(result.Record()))
	for _, member := range []string{`,"calls":7}`, `,"ends":1}`, `,"closed":false}`, ` }`} {
		f.Add(append(bytes.TrimSuffix(bytes.Clone(call), []byte("}")), member...))
		f.Add(append(bytes.TrimSuffix(must(result.Record()), []byte("}")), member...))
	}
	for _, seed := range []string{``, `{}`, `{"call":{}}`, `{"result":null}`, `{"closed":true}`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, record []byte) {
		parsed, err := ParseRecord(record)
		if err != nil {
			return
		}
		var ends int64
		if parsed.Result != nil {
			ends = 1
		}
		var c Chainer
		header := must(c.Header("log", 1, time.Now()))
		line, err := c.Line(record, ends)
		if err != nil {
			return
		}
		if _, err := NewReader([]Segment{segmentOf(1, header, line)}, nil).Read(1, func(*Call) error { return nil }); err != nil {
			t.Error(err)
		}
	})
}
