package conformance

import (
	"context"
	"strconv"
	"time"

	"github.com/toolgate/toolgate/internal/toolprobe"
	"github.com/toolgate/toolgate/toolrun"
)

func retryCases() []toolCase {
	overHTTP := forms(FormHTTP, FormExternal)
	return []toolCase{
		{name: "until success", run: func(t *trial) {
			r := t.rig()
			r.script(flaky(), flaky(), "at last")
			r.call("hello", tries(3)).gives("at last").onAttempt(3)
			r.ran(3)
		}},
		{name: "until the attempts are spent", run: func(t *trial) {
			r := t.rig()
			r.script(flaky(), flaky(), failing("error", `{"code":"rate_limited","reason":"quota","retryable":true}`))
			r.call("hello", tries(3)).is("error rate_limited quota true").onAttempt(3)
			r.ran(3)
		}},
		{name: "not what is final", run: func(t *trial) {
			r := t.rig()
			r.call(failing("error", `{"code":"execution_failed","retryable":false}`), tries(3)).is(failedForGood).onAttempt(1)
			r.ran(1)
		}},
		{name: "not a denial", run: func(t *trial) {
			byPolicy, byTool := t.rig(blocking), t.rig()
			byPolicy.call("hello", tries(3)).is(denied)
			byPolicy.ran(0)
			byTool.call(refusing(), tries(3)).is(denied)
			byTool.ran(1)
		}},
		{name: "the caller's attempt", run: callersAttempt},
		{name: "waits", run: backoffWaits},
		{name: "HTTP statuses", run: httpStatuses, on: overHTTP},
		{name: "a dropped connection", on: overHTTP, run: func(t *trial) {
			r := t.rig()
			r.call("hello").gives("hello")
			r.call(order(toolprobe.Drop), keyed("k")).is(failedForNow)
			t.same("requests, with one attempt each", len(r.server.requests("/tool")), 2)
		}},
		{name: "attempts on the wire", on: forms(FormExternal), run: func(t *trial) {
			r := t.rig()
			r.call(flaky(), tries(3))
			var seen []any
			for _, request := range r.server.requests("/tool") {
				q := must(toolrun.ParseRequest([]byte(request.body)))
				seen = append(seen, q.RequestID, q.Attempt)
			}
			t.same("ids and attempts", seen, []any{"request-1", 1, "request-1", 2, "request-1", 3})
		}},
		{name: "errors and panics", on: forms(FormFunc), run: func(t *trial) {
			r := t.rig()
			r.call(toolprobe.Order{Do: toolprobe.Crash, Text: "invalid policy"}.String()).is(failedForNow)
			r.call(order(toolprobe.Panic), tries(3)).is(failedForGood).onAttempt(1)
		}},
	}
}

func callersAttempt(t *trial) {
	r := t.rig()
	attempt := func(n int) change { return func(q *toolrun.Request) { q.Attempt = n } }
	r.call("hello", attempt(4)).is(succeeded).onAttempt(4)
	r.call("hello", attempt(0)).is(succeeded).onAttempt(1)
	r.call(broken(), attempt(4)).is(failedForGood).onAttempt(4)
	r.call("hello", attempt(-1), named("other")).is(unsupported).onAttempt(1)
}

func backoffWaits(t *trial) {
	for retry, want := range map[toolrun.Retry][]int64{
		{Jitter: toolrun.JitterNone}:          {1000, 2000, 4000},
		{Jitter: toolrun.JitterFull}:          {692, 908, 864},
		{Jitter: toolrun.JitterEqual}:         {846, 1454, 2432},
		{MaxBackoff: 1500 * time.Millisecond}: {1000, 1500, 1500},
	} {
		var waits []int64
		r := t.rig(func(s *setup) {
			s.tool.Retry = toolrun.Retry{MaxAttempts: 4, Backoff: time.Second, MaxBackoff: retry.MaxBackoff, Jitter: retry.Jitter}
			s.Sleep = func(_ context.Context, d time.Duration) { waits = append(waits, d.Milliseconds()) }
		})
		r.intercept = func(context.Context, *toolrun.Call, int) (string, error) {
			return "", &toolrun.Error{Retryable: true} // the waits do not depend on the backend
		}
		r.call("hello").is(failedForNow)
		t.same("the waits in milliseconds", waits, want)
	}
}

func httpStatuses(t *trial) {
	r := t.rig()
	for status, class := range map[int]string{
		400: failedForGood, 401: unauthenticated, 403: "error auth_forbidden tool_auth_forbidden false", 404: failedForGood,
		408: failedForGood, 429: failedForNow, 500: failedForNow, 503: failedForNow,
	} {
		r.call(httpStatus(status)).is(class, "http_status", strconv.Itoa(status))
	}
}
