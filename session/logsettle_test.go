package session

import (
	"bytes"
	"errors"
	"os"
	"sync"
	"syscall"
	"testing"
)

// readAllSettled returns the number of records after a mark, and the mark at the log's end.
func readAllSettled(dir folder, from Mark) (records int, end Mark, err error) {
	for {
		lines, next, err := ReadSettled(string(dir), from)
		if err != nil || next == from {
			return records, from, err
		}
		records += len(lines)
		from = next
	}
}

func TestSettledCallIsNotTakenBack(t *testing.T) {
	l := openLog(t, t.TempDir(), LogOptions{})
	var mark Mark
	d := &faultyDisk{onSync: sync.OnceFunc(func() {
		records, end, err := readAllSettled(l.dir, Mark{})
		if err != nil || records != 1 {
			t.Errorf("%d records, %v", records, err)
		}
		mark = end
	})}
	d.noSync.Store(true)
	l.wrap = d.wrap
	if _, err := l.Append(newCall("refused")); !errors.Is(err, syscall.EIO) {
		t.Fatal(err)
	}
	if number := must(openLog(t, string(l.dir), LogOptions{}).Append(newCall("next"))); number != 2 {
		t.Errorf("the next call is number %d", number)
	}
	if records, _, err := readAllSettled(l.dir, mark); err != nil || records != 1 {
		t.Errorf("%d records, %v", records, err)
	}
}

func TestCallAfterTheSettledOnesIsStillTakenBack(t *testing.T) {
	l, d := openLog(t, t.TempDir(), LogOptions{}), new(faultyDisk)
	must(l.Append(newCall("before")))
	_, mark, err := readAllSettled(l.dir, Mark{})
	check(t, err)
	d.noSync.Store(true)
	l.wrap = d.wrap
	if _, err := l.Append(newCall("refused")); !errors.Is(err, syscall.EIO) {
		t.Fatal(err)
	}
	if records, _, err := readAllSettled(l.dir, mark); err != nil || records != 0 {
		t.Errorf("%d records, %v", records, err)
	}
}

func TestOnlyWholeLinesAreSettled(t *testing.T) {
	for lost, want := range map[int]int{1: 2, 2: 1, 300: 1} {
		l := openLog(t, t.TempDir(), LogOptions{NoSync: true})
		must(l.Append(newCall("first")))
		must(l.Append(newCall("cut")))
		check(t, l.Close())
		edit(t, l.dir.segment(1), func(data []byte) []byte { return data[:len(data)-lost] })
		records, mark, err := readAllSettled(l.dir, Mark{})
		if err != nil || records != want {
			t.Errorf("without %d bytes: %d records, %v", lost, records, err)
		}
		must(openLog(t, string(l.dir), LogOptions{}).Append(newCall("next")))
		if records, _, err := readAllSettled(l.dir, mark); err != nil || records != 1 {
			t.Errorf("without %d bytes, and then: %d records, %v", lost, records, err)
		}
	}
}

func TestSettlingStopsAtAGap(t *testing.T) {
	for name, damage := range map[string]func(path string){
		"a segment": func(path string) { check(t, os.Remove(path)) },
		"its closing line": func(path string) {
			edit(t, path, func(data []byte) []byte { return data[:bytes.LastIndexByte(data[:len(data)-1], '\n')+1] })
		},
	} {
		dir := closedLog(t, 4, LogOptions{SegmentBytes: 1})
		damage(dir.segment(2))
		if _, _, err := readAllSettled(dir, Mark{}); !errors.Is(err, ErrDamaged) {
			t.Errorf("without %s: %v", name, err)
		}
	}
}
