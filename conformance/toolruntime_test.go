package conformance

import (
	"context"
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/toolrun"
	"github.com/toolgate/toolgate/toolrun/native"
)

type toolWrap = func(toolrun.Options, func(toolrun.Options) ToolExecutor) ToolExecutor

// withOptions is a controller that tampers with its runtime's options.
func withOptions(edit func(*toolrun.Options)) toolWrap {
	return func(opts toolrun.Options, open func(toolrun.Options) ToolExecutor) ToolExecutor {
		edit(&opts)
		return open(opts)
	}
}

type rewriting struct {
	ToolExecutor
	edit func(*toolrun.Request)
}

func (r rewriting) Execute(ctx context.Context, req toolrun.Request, opts ...toolgate.CallOption) toolrun.Response {
	r.edit(&req)
	return r.ToolExecutor.Execute(ctx, req, opts...)
}

// withRequests is a controller that tampers with each request.
func withRequests(edit func(*toolrun.Request)) toolWrap {
	return func(opts toolrun.Options, open func(toolrun.Options) ToolExecutor) ToolExecutor {
		return rewriting{open(opts), edit}
	}
}

func runGroup(t *testing.T, name string, b ToolBackend, patience time.Duration) GroupResult {
	for _, g := range toolGroups() {
		if g.name == name {
			return g.run(&b, func(c toolCase) caseVerdict { return c.try(t.Context(), &b, name, patience) })
		}
	}
	t.Fatalf("there is no group %s", name)
	return GroupResult{}
}

func TestToolRuntimeCatchesFaults(t *testing.T) {
	sound := native.Backend{}
	var firstCredential sync.Map
	for _, c := range []struct {
		fault, group, caughtBy string
		backend                toolrun.BackendFunc
		wrap                   toolWrap
	}{
		{fault: "takes any version", group: "contract", caughtBy: "other versions", wrap: withRequests(func(q *toolrun.Request) { q.Version = "" })},
		{fault: "alters the input", group: "contract", caughtBy: "each status", backend: func(ctx context.Context, call *toolrun.Call) (string, error) {
			call.Input = strings.ReplaceAll(call.Input, "é", "e")
			return sound.Run(ctx, call)
		}},
		{fault: "never aborts its request", group: "timeout", caughtBy: "canceled while it waits", backend: func(_ context.Context, call *toolrun.Call) (string, error) {
			return sound.Run(t.Context(), call)
		}},
		{fault: "loses the error's type", group: "retry", caughtBy: "not what is final", backend: func(ctx context.Context, call *toolrun.Call) (string, error) {
			result, err := sound.Run(ctx, call)
			if err != nil {
				err = errors.New(err.Error())
			}
			return result, err
		}},
		{fault: "keeps the first credential", group: "auth", caughtBy: "rotation", backend: func(ctx context.Context, call *toolrun.Call) (string, error) {
			kept, _ := firstCredential.LoadOrStore(call.Tool.Endpoint, call.Credential)
			call.Credential = kept.(toolrun.Credential)
			return sound.Run(ctx, call)
		}},
		{fault: "shares all secrets", group: "auth", caughtBy: "no secret of another namespace", wrap: withOptions(func(o *toolrun.Options) {
			o.ShareSecret = func(string, toolrun.SecretRef) bool { return true }
		})},
		{fault: "has a policy of its own", group: "policy", caughtBy: "a denial", wrap: withOptions(func(o *toolrun.Options) {
			o.Guard = must(toolgate.New(must(gate.ParsePolicy([]byte(allowAll))), toolgate.Options{}))
		})},
		{fault: "follows redirects", group: "isolation", caughtBy: "redirects", backend: func(ctx context.Context, call *toolrun.Call) (string, error) {
			call.Client = &http.Client{Transport: call.Client.Transport}
			return sound.Run(ctx, call)
		}},
		{fault: "falls back to native", group: "isolation", caughtBy: "high risk needs a container", wrap: withOptions(func(o *toolrun.Options) { o.Container = o.Native })},
		{fault: "records only successes", group: "observability", caughtBy: "failures", wrap: withOptions(func(o *toolrun.Options) {
			note := o.OnRecord
			o.OnRecord = func(ctx context.Context, r toolrun.Record) {
				if r.Code == "" {
					note(ctx, r)
				}
			}
		})},
		{fault: "drops the key", group: "replay", caughtBy: "deliveries at once", wrap: withRequests(func(q *toolrun.Request) { q.IdempotencyKey = "" })},
		{fault: "takes request_id for a key", group: "replay", caughtBy: "the scope of a key", wrap: withRequests(func(q *toolrun.Request) {
			if q.IdempotencyKey == "" {
				q.IdempotencyKey = q.RequestID
			}
		})},
	} {
		t.Run(c.fault, func(t *testing.T) {
			b := ToolBackend{Backend: sound, Form: FormHTTP, Wrap: c.wrap}
			if c.backend != nil {
				b.Backend = c.backend
			}
			patience := toolPatience
			if c.group == "timeout" {
				patience = 300 * time.Millisecond // it is waited out
			}
			if got := runGroup(t, c.group, b, patience); got.Status != GroupFailed || !strings.Contains(got.Reason, c.caughtBy+": ") {
				t.Errorf("got %+v, want a failure of %q", got, c.caughtBy)
			}
		})
	}
}

func TestToolRuntimeReportsWhatDoesNotApply(t *testing.T) {
	report := ToolRuntime(t, ToolBackend{
		Backend: native.Backend{}, Form: FormFunc,
		NotApplicable: map[string]string{"auth": "it takes no credentials", "retry/waits": "it has no clock"},
	})
	for _, want := range []string{
		"auth           not applicable  it takes no credentials\n", "waits does not apply: it has no clock\n",
		"documented limits does not apply: ToolBackend.Docs is empty\n", "replay         pass  ",
	} {
		if !strings.Contains(report.String(), want) {
			t.Errorf("the report lacks %q:\n%s", want, report)
		}
	}
}

func TestToolRuntimeWantsEachLimitDocumented(t *testing.T) {
	b := ToolBackend{Backend: native.Backend{}, Form: FormFunc, Docs: "Memory, CPU: enforced.\nNetwork: not applicable.\nProcesses are fine."}
	if got := runGroup(t, "isolation", b, toolPatience); got.Status != GroupFailed || !strings.Contains(got.Reason, "limit on processes") {
		t.Errorf("got %+v", got)
	}
}

func TestTheMarkerFileIsHiddenOnlyByTheSandbox(t *testing.T) {
	trial := new(trial)
	dir := filepath.Dir(trial.file(nil))
	defer trial.cleanups[0]()
	if mode := must(os.Stat(dir)).Mode(); mode&0o001 == 0 {
		t.Errorf("another user cannot enter its folder: %v", mode)
	}
}
