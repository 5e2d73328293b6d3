package conformance

import (
	"fmt"
	"slices"
	"time"

	"github.com/toolgate/toolgate/internal/toolprobe"
	"github.com/toolgate/toolgate/toolrun"
)

// An answer is a response under examination.
type answer struct {
	toolrun.Response
	t     *trial
	about string
	took  time.Duration
}

func (a answer) checkShape() {
	e := a.Error
	switch {
	case !slices.Contains([]toolrun.Status{"ok", "error", "denied"}, a.Status), (a.Status == toolrun.StatusOK) != (e == nil):
		a.t.failf("%s: the status %q does not go with the error %v", a.about, a.Status, e)
	case e != nil && (e.Code == "" || e.Reason == "" || e.Message == "" || a.Output.Result != ""):
		a.t.failf("%s: a failure needs a code, a reason and a message, and has no result: %s", a.about, asJSON(a.Response))
	case a.Usage.Attempt < 1 || a.Usage.DurationMS < 0:
		a.t.failf("%s: the usage is %+v", a.about, a.Usage)
	}
}

// class is the status, then for a failure its code, reason and retryable flag.
func (a answer) class() string {
	if a.Error == nil {
		return string(a.Status)
	}
	return fmt.Sprint(a.Status, " ", a.Error.Code, " ", a.Error.Reason, " ", a.Error.Retryable)
}

// The classes of the contract, spelled out so that the suite does not take them
// from the code that it checks.
const (
	succeeded       = "ok"
	invalidInput    = "error invalid_input tool_invalid_input false"
	unsupported     = "error unsupported_tool tool_unsupported false"
	badRuntime      = "error runtime_policy_invalid tool_runtime_policy_invalid false"
	noIsolation     = "error isolation_unavailable tool_isolation_unavailable false"
	denied          = "denied permission_denied tool_permission_denied false"
	noSecret        = "error secret_resolution_failed tool_secret_resolution_failed false"
	timedOut        = "error timeout tool_execution_timeout true"
	canceled        = "error canceled tool_execution_canceled false"
	failedForGood   = "error execution_failed tool_backend_failure false"
	failedForNow    = "error execution_failed tool_backend_failure true"
	unauthenticated = "error auth_invalid tool_auth_invalid false"
)

// is checks the class, and the details that follow as keys and values.
func (a answer) is(class string, details ...string) answer {
	if a.class() != class {
		a.t.failf("%s: got %s, want %s: %v", a.about, a.class(), class, a.Err())
		return a
	}
	for pair := range slices.Chunk(details, 2) {
		a.t.same(a.about+": details."+pair[0], a.Error.Details[pair[0]], pair[1])
	}
	return a
}

func (a answer) gives(result string) answer {
	if a.is(succeeded); a.Error == nil {
		a.t.same(a.about+": the result", a.Output.Result, result)
	}
	return a
}

func (a answer) onAttempt(n int) answer {
	a.t.same(a.about+": usage.attempt", a.Usage.Attempt, n)
	return a
}

func (a answer) promptly() answer {
	if a.took > promptly {
		a.t.failf("%s: the answer took %v", a.about, a.took)
	}
	return a
}

func order(do toolprobe.Action) string { return toolprobe.Order{Do: do}.String() }

func printing(text string) string { return toolprobe.Order{Do: toolprobe.Print, Text: text}.String() }

func httpStatus(n int) string { return toolprobe.Order{Do: toolprobe.Print, N: n, Text: "no"}.String() }

func sleeping(d time.Duration) string {
	return toolprobe.Order{Do: toolprobe.Sleep, N: int(d.Milliseconds())}.String()
}

// failing has the tool answer a status, with an error object unless that is "".
func failing(status, errorJSON string) string {
	return toolprobe.Order{Do: toolprobe.Fail, Status: status, Error: []byte(errorJSON)}.String()
}

func hanging() string   { return sleeping(time.Hour) }
func flaky() string     { return failing("error", `{"retryable":true,"message":"later"}`) }
func broken() string    { return failing("error", `{"retryable":false,"message":"never"}`) }
func refusing() string  { return failing("denied", "") }
func blocking(s *setup) { s.policy = blockAll }
