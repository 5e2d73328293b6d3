package main

import (
	"archive/zip"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/runpack"
)

func verifyRows() []row {
	return []row{{name: "Verifying a 200 MB runpack", against: "inflating, hashing and tokenising it", atMost: 1.5, measure: verifyRunpack}}
}

func verifyRunpack() timing {
	const memoryLimit = 64e6
	calls := sized(352_000)
	dir := must(os.MkdirTemp("", "toolgate-bench-"))
	defer os.RemoveAll(dir)
	path := filepath.Join(dir, "run.zip")
	check(must(runpack.Build(longRun(calls), runpack.BuildOptions{})).Save(path))
	verify := func(opts runpack.Options) {
		run := must(runpack.OpenFile(path, opts))
		expect(run.Summary.Intents == calls && run.Summary.Results == calls && (trial || run.Summary.Bytes >= 200e6), "runpack.OpenFile")
		check(run.Close())
	}

	// All that the process holds from the system, sampled at each megabyte.
	var stats runtime.MemStats
	var peak, next int64
	debug.FreeOSMemory()
	verify(runpack.Options{Progress: func(done, _ int64) {
		if done >= next {
			runtime.ReadMemStats(&stats)
			peak, next = max(peak, int64(stats.Sys-stats.HeapReleased)), done+1e6
		}
	}})
	if peak >= memoryLimit {
		check(fmt.Errorf("verification held %d MB, and the target is under 64", peak/1e6))
	}
	t := compare(func() { verify(runpack.Options{}) }, func() { tokenise(path) })
	t.note = fmt.Sprintf("%d MB of memory", peak/1e6)
	return t
}

// longRun stores digests only, which makes the most records of each megabyte.
func longRun(calls int) runpack.Contents {
	call := func(i int) (runpack.Header, string, canon.Digest) {
		id := fmt.Sprint("call_", i)
		return runpack.Header{CreatedAt: time.Unix(1.7e9, int64(i)*1234567).UTC()}, id, canon.Sum([]byte(id))
	}
	return runpack.Contents{
		Run: runpack.Run{Header: runpack.Header{RunID: "run_long"}},
		Intents: func(yield func(runpack.Intent, error) bool) {
			for i := range calls {
				if h, id, digest := call(i); !yield(runpack.Intent{Header: h, IntentID: id, ToolName: "files.write", ArgsDigest: digest}, nil) {
					return
				}
			}
		},
		Results: func(yield func(runpack.Result, error) bool) {
			for i := range calls {
				if h, id, digest := call(i); !yield(runpack.Result{Header: h, IntentID: id, Status: runpack.StatusOK, ResultDigest: digest}, nil) {
					return
				}
			}
		},
	}
}

// tokenise does the least that any verifier must, by the tokenizer's fastest way.
func tokenise(path string) {
	z := must(zip.OpenReader(path))
	defer z.Close()
	for _, f := range z.File {
		var err error
		for dec := jsontext.NewDecoder(io.TeeReader(must(f.Open()), sha256.New())); err == nil; {
			_, err = dec.ReadValue()
		}
		expect(errors.Is(err, io.EOF), "the tokenizer")
	}
}
