package toolgate

import (
	"bytes"
	"crypto"
	"fmt"
	"iter"
	"strconv"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/parallel"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/runpack"
	"github.com/toolgate/toolgate/session"
)

// A sealedRun is the calls of one pack in the form of Gait's runpack, so that
// every reader of packs can inspect, compare and replay them.
type sealedRun struct {
	calls []gist
	raw   bool
	extra []runpack.Event
}

// A gist is as much of a call as a runpack has room for.
type gist struct {
	id, tool, traceID string
	at                time.Time
	args, result      canon.Digest
	status            runpack.Status // empty while a result is due
}

func gistOf(c *session.Call) gist {
	t := c.Trace
	g := gist{id: "call_" + strconv.FormatInt(c.Number, 10), tool: tidy.Clip(t.ToolName), traceID: t.TraceID, at: t.ObservedAt, args: t.ArgsDigest}
	ok := t.Verdict == gate.Allow
	switch {
	case c.Result != nil:
		ok, g.result = c.Result.Status == session.Succeeded, c.Result.Digest
	case c.Runs:
		return g
	default:
		// No tool ran here, so the decision is the result.
		w := rfc8785.NewWriter()
		defer w.Release()
		w.Object("")
		rfc8785.Strings(w, "reason_codes", c.ReasonCodes)
		w.String("verdict", string(t.Verdict))
		rfc8785.Strings(w, "violations", t.Violations)
		w.EndObject()
		g.result = canon.Sum(w.Buf)
	}
	if g.status = runpack.StatusError; ok {
		g.status = runpack.StatusOK
	}
	return g
}

func (r *sealedRun) add(c *session.Call) {
	r.calls, r.raw = append(r.calls, gistOf(c)), r.raw || c.Raw != nil
}

func (r *sealedRun) mode() runpack.CaptureMode {
	if r.raw {
		return runpack.CaptureRaw
	}
	return runpack.CaptureReference
}

// mapped yields what fn makes of each call, unless it declines.
func mapped[T any](calls []gist, fn func(*gist) (T, bool)) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for i := range calls {
			if item, ok := fn(&calls[i]); ok && !yield(item, nil) {
				return
			}
		}
	}
}

func (r *sealedRun) intents() iter.Seq2[runpack.Intent, error] {
	return mapped(r.calls, func(c *gist) (runpack.Intent, bool) {
		return runpack.Intent{Header: runpack.Header{CreatedAt: c.at}, IntentID: c.id, ToolName: c.tool, ArgsDigest: c.args}, true
	})
}

func (r *sealedRun) results() iter.Seq2[runpack.Result, error] {
	return mapped(r.calls, func(c *gist) (runpack.Result, bool) {
		return runpack.Result{Header: runpack.Header{CreatedAt: c.at}, IntentID: c.id, Status: c.status, ResultDigest: c.result}, c.status != ""
	})
}

func (r *sealedRun) timeline(yield func(runpack.Event, error) bool) {
	for _, c := range r.calls {
		if !yield(runpack.Event{Event: "gate_decision", TS: c.at, Ref: c.traceID}, nil) {
			return
		}
	}
	for _, item := range r.extra {
		if !yield(item, nil) {
			return
		}
	}
}

func (r *sealedRun) build(id string, signer crypto.Signer, limits runpack.Limits) (*runpack.Runpack, error) {
	var started time.Time
	if len(r.calls) > 0 {
		started = r.calls[0].at
	}
	draft, err := runpack.Build(runpack.Contents{
		Run:      runpack.Run{Header: runpack.Header{RunID: id, CreatedAt: started, ProducerVersion: wire.Producer}},
		Timeline: r.timeline, Intents: r.intents(), Results: r.results(),
	}, runpack.BuildOptions{CaptureMode: r.mode(), Signer: signer, Limits: limits})
	if err != nil {
		return nil, err
	}
	var zipped bytes.Buffer
	if _, err := draft.WriteTo(&zipped); err != nil {
		return nil, err
	}
	return runpack.Open(bytes.NewReader(zipped.Bytes()), int64(zipped.Len()), runpack.Options{Limits: limits})
}

// matches refuses a runpack that tells another story than the call log beside it.
func (r *sealedRun) matches(run *runpack.Runpack) error {
	if run.Manifest.CaptureMode != r.mode() {
		return fmt.Errorf("the runpack's capture mode is not the call log's, which is %s", r.mode())
	}
	return parallel.Do(func() error {
		return sameRecords(runpack.IntentsPath, run.Intents(), r.intents(), func(a, b runpack.Intent) bool {
			return a.IntentID == b.IntentID && a.ToolName == b.ToolName && a.ArgsDigest == b.ArgsDigest && a.CreatedAt.Equal(b.CreatedAt) && a.Args == nil
		})
	}, func() error {
		return sameRecords(runpack.ResultsPath, run.Results(), r.results(), func(a, b runpack.Result) bool {
			return a.IntentID == b.IntentID && a.Status == b.Status && a.ResultDigest == b.ResultDigest && a.Result == nil
		})
	}, func() error {
		// The sealer's own items follow those of the calls.
		return sameRecords("timeline", firstOf(run.Timeline(), len(r.calls)), r.timeline, func(a, b runpack.Event) bool {
			return a.Event == b.Event && a.Ref == b.Ref && a.TS.Equal(b.TS)
		})
	})
}

// firstOf yields n records, and any error: an entry is proven only by its end.
func firstOf[T any](records iter.Seq2[T, error], n int) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for record, err := range records {
			if n--; (n >= 0 || err != nil) && !yield(record, err) {
				return
			}
		}
	}
}

func sameRecords[T any](entry string, stored, derived iter.Seq2[T, error], same func(a, b T) bool) error {
	next, stop := iter.Pull2(derived)
	defer stop()
	n := 0
	for got, err := range stored {
		if n++; err != nil {
			return err
		}
		if want, _, ok := next(); !ok || !same(got, want) {
			return fmt.Errorf("record %d of the runpack's %s is not the call log's", n, entry)
		}
	}
	if _, _, more := next(); more {
		return fmt.Errorf("the runpack's %s lacks records that the call log has", entry)
	}
	return nil
}
