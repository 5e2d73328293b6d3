package native_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/toolgate/toolgate/toolrun"
	"github.com/toolgate/toolgate/toolrun/internal/runtest"
	"github.com/toolgate/toolgate/toolrun/native"
)

func TestRepliesWithAStatus(t *testing.T) {
	echo := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { _, _ = io.Copy(w, r.Body) }))
	defer echo.Close()
	opts := toolrun.Options{Native: native.Backend{}, Egress: toolrun.Egress{AllowLoopback: true}}
	r := runtest.Runtime(t, opts, toolrun.Definition{Name: "echo", Endpoint: echo.URL})
	const whole = ""
	for body, want := range map[string]string{
		`{"status":"ok","db":"up"}`:                     whole,
		`{"status":"OK"}`:                               whole,
		`{"status":"ok","output":null,"n":1}`:           whole,
		`{"status":"ok","output":{"rows":3}}`:           whole,
		`{"status":"ok","output":"text"}`:               whole,
		`{"status":200}`:                                whole,
		`{"status":"ok","output":{"result":"x"}}`:       "ok x",
		`{"status":"ok","output":{}}`:                   "ok ",
		`{"status":"ok","tool_contract_version":"v1"}`:  "ok ",
		`{"status":"ok","tool_contract_version":"v2"}`:  "runtime_policy_invalid",
		`{"status":"error","db":"down"}`:                "execution_failed",
		`{"status":"error","error":"no space"}`:         "execution_failed",
		`{"status":"error","error":{"code":"its_own"}}`: "its_own",
		`{"status":"denied","error":403}`:               "permission_denied",
	} {
		if want == whole {
			want = "ok " + body
		}
		if got := runtest.Summary(r.Execute(t.Context(), runtest.Request("echo", body))); got != want {
			t.Errorf("%s: got %q, want %q", body, got, want)
		}
	}
}
