package runpack_test

import (
	"archive/zip"
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"iter"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/testkit/ziptest"
	"github.com/toolgate/toolgate/relationship"
	"github.com/toolgate/toolgate/runpack"
)

func times[T any](n int, item func(id string, h runpack.Header, d canon.Digest) T) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for i := range n {
			id := fmt.Sprint("call_", i)
			if !yield(item(id, runpack.Header{CreatedAt: time.Unix(1.7e9, int64(i)*1234567).UTC()}, canon.Sum([]byte(id))), nil) {
				return
			}
		}
	}
}

// shaped returns a run of n calls with payloads of so many rows, and as many events.
func shaped(n, rows, events int) runpack.Contents {
	payload := func(d canon.Digest) []byte {
		return fmt.Appendf(nil, `{"rows":[%s0]}`, strings.Repeat(`{"id":"`+string(d[:8])+`","n":12.5,"text":"a line of text"},`, rows))
	}
	return runpack.Contents{
		Run: runpack.Run{Header: runpack.Header{RunID: "run_long"}},
		Intents: times(n, func(id string, h runpack.Header, d canon.Digest) runpack.Intent {
			return runpack.Intent{Header: h, IntentID: id, ToolName: "files.write", Args: payload(d)}
		}),
		Results: times(n, func(id string, h runpack.Header, d canon.Digest) runpack.Result {
			return runpack.Result{Header: h, IntentID: id, Status: runpack.StatusOK, Result: payload(d)}
		}),
		Timeline: times(events, func(id string, h runpack.Header, d canon.Digest) runpack.Event {
			trace, tool := relationship.Ref{Kind: relationship.Trace, ID: string(d[:24])}, relationship.Ref{Kind: relationship.Tool, ID: "files.write"}
			return runpack.Event{Event: "call", TS: h.CreatedAt, Ref: id, Relationship: &relationship.Envelope{
				ParentRef: &trace, EntityRefs: []relationship.Ref{tool, trace}, Edges: []relationship.Edge{{Kind: relationship.Calls, From: trace, To: tool}},
			}}
		}),
	}
}

// tokenise does the least that any verifier must: inflate, hash and scan.
func tokenise(data []byte) error {
	z, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return err
	}
	for _, f := range z.File {
		r, err := f.Open()
		if err != nil {
			return err
		}
		for dec := jsontext.NewDecoder(io.TeeReader(r, sha256.New())); err == nil; {
			_, err = dec.ReadValue()
		}
		if !errors.Is(err, io.EOF) {
			return err
		}
	}
	return nil
}

func BenchmarkVerify(b *testing.B) {
	for _, shape := range []struct {
		name     string
		contents runpack.Contents
		mode     runpack.CaptureMode
	}{
		{"digests", shaped(50000, 1, 0), runpack.CaptureReference},
		{"payloads", shaped(5000, 40, 0), runpack.CaptureRaw},
		{"long payloads", shaped(500, 400, 0), runpack.CaptureRaw},
		{"timeline", shaped(25000, 1, 25000), runpack.CaptureReference},
	} {
		d, err := runpack.Build(shape.contents, runpack.BuildOptions{CaptureMode: shape.mode})
		if err != nil {
			b.Fatal(err)
		}
		data := ziptest.Bytes(b, d)
		b.Run(shape.name, func(b *testing.B) {
			var floor, ours time.Duration
			for b.Loop() {
				start := time.Now()
				err := tokenise(data)
				middle := time.Now()
				if _, verifyErr := verify(data, runpack.Options{}); err != nil || verifyErr != nil {
					b.Fatal(err, verifyErr)
				}
				floor, ours = floor+middle.Sub(start), ours+time.Since(middle)
			}
			b.ReportMetric(float64(ours)/float64(floor), "×tokenising")
		})
	}
}
