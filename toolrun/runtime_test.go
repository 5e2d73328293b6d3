package toolrun_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/schemas"
	"github.com/toolgate/toolgate/store"
	"github.com/toolgate/toolgate/toolrun"
	"github.com/toolgate/toolgate/toolrun/internal/runtest"
	"github.com/toolgate/toolgate/toolrun/native"
)

// The conformance suite, which each backend's tests run, covers the contract.
// These tests are for what the contract leaves to us.

type toolFunc = func(context.Context, *toolrun.Call) (string, error)

func echo(_ context.Context, call *toolrun.Call) (string, error) { return call.Input, nil }

// serving returns a runtime with fn as its tool "t".
func serving(t *testing.T, opts toolrun.Options, fn toolFunc) *toolrun.Runtime {
	opts.Native = native.Backend{}
	return runtest.Runtime(t, opts, toolrun.Definition{Name: "t", Func: fn})
}

func TestRulesSeeWhatTheToolReads(t *testing.T) {
	guard := runtest.Guard(t, `
default_verdict: allow
tools: {t: {targets: [{arg: /path, kind: path, operation: read, optional: true}]}}
rules: [{name: private, effect: block, match: {target_values: [/private]}}]`, toolgate.Options{})
	r := serving(t, toolrun.Options{Guard: guard}, echo)
	for input, want := range map[string]string{
		`{"path":"/public"}`: `ok {"path":"/public"}`, `{"path":"/private"}`: "permission_denied",
		`{{template}}`: "ok {{template}}", `null`: "ok null", ``: "ok ",
		`{"path":"/private"} more`: "invalid_input", `{"path":"/private","n":NaN}`: "invalid_input", "\xff": "invalid_input",
	} {
		runtest.Want(t, r.Execute(t.Context(), runtest.Request("t", input)), want)
	}
	for _, input := range []string{"\ufeff" + `{"path":"/private"}`, strings.Join(strings.Split(`{"path":"/private"}`, ""), "\x00") + "\x00", strings.Repeat("x", 17<<20)} {
		if resp := r.Execute(t.Context(), runtest.Request("t", input)); resp.Error == nil {
			t.Errorf("%.40q was run", input)
		}
	}
}

func TestADefinitionCannotLowerThePolicysRisk(t *testing.T) {
	guard := runtest.Guard(t, "default_verdict: allow\ntools: {t: {risk_class: high}}", toolgate.Options{})
	r := serving(t, toolrun.Options{Guard: guard}, echo)
	for asked, want := range map[intent.RiskClass]intent.RiskClass{"": "high", "critical": "critical"} {
		req := runtest.Request("t", "")
		req.Tool.Risk = asked
		if got := r.Execute(t.Context(), req).Decision.Intent.Request().Context.RiskClass; got != want {
			t.Errorf("asked %q, judged as %q", asked, got)
		}
	}
}

func TestARiskThatRisesWhileAPersonDecides(t *testing.T) {
	const rules = "default_verdict: require_approval\nrules: [{name: danger, effect: block, match: {risk_classes: [critical]}}]\n"
	stricter, err := gate.ParsePolicy([]byte(rules + "tools: {t: {risk_class: critical}}"))
	runtest.Check(t, err)
	guard := runtest.Guard(t, rules, toolgate.Options{})
	approver := toolgate.ApproverFunc(func(context.Context, toolgate.Question) (toolgate.Answer, error) {
		return toolgate.Answer{State: toolgate.ApprovalGranted, By: "reviewer"}, guard.SetPolicy(stricter)
	})
	resp := serving(t, toolrun.Options{Guard: guard}, echo).Execute(t.Context(), runtest.Request("t", ""), toolgate.WithApprover(approver))
	if got := runtest.Summary(resp, "rule"); got != "permission_denied danger" {
		t.Errorf("got %s", got)
	}
}

