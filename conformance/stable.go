package conformance

import (
	"archive/zip"
	"bytes"
	"maps"
	"slices"
	"time"
)

// CheckStable checks that a producer gives the same bytes each time: a runpack, a
// pack, a checkpoint, a result. produce must use the same input on every call.
// For a zip archive, a fault names the entry that differs.
//
// If the output has a recent date in it, the check waits two seconds before its
// last call, so that a reading of the clock cannot hide. An error from produce is
// returned as it is.
func CheckStable(produce func() ([]byte, error)) error {
	const calls = 8 // enough to show the order of a small map
	first, err := produce()
	if err != nil {
		return err
	}
	first = bytes.Clone(first)
	var f findings
	for call := 2; call <= calls && len(f.faults) == 0; call++ {
		if call == calls && recent(first, time.Now(), 2) {
			time.Sleep(2 * time.Second) // the resolution of a zip's times
		}
		next, err := produce()
		if err != nil {
			return err
		}
		f.same("", first, next, 2)
	}
	return f.err("output")
}

// entriesOf returns nil for what is no archive.
func entriesOf(data []byte) map[string][]byte {
	if z := new(findings).unzip("", data); z != nil {
		return z.entries
	}
	return nil
}

// recent looks for the dates around now, in any zone, in so many levels of archives.
func recent(data []byte, now time.Time, levels int) bool {
	const day = 24 * time.Hour
	for _, t := range []time.Time{now.Add(-day), now, now.Add(day)} {
		if bytes.Contains(data, []byte(t.Format(time.DateOnly))) {
			return true
		}
	}
	r, _ := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	if r == nil || levels == 0 {
		return false
	}
	entries := entriesOf(data)
	return slices.ContainsFunc(r.File, func(file *zip.File) bool {
		return now.Sub(file.Modified).Abs() < 2*day || recent(entries[file.Name], now, levels-1)
	})
}

// same names the innermost parts in which two outputs differ, in so many levels of archives.
func (f *findings) same(place string, first, next []byte, levels int) {
	if bytes.Equal(first, next) {
		return
	}
	a, b := &zipFile{name: place, entries: entriesOf(first)}, entriesOf(next)
	names := slices.Sorted(maps.Keys(a.entries))
	switch d := difference(names, slices.Sorted(maps.Keys(b))); {
	case a.entries == nil || b == nil || levels == 0:
		f.add(RuleStable, place, "differs between two calls %s", firstDifference(first, next))
	case d != "":
		f.add(RuleStable, place, "has other entries on another call %s", d)
	case maps.EqualFunc(a.entries, b, bytes.Equal):
		f.add(RuleStable, place, "has the same entries on another call, but their order, times or compression differ")
	default:
		for _, name := range names {
			f.same(a.place(name), a.entries[name], b[name], levels-1)
		}
	}
}
