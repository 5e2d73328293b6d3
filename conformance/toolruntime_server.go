package conformance

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/toolgate/toolgate/internal/toolprobe"
	"github.com/toolgate/toolgate/toolrun"
)

// probeFunc is the probe as a Go function.
func probeFunc(ctx context.Context, call *toolrun.Call) (string, error) {
	c := toolprobe.Call{Input: call.Input}
	if name, value := call.Credential.Header(); name != "" {
		c.Credential = name + ": " + value
	}
	switch a := toolprobe.Run(ctx, c); a.Do {
	case toolprobe.Crash:
		return "", errors.New(a.Text)
	case toolprobe.Fail:
		e := &toolrun.Error{Denied: a.Status == "denied"}
		if a.Error != nil {
			if err := json.Unmarshal(a.Error, e); err != nil {
				return "", err
			}
		}
		return "", fmt.Errorf("through a wrapper: %w", e)
	default:
		return a.Text, ctx.Err()
	}
}

const keyHeader = "X-Probe-Key"

// A probeServer is the probe over HTTP, at /tool, and an OAuth2 server at /token.
type probeServer struct {
	*httptest.Server
	open atomic.Int64 // requests under way

	mu   sync.Mutex
	seen []seenRequest
}

type seenRequest struct {
	method, path string
	header       http.Header
	body         string
}

func (t *trial) server() *probeServer {
	s := new(probeServer)
	s.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.open.Add(1)
		defer s.open.Add(-1)
		body, _ := io.ReadAll(r.Body) // what arrived is what is judged
		s.mu.Lock()
		s.seen = append(s.seen, seenRequest{r.Method, r.URL.Path, r.Header, string(body)})
		s.mu.Unlock()
		switch r.URL.Path {
		case "/tool":
			serveProbe(w, r, string(body), t.b.Form == FormExternal)
		case "/token":
			fmt.Fprintf(w, `{"access_token":"access-%d","expires_in":90}`, len(s.requests("/token")))
		case "/redirect":
			http.Redirect(w, r, r.URL.Query().Get("to"), http.StatusTemporaryRedirect)
		default:
			w.WriteHeader(http.StatusInternalServerError)
		}
	}))
	t.cleanups = append(t.cleanups, s.Close, s.CloseClientConnections)
	return s
}

func (s *probeServer) requests(path string) []seenRequest {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(s.seen), func(r seenRequest) bool { return r.path != path })
}

func serveProbe(w http.ResponseWriter, r *http.Request, body string, enveloped bool) {
	call := toolprobe.Call{Input: body, Wire: body}
	if enveloped {
		var request toolrun.Request
		if err := json.Unmarshal([]byte(body), &request); err != nil {
			http.Error(w, "not a v1 request", http.StatusBadRequest)
			return
		}
		call.Input = request.InputRaw
	}
	for _, name := range []string{"Authorization", keyHeader} {
		if value := r.Header.Get(name); value != "" {
			call.Credential += name + ": " + value
		}
	}
	switch a := toolprobe.Run(r.Context(), call); {
	case a.Do == toolprobe.Drop:
		panic(http.ErrAbortHandler)
	case a.Do == toolprobe.Crash:
		http.Error(w, a.Text, http.StatusInternalServerError)
	case a.Do == toolprobe.Fail, a.Do == "" && enveloped:
		fmt.Fprintf(w, "%s", toolprobe.Envelope(a))
	default:
		w.WriteHeader(cmp.Or(a.N, http.StatusOK))
		fmt.Fprint(w, a.Text)
	}
}
