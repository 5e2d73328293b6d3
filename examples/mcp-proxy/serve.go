package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"runtime"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/gate/cel"
	"github.com/toolgate/toolgate/internal/policyfile"
	"github.com/toolgate/toolgate/mcpgate/proxy"
)

// Tokens come from the environment, since any user can read a command line.
const (
	clientTokenVariable   = "MCP_PROXY_TOKEN"
	upstreamTokenVariable = "MCP_PROXY_UPSTREAM_TOKEN"
)

type serving struct {
	guard                  *guardFlags
	proxy                  proxy.Options
	pins, listen, upstream string
}

func serve(flags *flag.FlagSet) action {
	s := &serving{guard: declareGuard(flags)}
	flags.StringVar(&s.proxy.PolicyFile, "policy", "", "the policy `file`, which is read again when it changes")
	flags.StringVar(&s.pins, "pins", "", "block tools that differ from their definitions in this `file`")
	flags.StringVar(&s.proxy.Session, "session", "", "the session's `name`, to share after_tools and approvals between proxies (default: one for each connection)")
	flags.StringVar(&s.proxy.Server.Name, "server-name", "", "the server's `name` in the policy's mcp_trust snapshot")
	flags.BoolVar(&s.proxy.NoElicitation, "no-elicitation", false, "park every approval, even if the client can ask its user")
	flags.IntVar(&s.proxy.MaxMessageBytes, "max-message-bytes", canon.DefaultMaxBytes, "the size of the largest message")
	flags.StringVar(&s.listen, "listen", "", "serve Streamable HTTP on this `address`; any but loopback needs $"+clientTokenVariable)
	flags.StringVar(&s.upstream, "upstream", "", "the server's Streamable HTTP `URL`; $"+upstreamTokenVariable+" is sent to it")
	return func(ctx context.Context, _, server []string) error {
		web := s.listen != "" || s.upstream != ""
		switch {
		case web == (len(server) > 0):
			return usageError(`give either a server's command line after "--", or --listen and --upstream`)
		case web && (s.listen == "" || s.upstream == ""):
			return usageError("--listen and --upstream go together")
		case s.proxy.MaxMessageBytes <= 0 || s.guard.ApprovalTimeout <= 0:
			return usageError("--max-message-bytes and --approval-timeout must be above zero")
		}
		if err := require(flags, "policy"); err != nil {
			return err
		}
		return s.run(ctx, server)
	}
}

func (s *serving) run(ctx context.Context, server []string) (err error) {
	loader := policyfile.Loader{Options: gate.ParseOptions{Engine: cel.Engine()}, BareCalls: true}
	policy, err := loader.LoadToServe(s.proxy.PolicyFile, os.Stderr)
	if err != nil {
		return err
	}
	if s.pins != "" {
		s.proxy.Pins, err = proxy.LoadPins(s.pins)
		if err != nil {
			return err
		}
	}
	s.guard.SharedFileSystem = len(server) > 0
	s.guard.Limits.MaxBytes = int64(s.proxy.MaxMessageBytes)
	guard, closeGuard, err := s.guard.open(ctx, policy)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, closeGuard()) }()

	// The live heap is so small that it would be collected every few hundred calls.
	// These pages are never touched, and make that several times rarer.
	defer runtime.KeepAlive(make([]byte, 16<<20))

	s.proxy.Logger = slog.New(slog.NewTextHandler(os.Stderr, nil))
	s.proxy.ShowChanges = s.guard.Shadow
	p := proxy.New(guard, s.proxy)
	if len(server) > 0 {
		// Each direction's reader keeps a processor while it waits. With none to spare,
		// the runtime would take it away and hand it back for every message.
		runtime.GOMAXPROCS(max(runtime.GOMAXPROCS(0), 3))
		return p.Run(ctx, proxy.Conn{From: os.Stdin, To: os.Stdout}, child(server))
	}
	return s.serveHTTP(ctx, p)
}

func (s *serving) serveHTTP(ctx context.Context, p *proxy.Proxy) error {
	opts := proxy.HTTPOptions{Token: os.Getenv(clientTokenVariable)}
	if token := os.Getenv(upstreamTokenVariable); token != "" {
		opts.Header = http.Header{"Authorization": {"Bearer " + token}}
	}
	handler, err := p.Handler(s.upstream, opts)
	if err != nil {
		return err
	}
	listener, err := proxy.Listen(ctx, s.listen, opts)
	if err != nil {
		return fmt.Errorf("--listen: %w", err)
	}
	s.proxy.Logger.Info("listening", "url", "http://"+listener.Addr().String()+"/mcp")
	server := &http.Server{Handler: handler, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	// Open calls get a moment. Event streams never end by themselves.
	grace, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	_ = server.Shutdown(grace)
	return server.Close()
}
