package session

import (
	"os"
	"strconv"
	"testing"
)

// Each of these must cost the same at both sizes.
func BenchmarkJournal(b *testing.B) {
	for _, events := range []int{1000, 100000} {
		j := journalOf(b, events)
		must(j.Checkpoint(j.beside("base.zip"), CheckpointOptions{}))
		j.opts.NoSync = false
		kept := map[string][]byte{}
		for _, path := range []string{j.ChainPath(), statePath(j.path)} {
			kept[path] = must(os.ReadFile(path))
		}
		size := must(os.Stat(j.path)).Size()
		run := func(name string, op func(n int)) {
			b.Run(name+"/"+strconv.Itoa(events), func(b *testing.B) {
				check(b, os.Truncate(j.path, size))
				for path, data := range kept {
					check(b, os.WriteFile(path, data, 0o600))
				}
				must(j.Status())
				for n := 0; b.Loop(); n++ {
					op(n)
				}
			})
		}
		run("append", func(int) { j.fill(1) })
		run("open-and-append", func(int) { j.again().fill(1) })
		run("append-and-checkpoint", func(n int) {
			j.fill(1)
			must(j.Checkpoint(j.beside(strconv.Itoa(n)+".zip"), CheckpointOptions{}))
		})
	}
}

// This is what a hook pays, which runs as one process for each call.
func BenchmarkLogOpenAndAppend(b *testing.B) {
	for _, calls := range []int{1000, 100000} {
		dir, c := closedLog(b, calls, LogOptions{NoSync: true}), newCall("")
		b.Run(strconv.Itoa(calls), func(b *testing.B) {
			for b.Loop() {
				l := must(OpenLog(string(dir), LogOptions{}))
				must(l.Append(c))
				check(b, l.Close())
			}
		})
	}
}

// BenchmarkLogAppendAndFinish is the hot path with nothing to wait for.
func BenchmarkLogAppendAndFinish(b *testing.B) {
	l, c := openLog(b, b.TempDir(), LogOptions{NoSync: true, SegmentBytes: maxSegmentBytes}), newCall("")
	b.ReportAllocs()
	for b.Loop() {
		check(b, l.Finish(succeeded(must(l.Append(c)))))
	}
}

// Calls that never end must cost a reader no more than those that do.
func BenchmarkLogRead(b *testing.B) {
	for _, calls := range []int{2000, 20000} {
		for name, ends := range map[string]bool{"ended": true, "unended": false} {
			b.Run(name+"/"+strconv.Itoa(calls), func(b *testing.B) {
				dir, c := b.TempDir(), newCall("")
				l := openLog(b, dir, LogOptions{NoSync: true, SegmentBytes: 1 << 19})
				for range calls {
					number := must(l.Append(c))
					if ends {
						check(b, l.Finish(succeeded(number)))
					}
				}
				check(b, l.Close())
				segments := must(Segments(dir, 0))
				b.ReportAllocs()
				for b.Loop() {
					must(NewReader(segments, nil).Read(len(segments), func(*Call) error { return nil }))
				}
			})
		}
	}
}
