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
	"github.com/toolgate/toolgate/internal/clientproc"
	"github.com/toolgate/toolgate/internal/mcpwrap"
	"github.com/toolgate/toolgate/internal/policyfile"
	"github.com/toolgate/toolgate/mcpgate/proxy"
)

// The token comes from the environment, since any user can read a command line.
const clientTokenVariable = "MCP_PROXY_TOKEN"

type serving struct {
	guard         *guardFlags
	upstream      *upstreamFlags
	proxy         proxy.Options
	pins, listen  string
	origins       []string
	clientSession bool
}

func serve(flags *flag.FlagSet) action {
	s := &serving{guard: declareGuard(flags), upstream: declareUpstream(flags)}
	flags.StringVar(&s.proxy.PolicyFile, "policy", "", "the policy `file`, which is read again when it changes")
	flags.StringVar(&s.pins, "pins", "", "block tools that differ from their definitions in this `file`")
	flags.StringVar(&s.proxy.Session, "session", "", "the session's `name`, to share after_tools and approvals between proxies (default: one for each connection)")
	flags.BoolVar(&s.clientSession, "client-session", false, "share a session with the other proxies that the same running client has started")
	flags.StringVar(&s.proxy.Server.Name, "server-name", "", "the server's `name`, for match.servers, mcp_trust, forms and evidence")
	flags.BoolVar(&s.proxy.NoElicitation, "no-elicitation", false, "park every approval, even if the client can ask its user")
	flags.IntVar(&s.proxy.MaxMessageBytes, "max-message-bytes", canon.DefaultMaxBytes, "the size of the largest message")
	flags.StringVar(&s.listen, "listen", "", "serve Streamable HTTP on this `address`; any but loopback needs $"+clientTokenVariable)
	flags.Func("allow-origin", "with --listen, let the web page at this `origin` call; may be repeated", appendTo(&s.origins))
	return func(ctx context.Context, _, server []string) error {
		switch {
		case s.listen != "" && !s.upstream.given():
			return usageError("--listen and --upstream go together")
		case s.listen != "" && (s.clientSession || s.upstream.describesSignIn()):
			return usageError("with --listen each client has its own session and signs in by itself, so leave out --client-session, --account, --client-id and --redirect-url")
		case s.listen == "" && s.origins != nil:
			return usageError("--allow-origin needs --listen")
		case s.clientSession && s.proxy.Session != "":
			return usageError("give either --session or --client-session")
		case s.proxy.MaxMessageBytes <= 0 || s.guard.ApprovalTimeout <= 0:
			return usageError("--max-message-bytes and --approval-timeout must be above zero")
		}
		if err := s.upstream.check(server); err != nil {
			return err
		}
		if err := require(flags, "policy"); err != nil {
			return err
		}
		s.upstream.oneOfSeveral = s.clientSession
		return s.run(ctx, server)
	}
}

func loadPolicy(file string) (*gate.Policy, error) {
	loader := policyfile.Loader{Options: gate.ParseOptions{Engine: cel.Engine()}, BareCalls: true}
	return loader.LoadToServe(file, os.Stderr)
}

func (s *serving) run(ctx context.Context, server []string) (err error) {
	policy, err := loadPolicy(s.proxy.PolicyFile)
	if err != nil {
		return err
	}
	if s.clientSession {
		s.proxy.Session, err = clientproc.Session(mcpwrap.SessionFlag)
		if err != nil {
			return fmt.Errorf("%w; give --session instead of %s", err, mcpwrap.SessionFlag)
		}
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
	if s.listen != "" {
		return s.serveHTTP(ctx, p)
	}
	// Each direction's reader keeps a processor while it waits. With none to spare,
	// the runtime would take it away and hand it back for every message.
	runtime.GOMAXPROCS(max(runtime.GOMAXPROCS(0), 3))
	client := proxy.Conn{From: os.Stdin, To: os.Stdout}
	if len(server) > 0 {
		return p.Run(ctx, client, child(server))
	}
	remote, err := s.upstream.remoteWithSignIn()
	if err != nil {
		return err
	}
	return p.RunRemote(ctx, client, remote)
}

func (s *serving) serveHTTP(ctx context.Context, p *proxy.Proxy) error {
	remote, err := s.upstream.remote()
	if err != nil {
		return err
	}
	opts := proxy.HTTPOptions{Token: os.Getenv(clientTokenVariable), Origins: s.origins, Header: remote.Header}
	handler, err := p.Handler(remote.URL, opts)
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
