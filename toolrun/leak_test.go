package toolrun_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"testing/fstest"

	"github.com/toolgate/toolgate/internal/tinywasm"
	"github.com/toolgate/toolgate/toolrun"
	"github.com/toolgate/toolgate/toolrun/external"
	"github.com/toolgate/toolgate/toolrun/internal/runtest"
	"github.com/toolgate/toolgate/toolrun/native"
	"github.com/toolgate/toolgate/toolrun/wasm"
)

// The wasm backend is still open when the leaks are counted, so that its Close hides none.
func TestTenThousandCallsLeaveNothing(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if body, _ := io.ReadAll(r.Body); strings.Contains(string(body), "hang") {
			<-r.Context().Done()
		}
		fmt.Fprint(w, `{"status":"ok","output":{"result":"hello"}}`)
	}))
	defer server.Close()
	modules, err := wasm.New(wasm.Options{Modules: fstest.MapFS{
		"hello": {Data: tinywasm.Answering(`{"contract_version":"v1","status":"ok","output":"hello"}`).Bytes()},
		"loop":  {Data: tinywasm.Module{Code: tinywasm.Forever}.Bytes()},
		"trap":  {Data: tinywasm.Module{Code: tinywasm.Trap}.Bytes()},
	}})
	runtest.Check(t, err)
	defer modules.Close()

	check := runtest.WatchLeaks(t)
	r := runtest.Runtime(t, toolrun.Options{Native: native.Backend{}, External: external.Backend{}, Wasm: modules, Egress: toolrun.Egress{AllowLoopback: true}},
		toolrun.Definition{Name: "func", Func: func(ctx context.Context, call *toolrun.Call) (string, error) {
			switch call.Input {
			case "hang":
				<-ctx.Done()
			case "panic":
				panic("as told")
			}
			return call.Input, nil
		}},
		toolrun.Definition{Name: "http", Endpoint: server.URL}, toolrun.Definition{Name: "external", Type: "external", Endpoint: server.URL},
		toolrun.Definition{Name: "hello", Module: "hello"}, toolrun.Definition{Name: "loop", Module: "loop"},
		toolrun.Definition{Name: "trap", Module: "trap", Retry: toolrun.Retry{MaxAttempts: 2}})

	const timeout, workers = "timeout retryable", 16
	mix := [][3]string{
		{"func", "hello", "ok hello"}, {"http", "hello", "ok hello"}, {"external", "hello", "ok hello"}, {"hello", "", "ok hello"},
		{"func", "hang", timeout}, {"http", "hang", timeout}, {"external", "hang", timeout}, {"loop", "", timeout},
		{"func", "panic", "execution_failed"}, {"trap", "", "execution_failed retryable"}, {"absent", "", "unsupported_tool"},
	}
	calls := 10_000
	if testing.Short() {
		calls = 500
	}
	var wg sync.WaitGroup
	for worker := range workers {
		wg.Go(func() {
			for i := worker; i < calls && !t.Failed(); i += workers {
				c := mix[i%len(mix)]
				req := runtest.Request(c[0], c[1])
				if c[2] == timeout {
					req.Runtime.TimeoutMS = 2
				}
				if i%3 == 0 {
					req.IdempotencyKey = fmt.Sprint(c, i/100)
				}
				runtest.Want(t, r.Execute(t.Context(), req), c[2])
			}
		})
	}
	wg.Wait()
	r.Close()
	check()
}