func TestTheIntentFollowsTheRequest(t *testing.T) {
	r := serving(t, toolrun.Options{}, echo)
	for want, change := range map[string]func(*toolrun.Request){
		`{"tool_runtime":{"backend":"native","namespace":"default","operation":"invoke",`: func(*toolrun.Request) {},
		`"operation":"list"`:    func(q *toolrun.Request) { q.Tool.Operation = "List" },
		`"capabilities":["db"]`: func(q *toolrun.Request) { q.Tool.Capabilities = []string{"db"} },
		`"backend":"wasm"`:      func(q *toolrun.Request) { q.Runtime.Mode = "wasm" },
		`{"exact_args_digest":"` + string(canon.Sum([]byte(`{"text":"line\n"}`))) + `","tool_runtime":{`: func(q *toolrun.Request) {
			q.InputRaw = `{"text":"line\n"}`
		},
	} {
		req := runtest.Request("t", "")
		change(&req)
		if got := r.Execute(t.Context(), req, nil).Decision.Intent.Request().Context.AuthContext; !strings.Contains(string(got), want) {
			t.Errorf("%s lacks %s", got, want)
		}
	}
}

func TestTheHostAddsToTheIntent(t *testing.T) {
	req := runtest.Request("t", "")
	req.TaskID = "task"
	resp := serving(t, toolrun.Options{}, echo).Execute(t.Context(), req, toolgate.WithSession("s"),
		toolgate.WithIntent(func(r *intent.Request) { r.Context.AuthContext = []byte(` {"user":"u"}`) }))
	c := resp.Decision.Intent.Request().Context
	if c.SessionID != "s" || c.RunID != "task" || !strings.HasSuffix(string(c.AuthContext), `"operation_classes":["read"]},"user":"u"}`) {
		t.Errorf("%+v, %s", c, c.AuthContext)
	}
}

func TestAnApprovalServesTheNextDeliveryInItsNamespace(t *testing.T) {
	inbox := toolgate.Inbox{Store: store.NewMemory(store.Options{}), Wait: -1}
	guard := runtest.Guard(t, "default_verdict: require_approval", toolgate.Options{Approver: inbox})
	r := serving(t, toolrun.Options{Guard: guard, Tools: []toolrun.Definition{{Name: "t", Namespace: "other", Func: echo}}}, echo)
	req := runtest.Request("t", "hello")
	pending := r.Execute(t.Context(), req)
	runtest.Want(t, pending, "approval_pending")
	_, err := inbox.Resolve(t.Context(), pending.Error.Details["approval_id"], toolgate.Answer{State: toolgate.ApprovalGranted, By: "reviewer"})
	runtest.Check(t, err)

	req.RequestID, req.Namespace = "second", "other"
	runtest.Want(t, r.Execute(t.Context(), req), "approval_pending")
	req.Namespace = ""
	runtest.Want(t, r.Execute(t.Context(), req), "ok hello")
}

func TestModes(t *testing.T) {
	named := func(name string) toolrun.Backend {
		return toolrun.BackendFunc(func(context.Context, *toolrun.Call) (string, error) { return name, nil })
	}
	r := runtest.Runtime(t, toolrun.Options{Native: named("native"), Container: named("container"), Wasm: named("wasm"), External: named("external")},
		toolrun.Definition{Name: "plain"}, toolrun.Definition{Name: "service", Type: "External"}, toolrun.Definition{Name: "image", Image: "i"},
		toolrun.Definition{Name: "module", Type: "wasm", Isolation: "none"}, toolrun.Definition{Name: "trusted", Risk: "critical", Isolation: "none"},
		toolrun.Definition{Name: "queue", Type: "queue"})
	for _, c := range [][3]string{
		{"plain", "", "ok native"}, {"plain", " Sandboxed", "ok container"}, {"plain", "wasm", "ok wasm"}, {"plain", "external", "ok external"},
		{"plain", "vm", "runtime_policy_invalid"}, {"service", "none", "ok external"}, {"image", "", "ok container"},
		{"image", "native", "runtime_policy_invalid"}, {"module", "sandboxed", "ok wasm"}, {"module", "none", "runtime_policy_invalid"},
		{"trusted", "", "ok native"}, {"queue", "", "unsupported_tool"},
	} {
		req := runtest.Request(c[0], "")
		req.Runtime.Mode = c[1]
		if got := runtest.Summary(r.Execute(t.Context(), req)); got != c[2] {
			t.Errorf("%q: got %s", c, got)
		}
	}
}

