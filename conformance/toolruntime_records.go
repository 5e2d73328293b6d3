package conformance

import (
	"context"
	"strings"
	"time"

	"github.com/toolgate/toolgate/toolrun"
)

func recordCases() []toolCase {
	return []toolCase{
		{name: "a start and an end", run: func(t *trial) {
			r := t.rig()
			r.lifecycle(r.call("hello").is(succeeded), 0)
			r.lifecycle(r.call("hello", func(q *toolrun.Request) { q.Trace = toolrun.Trace{} }).is(succeeded), 0)
		}},
		{name: "duration", run: durations},
		{name: "failures", run: func(t *trial) {
			r, blocked := t.rig(), t.rig(blocking)
			ctx, cancel := context.WithCancel(t.ctx)
			cancel()
			r.lifecycle(r.call(broken()).is(failedForGood), 0)
			r.lifecycle(r.callIn(ctx, "hello").is(canceled), 0)
			blocked.lifecycle(blocked.call("hello").is(denied), 0)
		}},
		{name: "refused requests", run: func(t *trial) {
			r := t.rig()
			r.lifecycle(r.call("hello", version("v2")).is(invalidInput), 0)
			r.lifecycle(r.call("hello", named("other")).is(unsupported), 0)
		}},
		{name: "retries", run: func(t *trial) {
			r := t.rig()
			r.script(flaky(), flaky(), "at last")
			records := r.lifecycle(r.call("hello", tries(3)).is(succeeded).onAttempt(3), 2)
			for i, retry := range records[1:3] {
				t.same("a retry's record", []any{retry.Attempt, retry.Code, retry.Reason, asJSON(retry.DelayMS)}, []any{i + 1, "execution_failed", "tool_backend_failure", 0})
			}
		}},
		{name: "a late result", run: func(t *trial) {
			r := t.rig()
			release := r.hold()
			a := r.call("hello", timeoutMS(20)).is(timedOut)
			release()
			r.settle()
			r.lifecycle(a, 0)
		}},
		{name: "auth without its value", run: func(t *trial) {
			r := t.rig(holding("value", "k3y-value"))
			records := r.lifecycle(r.call("private words", secret("key")).is(succeeded), 0)
			t.same("the profile and the reference", []any{records[1].AuthProfile, records[1].SecretRef}, []any{"bearer", "key"})
			if text := asJSON(records); strings.Contains(text, "k3y-value") || strings.Contains(text, "private words") {
				t.failf("the records hold the secret, the input or the result: %s", text)
			}
		}},
	}
}

// lifecycle checks that a call's records agree with its response, and returns them.
func (r *rig) lifecycle(a answer, retries int) []toolrun.Record {
	records := r.recordsOf(a.Response)
	var events string
	for _, record := range records {
		events += string(record.Event) + " "
		r.same("a record's ids", []string{record.Version, record.TaskID, record.Namespace, record.Agent, record.TraceID, record.SpanID},
			[]string{"v1", "task", "default", "scout", a.Trace.TraceID, a.Trace.SpanID})
		if record.Tool == "" || record.Time.IsZero() || record.Time.Location() != time.UTC {
			r.failf("a record needs a tool, and a time in UTC: %s", asJSON(record))
		}
	}
	if want := "tool.start " + strings.Repeat("tool.retry ", retries) + "tool.end "; events != want {
		panic(a.about + ": the events are [" + events + "], want [" + want + "]")
	}
	end := records[len(records)-1]
	class := string(end.Status)
	if end.Status != toolrun.StatusOK {
		class += " " + string(end.Code) + " " + end.Reason + " " + asJSON(end.Retryable)
	}
	r.same("the end's class, attempt and duration", []any{class, end.Attempt, asJSON(end.DurationMS)}, []any{a.class(), a.Usage.Attempt, a.Usage.DurationMS})
	return records
}

func durations(t *trial) {
	r := t.rig()
	a := r.call(sleeping(30 * time.Millisecond)).is(succeeded)
	if r.lifecycle(a, 0); a.Usage.DurationMS < 30 {
		t.failf("a tool that slept for 30 ms took %d", a.Usage.DurationMS)
	}
	still := t.rig(func(s *setup) { s.Now = func() time.Time { return time.Unix(1, 0) } })
	a = still.call("hello", named("other"))
	for _, text := range []string{asJSON(a.Response), asJSON(still.lifecycle(a, 0))} {
		t.same("a duration of 0 is written", strings.Contains(text, `"duration_ms":0`), true)
	}
}
