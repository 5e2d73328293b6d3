package toolrun_test

import (
	"context"
	"strings"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/toolrun"
	"github.com/toolgate/toolgate/toolrun/internal/runtest"
	"github.com/toolgate/toolgate/toolrun/native"
)

func TestRulesOnResultsApplyToOutputsAndErrors(t *testing.T) {
	guard := runtest.Guard(t, `{default_verdict: allow, result: {redact: {keys: [result], pointers: [/pay], patterns: ['pin \d+']}}}`, toolgate.Options{})
	echo := func(_ context.Context, call *toolrun.Call) (string, error) {
		if call.Input == "fail" {
			return "", toolrun.Errorf(toolrun.CodeExecutionFailed, "bad pin 1234").With("sent", "pin 1234")
		}
		return call.Input, nil
	}
	r := runtest.Runtime(t, toolrun.Options{Guard: guard, Native: native.Backend{}}, toolrun.Definition{Name: "t", Func: echo})

	request := runtest.Request("t", `{"pay":1,"n":1.50}`)
	request.IdempotencyKey = "k"
	for range 2 { // the second comes from the store
		runtest.Want(t, r.Execute(t.Context(), request), `ok {"pay":"[REDACTED]","n":1.50}`)
	}
	runtest.Want(t, r.Execute(t.Context(), runtest.Request("t", "my pin 1234")), "ok my [REDACTED]")
	failure := r.Execute(t.Context(), runtest.Request("t", "fail")).Error
	if failure.Message != "bad [REDACTED]" || strings.Contains(failure.Error(), "1234") {
		t.Errorf("the error is %v", failure)
	}
}

func TestOnlyAToolThatMayHaveStartedKeepsItsCharge(t *testing.T) {
	guard := runtest.Guard(t, `{budgets: {b: {max: 1}}, rules: [{name: r, effect: allow, spend: [{budget: b}]}]}`, toolgate.Options{})
	fail := func(context.Context, *toolrun.Call) (string, error) {
		return "", toolrun.Errorf(toolrun.CodeExecutionFailed, "half done")
	}
	tool := toolrun.Definition{Name: "t", Func: fail}
	withNoBackend := runtest.Runtime(t, toolrun.Options{Guard: guard}, tool)
	r := runtest.Runtime(t, toolrun.Options{Guard: guard, Native: native.Backend{}}, tool)
	for _, step := range []struct {
		runtime *toolrun.Runtime
		want    toolrun.Code
	}{
		{withNoBackend, toolrun.CodeUnsupportedTool},
		{r, toolrun.CodeExecutionFailed},
		{r, toolrun.CodePermissionDenied},
	} {
		if got := step.runtime.Execute(t.Context(), runtest.Request("t", "x")).Error; got.Code != step.want {
			t.Errorf("got %v, want %s", got, step.want)
		}
	}
}

func TestDeliveriesOfOneKeyAreChargedOnce(t *testing.T) {
	guard := runtest.Guard(t, `{budgets: {b: {max: 2}}, rules: [{name: r, effect: allow, spend: [{budget: b}]}]}`, toolgate.Options{})
	started := make(chan struct{}, 2)
	finish := make(chan struct{})
	slow := func(_ context.Context, call *toolrun.Call) (string, error) {
		started <- struct{}{}
		<-finish
		return call.Input, nil
	}
	r := runtest.Runtime(t, toolrun.Options{Guard: guard, Native: native.Backend{}}, toolrun.Definition{Name: "t", Func: slow})
	keyed := runtest.Request("t", "x")
	keyed.IdempotencyKey = "k"

	first := make(chan toolrun.Response)
	go func() { first <- r.Execute(t.Context(), keyed) }()
	<-started
	// The second is charged while the first still runs, and gets that back.
	letFirstFinish := toolgate.OnDecision(func(*toolgate.Decision) { close(finish) })
	runtest.Want(t, r.Execute(t.Context(), keyed, letFirstFinish), "ok x")
	runtest.Want(t, <-first, "ok x")

	runtest.Want(t, r.Execute(t.Context(), runtest.Request("t", "y")), "ok y")
	runtest.Want(t, r.Execute(t.Context(), keyed), "ok x") // although nothing is left
	keyed.InputRaw = "z"
	if got := r.Execute(t.Context(), keyed).Error; got == nil || got.Code != toolrun.CodePermissionDenied {
		t.Errorf("another call with the key got %v", got)
	}
}