func TestToolsThatMisbehave(t *testing.T) {
	shared := toolrun.Errorf("Mine", "shared by every call")
	for want, fn := range map[string]toolFunc{
		"execution_failed":           func(context.Context, *toolrun.Call) (string, error) { runtime.Goexit(); return "", nil },
		"execution_failed retryable": func(context.Context, *toolrun.Call) (string, error) { return "half", errors.New("") },
		"mine":                       func(context.Context, *toolrun.Call) (string, error) { return "", shared },
		"ok a\uFFFDb":                func(context.Context, *toolrun.Call) (string, error) { return "a\xffb", nil },
	} {
		runtest.Want(t, serving(t, toolrun.Options{}, fn).Execute(t.Context(), runtest.Request("t", "")), want)
	}
	if shared.Code != "Mine" || shared.Details != nil {
		t.Errorf("the tool's error was changed: %v", shared)
	}
}

func TestAResultAtTheDeadlineIsLate(t *testing.T) {
	r := serving(t, toolrun.Options{}, func(ctx context.Context, _ *toolrun.Call) (string, error) {
		<-ctx.Done()
		return "late", nil
	})
	req := runtest.Request("t", "")
	req.Runtime.TimeoutMS = 1
	for range 50 {
		if err := r.Execute(t.Context(), req).Err(); !errors.Is(err, context.DeadlineExceeded) {
			t.Fatalf("got %v", err)
		}
	}
}

func TestRequestOverridesRetry(t *testing.T) {
	var waits []time.Duration
	r := runtest.Runtime(t, toolrun.Options{Native: native.Backend{}, Sleep: func(_ context.Context, d time.Duration) { waits = append(waits, d) }},
		toolrun.Definition{Name: "web_search", Retry: toolrun.Retry{Backoff: time.Second}, Func: func(context.Context, *toolrun.Call) (string, error) {
			return "", errors.New("again")
		}})
	for _, o := range []toolrun.RuntimeOverride{
		{MaxAttempts: 2, Backoff: "exponential", Jitter: new(true)},
		{MaxAttempts: 3, Backoff: "2500000h", MaxBackoffMS: 5},
	} {
		req := runtest.Request("web_search", "")
		req.Runtime = o
		r.Execute(t.Context(), req)
	}
	if got := fmt.Sprint(waits); got != "[692.3ms 5ms 5ms]" {
		t.Errorf("waited %s", got)
	}
}

func TestARecordHookThatPanics(t *testing.T) {
	for event, want := range map[toolrun.Event]string{toolrun.EventStart: "permission_denied", toolrun.EventEnd: "ok hello"} {
		r := serving(t, toolrun.Options{OnRecord: func(_ context.Context, record toolrun.Record) {
			if record.Event == event {
				panic("broken")
			}
		}}, echo)
		runtest.Want(t, r.Execute(t.Context(), runtest.Request("t", "hello")), want)
	}
}

