package service_test

import (
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/service"
)

// A host mounts the two handlers behind its own sign-in.
func Example() {
	policy, err := gate.ParsePolicy([]byte(`
default_verdict: block
rules:
  - {name: reads, effect: allow, match: {tool_names: [get_order]}}
`))
	if err != nil {
		log.Fatal(err)
	}
	guard, err := toolgate.New(policy, toolgate.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer guard.Close()
	mux := http.NewServeMux()

	s, err := service.New(guard, service.Options{})
	if err != nil {
		log.Panic(err)
	}
	defer s.Close()
	mux.Handle("/gate/", requireAgent(http.StripPrefix("/gate", s.Agents(nil))))
	mux.Handle("/console/", http.StripPrefix("/console", s.People(signedInName)))

	for _, tool := range []string{"get_order", "drop_table"} {
		call := strings.NewReader(`{"tool": "` + tool + `", "args": {}}`)
		request := httptest.NewRequest(http.MethodPost, "/gate/v1/calls", call)
		request.Header.Set("Content-Type", "application/json")
		request.Header.Set("X-Workload", "support-bot")
		answer := httptest.NewRecorder()
		mux.ServeHTTP(answer, request)
		fmt.Println(tool, answer.Code)
	}
	// Output:
	// get_order 200
	// drop_table 403
}

// requireAgent and signedInName stand for the host's own checks. These trust the
// headers of a proxy that has authenticated each request.
func requireAgent(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("X-Workload") == "" {
			http.Error(w, "unknown workload", http.StatusUnauthorized)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func signedInName(r *http.Request) string { return r.Header.Get("X-Forwarded-User") }
