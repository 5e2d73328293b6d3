package external_test

import (
	"context"
	"encoding/json"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/conformance"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/toolrun"
	"github.com/toolgate/toolgate/toolrun/external"
	"github.com/toolgate/toolgate/toolrun/internal/runtest"
)

func TestConformance(t *testing.T) {
	runtest.Conform(t, conformance.ToolBackend{Backend: external.Backend{}, Form: conformance.FormExternal})
}

func TestRefusesWhatItCannotRun(t *testing.T) {
	misplaced := toolrun.Options{Native: external.Backend{}, Container: external.Backend{}}
	r := runtest.Runtime(t, misplaced, toolrun.Definition{Name: "plain"}, toolrun.Definition{Name: "risky", Type: toolrun.TypeExternal, Risk: "high"})
	runtest.Want(t, r.Execute(t.Context(), runtest.Request("plain", "")), "unsupported_tool")
	runtest.Want(t, r.Execute(t.Context(), runtest.Request("risky", "")), "isolation_unavailable")
}

func Example() {
	service := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var req toolrun.Request
		if err := json.NewDecoder(r.Body).Decode(&req); err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		fmt.Fprintf(w, `{"status":"ok","output":{"result":"looked up %d bytes"}}`, len(req.InputRaw))
	}))
	defer service.Close()

	policy, _ := gate.ParsePolicy([]byte("default_verdict: allow"))
	guard, _ := toolgate.New(policy, toolgate.Options{})
	defer guard.Close()
	runtime, err := toolrun.New(toolrun.Options{
		Guard:    guard,
		Tools:    []toolrun.Definition{{Name: "lookup", Type: toolrun.TypeExternal, Endpoint: service.URL}},
		External: external.Backend{},
		Egress:   toolrun.Egress{AllowLoopback: true},
	})
	if err != nil {
		log.Panic(err)
	}
	defer runtime.Close()

	resp := runtime.Execute(context.Background(), toolrun.Request{RequestID: "r-1", Tool: toolrun.ToolRef{Name: "lookup"}, InputRaw: "tides"})
	fmt.Println(resp.Status, resp.Output.Result)
	// Output: ok looked up 5 bytes
}