func TestSecretsStayOutOfPrintAndTheStore(t *testing.T) {
	const value = `p@ss/w"rd<&> é`
	s := store.NewMemory(store.Options{})
	r := serving(t, toolrun.Options{
		Store: s, Secrets: []toolrun.SecretSource{toolrun.Secrets{{Namespace: "common", Name: "key", StringData: map[string]string{"value": "user:" + value}}}},
		ShareSecret: func(caller string, ref toolrun.SecretRef) bool {
			return caller == "default" && ref.Namespace == "common"
		},
	}, func(_ context.Context, call *toolrun.Call) (string, error) {
		_, header := call.Credential.Header()
		quoted, _ := json.Marshal(value)
		if printed := fmt.Sprintf("%v %+v %#v", call, *call, *call); strings.Contains(printed, "p@ss") || strings.Contains(printed, header[6:]) {
			t.Errorf("the call prints as %s", printed)
		}
		return fmt.Sprintf("%s, %s, %s, p%%40ss%%2Fw%%22rd%%3C%%26%%3E+%%C3%%A9", header, value, quoted), nil
	})
	req := runtest.Request("t", "")
	req.Auth, req.IdempotencyKey = toolrun.AuthOverride{Profile: "basic", SecretRef: "common/key"}, "k"
	for range 2 {
		runtest.Want(t, r.Execute(t.Context(), req), `ok Basic [REDACTED], [REDACTED], "[REDACTED]", [REDACTED]`)
	}
}

func TestASecretThatIsAWordOfTheContract(t *testing.T) {
	secrets := toolrun.Secrets{{Name: "key", StringData: map[string]string{"value": "auth"}}}
	req := runtest.Request("t", "")
	req.Auth.SecretRef = "key"
	for code, want := range map[toolrun.Code]string{
		toolrun.CodeAuthInvalid: "auth_invalid tool_auth_invalid no [REDACTED]", "own_auth": "own_[redacted] tool_backend_failure no [REDACTED]",
	} {
		e := serving(t, toolrun.Options{Secrets: []toolrun.SecretSource{secrets}}, func(context.Context, *toolrun.Call) (string, error) {
			return "", toolrun.Errorf(code, "no auth")
		}).Execute(t.Context(), req).Error
		if got := string(e.Code) + " " + e.Reason + " " + e.Message; got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestOAuth2(t *testing.T) {
	var exchanges atomic.Int64
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		exchanges.Add(1)
		time.Sleep(20 * time.Millisecond)
		fmt.Fprint(w, `{"access_token":"fresh-token","expires_in":"3600"}`)
	}))
	defer server.Close()
	tool := toolrun.Definition{Name: "t", Auth: toolrun.Auth{Profile: toolrun.ProfileOAuth2, SecretRef: "app", TokenURL: server.URL}}
	tool.Func = func(_ context.Context, call *toolrun.Call) (string, error) {
		_, header := call.Credential.Header()
		return header, nil
	}
	opts := toolrun.Options{Native: native.Backend{}, Secrets: []toolrun.SecretSource{
		toolrun.Secrets{{Name: "app", StringData: map[string]string{"client_id": "the-id", "client_secret": "the-secret"}}},
	}}
	runtest.Want(t, runtest.Runtime(t, opts, tool).Execute(t.Context(), runtest.Request("t", "")), "runtime_policy_invalid")

	opts.Egress.AllowLoopback = true
	r := runtest.Runtime(t, opts, tool)
	var wg sync.WaitGroup
	for range 10 {
		wg.Go(func() { runtest.Want(t, r.Execute(t.Context(), runtest.Request("t", "")), "ok Bearer [REDACTED]") })
	}
	if wg.Wait(); exchanges.Load() != 1 {
		t.Errorf("%d exchanges for calls at once", exchanges.Load())
	}
}

