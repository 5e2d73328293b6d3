package evidence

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
	calls []runCall
	raw   bool
	extra []runpack.Event
}

// A runCall is as much of a call as a runpack has room for.
type runCall struct {
	id, tool, traceID string
	at                time.Time
	args, result      canon.Digest
	status            runpack.Status // empty if the runpack has no result for it
}

func (r *sealedRun) add(c *session.Call) {
	call := runCall{
		id:      "call_" + strconv.FormatInt(c.Number, 10),
		tool:    tidy.Clip(c.Trace.ToolName),
		traceID: c.Trace.TraceID,
		at:      c.Trace.ObservedAt,
		args:    c.Trace.ArgsDigest,
	}
	call.status, call.result = runResult(c)
	r.calls = append(r.calls, call)
	if c.Raw != nil {
		r.raw = true
	}
}

// runResult returns what a runpack says became of a call. Gait has only "ok" and
// "error", and takes the verdict for the result of a call that it did not run.
// What is really known is in the call log.
func runResult(c *session.Call) (runpack.Status, canon.Digest) {
	switch {
	case c.Status() == session.StatusOK:
		return runpack.StatusOK, c.Result.Digest
	case c.Result != nil:
		return runpack.StatusError, c.Result.Digest
	case c.Runs:
		return "", ""
	case c.Trace.Verdict == gate.Allow:
		return runpack.StatusOK, decisionDigest(c)
	}
	return runpack.StatusError, decisionDigest(c)
}

// decisionDigest stands in for the result where none is known.
func decisionDigest(c *session.Call) canon.Digest {
	w := rfc8785.NewWriter()
	defer w.Release()
	w.Object("")
	rfc8785.Strings(w, "reason_codes", c.ReasonCodes)
	w.String("verdict", string(c.Trace.Verdict))
	rfc8785.Strings(w, "violations", c.Trace.Violations)
	w.EndObject()
	return canon.Sum(w.Buf)
}

func (r *sealedRun) mode() runpack.CaptureMode {
	if r.raw {
		return runpack.CaptureRaw
	}
	return runpack.CaptureReference
}

func (r *sealedRun) intents(yield func(runpack.Intent, error) bool) {
	for _, c := range r.calls {
		record := runpack.Intent{Header: runpack.Header{CreatedAt: c.at}, IntentID: c.id, ToolName: c.tool, ArgsDigest: c.args}
		if !yield(record, nil) {
			return
		}
	}
}

func (r *sealedRun) results(yield func(runpack.Result, error) bool) {
	for _, c := range r.calls {
		if c.status == "" {
			continue
		}
		record := runpack.Result{Header: runpack.Header{CreatedAt: c.at}, IntentID: c.id, Status: c.status, ResultDigest: c.result}
		if !yield(record, nil) {
			return
		}
	}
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
		Timeline: r.timeline, Intents: r.intents, Results: r.results,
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
	// The sealer's own items follow those of the calls.
	decisions := firstOf(run.Timeline(), len(r.calls))
	return parallel.Do(
		func() error { return sameRecords(runpack.IntentsPath, run.Intents(), r.intents, sameIntent) },
		func() error { return sameRecords(runpack.ResultsPath, run.Results(), r.results, sameResult) },
		func() error { return sameRecords("timeline", decisions, r.timeline, sameEvent) },
	)
}

func sameIntent(stored, derived runpack.Intent) bool {
	return stored.IntentID == derived.IntentID &&
		stored.ToolName == derived.ToolName &&
		stored.ArgsDigest == derived.ArgsDigest &&
		stored.CreatedAt.Equal(derived.CreatedAt) &&
		stored.Args == nil
}

func sameResult(stored, derived runpack.Result) bool {
	return stored.IntentID == derived.IntentID &&
		stored.Status == derived.Status &&
		stored.ResultDigest == derived.ResultDigest &&
		stored.Result == nil
}

func sameEvent(stored, derived runpack.Event) bool {
	return stored.Event == derived.Event && stored.Ref == derived.Ref && stored.TS.Equal(derived.TS)
}

// firstOf yields n records, and any error: an entry is proven only by its end.
func firstOf[T any](records iter.Seq2[T, error], n int) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		seen := 0
		for record, err := range records {
			seen++
			if seen > n && err == nil {
				continue
			}
			if !yield(record, err) {
				return
			}
		}
	}
}

func sameRecords[T any](entry string, stored, derived iter.Seq2[T, error], same func(stored, derived T) bool) error {
	next, stop := iter.Pull2(derived)
	defer stop()
	n := 0
	for got, err := range stored {
		if err != nil {
			return err
		}
		n++
		want, _, ok := next()
		if !ok || !same(got, want) {
			return fmt.Errorf("record %d of the runpack's %s is not the call log's", n, entry)
		}
	}
	_, _, more := next()
	if more {
		return fmt.Errorf("the runpack's %s lacks records that the call log has", entry)
	}
	return nil
}
