// Package server offers a [scenario.Engine] as Decision Gate's 24 tools.
//
// The tools are served as standard MCP, on stdio or at /mcp, and on the plain
// JSON-RPC wire of Decision Gate's own clients, in Content-Length frames on stdio
// or at /rpc. Every wire passes through the same checks of identity, tool,
// tenant and namespace.
//
// Read a [Config], [Open] a server and call [Server.Serve], or mount
// [Server.Handler] in a server of your own.
package server

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"os"
	"slices"
	"sync"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/typed"
	"github.com/toolgate/toolgate/store"
)

// Options hold what a configuration file cannot. The zero value is ready to use.
type Options struct {
	// Providers join those of the configuration.
	Providers []scenario.Provider
	// Secrets resolves the credentials that the configuration does not.
	Secrets typed.SecretResolver
	// Store replaces run_state_store. The caller closes it.
	Store store.Store
	// Log gets warnings and, unless server.audit.path is set, the audit log, as
	// JSON lines. The default is standard error.
	Log io.Writer
}

// A Server is safe for concurrent use.
type Server struct {
	cfg     *settings
	engine  *scenario.Engine
	catalog *typed.Catalog
	stores  []store.Store
	tools   []tool
	manual  manual
	limiter *limiter
	tls     *tls.Config
	log     *slog.Logger
	audit   slog.Handler
	mcp     func() *mcp.Server
	packs   sync.RWMutex // keeps a runpack whole while it is written or verified
	closers []io.Closer
}

var errNoConfig = errors.New("a server needs a configuration from LoadConfig or ParseConfig")

// Open opens the stores, providers and files that a configuration names.
func Open(ctx context.Context, config *Config, opts Options) (*Server, error) {
	if config == nil || config.settings == nil {
		return nil, errNoConfig
	}
	log := slog.New(slog.NewJSONHandler(cmp.Or[io.Writer](opts.Log, os.Stderr), nil))
	s := &Server{cfg: config.settings, tools: tools(), log: log, limiter: newLimiter(config.settings.Server)}
	s.mcp = sync.OnceValue(s.newMCP)
	var manualErr, tlsErr error
	s.manual, manualErr = loadManual(s.cfg.Docs)
	s.tls, tlsErr = s.cfg.Server.loadTLS()
	err := errors.Join(manualErr, tlsErr)
	if err == nil {
		err = s.openEngine(ctx, opts)
	}
	if err == nil {
		err = s.openAudit()
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	s.warn()
	return s, nil
}

// Validate returns what would stop [Open], short of the stores and the audit log,
// which it leaves alone. It reads the files that the configuration names, starts
// no provider and writes nothing.
func (c *Config) Validate(ctx context.Context) error {
	if c == nil || c.settings == nil {
		return errNoConfig
	}
	trial := *c.settings
	trial.RunStore.storeSettings = storeSettings{}
	trial.Registry.storeSettings = storeSettings{}
	trial.Server.Audit.Enabled = false
	s, err := Open(ctx, &Config{&trial}, Options{Log: io.Discard})
	if err != nil {
		return err
	}
	return s.Close()
}

func (s *Server) warn() {
	if s.cfg.permissive() && s.cfg.Dev.Warn {
		s.log.Warn("dev.permissive is on: asserted evidence opens gates", "ttl_days", s.cfg.Dev.TTLDays)
	}
	if s.cfg.Dev.EnvCredentials {
		s.log.Warn("dev.allow_dev_env_credentials is on: an import can send any environment variable to any host")
	}
	if s.cfg.Server.Auth.Mode == authLocal {
		return
	}
	if s.cfg.jsonConfig()["allow_runpacks"] == true && s.cfg.isEvidence(s.cfg.Runpacks.Root) {
		s.log.Warn("the json provider has allow_runpacks, and runpacks.root is within its root: any tenant's conditions can read every runpack, and an export can plant evidence")
	}
	if len(s.cfg.Server.Auth.Principals) == 0 {
		s.log.Warn("server.auth.principals is empty: every caller that authenticates may act for every tenant")
	}
	if host, _, _ := net.SplitHostPort(s.cfg.Server.Bind); !isLoopback(host) && s.tls == nil && s.cfg.Server.TLSTermination != tlsUpstream {
		s.log.Warn("server.tls is not set: tokens cross the network in the clear")
	}
}

// Engine returns the engine behind the tools, for instance for a Guard's Options.Scenarios.
func (s *Server) Engine() *scenario.Engine { return s.engine }

// Serve serves on the configured transport until ctx ends or, on stdio, the input does.
func (s *Server) Serve(ctx context.Context) error {
	if s.cfg.Server.Transport == overStdio {
		return s.ServeStdio(ctx, os.Stdin, os.Stdout)
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", s.cfg.Server.Bind)
	if err != nil {
		return err
	}
	return s.ServeListener(ctx, listener)
}

// Close closes what [Open] opened.
func (s *Server) Close() error {
	var errs []error
	for _, closer := range slices.Backward(s.closers) {
		errs = append(errs, closer.Close())
	}
	return errors.Join(errs...)
}