func TestLimitsMatchErrLimit(t *testing.T) {
	guard := runtest.Guard(t, "default_verdict: allow", toolgate.Options{Limits: canon.Limits{MaxBytes: 4096}})
	r := serving(t, toolrun.Options{Guard: guard}, func(_ context.Context, call *toolrun.Call) (string, error) {
		n, err := strconv.Atoi(call.Input)
		return strings.Repeat("x", n), err
	})
	for input, want := range map[string]string{
		strings.Repeat("x", 5000): "input", strconv.Itoa(toolrun.MaxOutputBytes + 1): "output", strconv.Itoa(toolrun.MaxOutputBytes): "", `{"`: "",
	} {
		resp := r.Execute(t.Context(), runtest.Request("t", input))
		if limited := errors.Is(resp.Err(), canon.ErrLimit); limited != (want != "") || limited && resp.Error.Details["limit"] != want {
			t.Errorf("%.20s: %v", input, resp.Err())
		}
	}
}

func TestAnInputPastTheLimitIsNotJudged(t *testing.T) {
	r := serving(t, toolrun.Options{MaxInputBytes: 4}, echo)
	runtest.Want(t, r.Execute(t.Context(), runtest.Request("t", "four")), "ok four")
	members := runtest.Request("t", "")
	members.Input = map[string]string{"k": "four"}
	for field, req := range map[string]toolrun.Request{"input_raw": runtest.Request("t", "five!"), "input": members} {
		if resp := r.Execute(t.Context(), req); !errors.Is(resp.Err(), canon.ErrLimit) || resp.Error.Details["field"] != field || resp.Decision != nil {
			t.Errorf("%s: %v", field, resp.Err())
		}
	}
}

// Calls share a buffer for their arguments, of which nothing may show.
func TestADecisionKeepsItsArguments(t *testing.T) {
	r := serving(t, toolrun.Options{}, echo)
	first := r.Execute(t.Context(), runtest.Request("t", `{"n":1}`))
	runtest.Want(t, r.Execute(t.Context(), runtest.Request("t", `{"n":2}`)), `ok {"n":2}`)
	if got := string(first.Decision.Intent.Request().Args); got != `{"n":1}` {
		t.Errorf("the first call's arguments are now %s", got)
	}
}

func TestNewRefuses(t *testing.T) {
	guard := runtest.Guard(t, "default_verdict: allow", toolgate.Options{})
	for want, opts := range map[string]toolrun.Options{
		"Guard is required":      {},
		`two tools named "A"`:    {Guard: guard, Tools: []toolrun.Definition{{Name: "a"}, {Name: "A", Namespace: "default"}}},
		`("a"): spec.risk_level`: {Guard: guard, Tools: []toolrun.Definition{{Name: "a", Risk: "dire"}}},
	} {
		if _, err := toolrun.New(opts); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestLinksNoBackend(t *testing.T) {
	out, err := exec.CommandContext(t.Context(), "go", "list", "-deps", ".").Output()
	runtest.Check(t, err)
	for _, heavy := range []string{"wazero", "jsonschema", "toolrun/container"} {
		if strings.Contains(string(out), heavy) {
			t.Errorf("importing toolrun links %s", heavy)
		}
	}
}

// Any request that can be read gets a response, and records, that fit their schemas.
func FuzzRequest(f *testing.F) {
	f.Add([]byte(`{"request_id":"r","tool":{"name":"t","capabilities":["a"]},"input":{"q":"x"},"runtime":{"timeout_ms":9223372036854775807,"jitter":true},"idempotency_key":"k"}`))
	f.Add([]byte(`{"request_id":"r","tool":{"name":"t"},"input_raw":"{\"","auth":{"secret_ref":"a/b:c"},"attempt":-1}`))
	f.Add([]byte(`{"tool_contract_version":"v2","unknown":1}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		req, err := toolrun.ParseRequest(text)
		if err != nil {
			return
		}
		fits := func(name schemas.Name, v any) {
			text, err := json.Marshal(v)
			runtest.Check(t, errors.Join(err, schemas.ValidateAs(name, text)))
		}
		r := serving(t, toolrun.Options{OnRecord: func(_ context.Context, r toolrun.Record) { fits("toolrun/record", r) }}, echo)
		fits("toolrun/request", req)
		fits("toolrun/response", r.Execute(t.Context(), req))
	})
}
