package server

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/toolgate/toolgate/scenario/internal/document"
	"github.com/toolgate/toolgate/scenario/internal/records"
)

// Handler serves MCP at /mcp, the plain wire at /rpc, and /healthz and /readyz,
// which need no authentication.
func (s *Server) Handler() http.Handler {
	standard := mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return s.mcp() }, &mcp.StreamableHTTPOptions{
		Stateless: true, JSONResponse: true, PropagateRequestCancellation: true, MaxRequestBodyBytes: s.cfg.Server.readLimit(),
		DisableLocalhostProtection: true, // authenticate makes that check, for both wires, where it is needed
	})
	mux := http.NewServeMux()
	mux.Handle("/mcp", s.guard(standard))
	mux.Handle("POST /rpc", s.guard(http.HandlerFunc(s.serveRPC)))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { send(w, []byte(`{"status":"ok"}`), http.StatusOK) })
	mux.HandleFunc("GET /readyz", s.serveReady)
	return mux
}

// ServeListener serves [Server.Handler], with the configured TLS, until ctx
// ends. It then lets the requests in flight finish, and closes the listener.
func (s *Server) ServeListener(ctx context.Context, listener net.Listener) error {
	server := &http.Server{
		Handler: s.Handler(), TLSConfig: s.tls, ErrorLog: slog.NewLogLogger(s.log.Handler(), slog.LevelWarn),
		ReadHeaderTimeout: 10 * time.Second, ReadTimeout: time.Minute, WriteTimeout: 5 * time.Minute, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: 64 << 10,
	}
	s.log.Info("listening", "address", listener.Addr().String(), "tls", s.tls != nil)
	failed := make(chan error, 1)
	go func() {
		if s.tls != nil {
			failed <- server.ServeTLS(listener, "", "")
		} else {
			failed <- server.Serve(listener)
		}
	}()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), 10*time.Second)
	defer cancel()
	if server.Shutdown(grace) != nil {
		return server.Close()
	}
	return nil
}

func send(w http.ResponseWriter, body []byte, status int) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_, _ = w.Write(body) // a client that has left needs no answer
}

func (s *Server) serveReady(w http.ResponseWriter, r *http.Request) {
	for _, st := range s.stores {
		if _, _, err := st.Get(r.Context(), records.Prefix("probe")); err != nil {
			send(w, []byte(`{"status":"not_ready"}`), http.StatusServiceUnavailable)
			return
		}
	}
	send(w, []byte(`{"status":"ready"}`), http.StatusOK)
}

// guard authenticates and counts a request before its body is read.
func (s *Server) guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Server-Correlation-Id", rand.Text())
		from, f := s.authenticate(r)
		if given := r.Header.Values("X-Correlation-Id"); len(given) > 0 {
			id, err := document.CorrelationID(given[0])
			if from.correlationID = id; err == nil {
				w.Header().Set("X-Correlation-Id", id)
			} else if f == nil {
				f = badCorrelation.errorf("%v", err)
			}
		}
		if f == nil {
			f = s.limiter.enter(from.Subject, time.Now())
		}
		if f != nil {
			s.turnAway(w, r, from, f)
			return
		}
		defer s.limiter.leave()
		arrived := arrival{from, new(atomic.Bool)}
		arrived.counted.Store(true)
		next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), arrivalKey{}, arrived)))
	})
}

func (s *Server) turnAway(w http.ResponseWriter, r *http.Request, from caller, f *fault) {
	_ = s.record(r.Context(), "request_refused", from, f, slog.String("peer", r.RemoteAddr)) // refused either way
	if f.kind == unauthenticated && s.cfg.Server.Auth.Mode == authBearer {
		w.Header().Set("WWW-Authenticate", `Bearer realm="decision-gate"`)
	}
	if f.retryAfter > 0 {
		w.Header().Set("Retry-After", strconv.Itoa(int((f.retryAfter+time.Second-1)/time.Second)))
	}
	reply, status := failure(nil, f)
	send(w, reply, status)
}

func (s *Server) serveRPC(w http.ResponseWriter, r *http.Request) {
	from := r.Context().Value(arrivalKey{}).(arrival).caller
	message, err := io.ReadAll(http.MaxBytesReader(w, r.Body, s.cfg.Server.readLimit()))
	if _, large := errors.AsType[*http.MaxBytesError](err); large {
		s.turnAway(w, r, from, s.tooLarge(importTool))
		return
	} else if err != nil {
		s.turnAway(w, r, from, invalidRequest.errorf("the body cannot be read"))
		return
	}
	reply, status := s.answer(r.Context(), from, message)
	if s.cfg.Server.Transport != overSSE {
		send(w, reply, status)
		return
	}
	w.Header().Set("Content-Type", "text/event-stream")
	w.WriteHeader(status)
	fmt.Fprintf(w, "data: %s\n\n", reply)
}
