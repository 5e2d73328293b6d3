package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"os"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/gate/cel"
	"github.com/toolgate/toolgate/internal/policyfile"
	"github.com/toolgate/toolgate/toolrun"
	"github.com/toolgate/toolgate/toolrun/container"
	"github.com/toolgate/toolgate/toolrun/external"
	"github.com/toolgate/toolgate/toolrun/mcpserver"
	"github.com/toolgate/toolgate/toolrun/native"
	"github.com/toolgate/toolgate/toolrun/wasm"
)

type toolServing struct {
	guard      *guardFlags
	policy     string
	egress     toolrun.Egress
	containers container.Options
	server     mcpserver.Options
}

func serveManifests(flags *flag.FlagSet) action {
	s := &toolServing{guard: declareGuard(flags)}
	flags.StringVar(&s.policy, "policy", "", "the policy `file`")
	flags.StringVar(&s.server.Session, "session", "", "the session's `name`, to share after_tools and approvals between processes (default: one of its own)")
	flags.BoolVar(&s.egress.AllowLoopback, "allow-loopback", false, "let HTTP tools reach this machine")
	flags.BoolVar(&s.egress.AllowPrivate, "allow-private", false, "let HTTP tools reach private networks")
	flags.StringVar(&s.containers.Binary, "container-engine", "docker", "the engine's `client`, such as podman")
	flags.StringVar(&s.containers.Network, "container-network", "none", "the engine's `network` for containers, which then reach all that it does")
	return func(ctx context.Context, paths, afterDashes []string) error {
		paths = append(paths, afterDashes...)
		if len(paths) == 0 {
			return usageError("name the manifests, as files or folders")
		}
		if s.guard.ApprovalTimeout <= 0 {
			return usageError("--approval-timeout must be above zero")
		}
		if err := require(flags, "policy"); err != nil {
			return err
		}
		return s.run(ctx, paths)
	}
}

func (s *toolServing) run(ctx context.Context, paths []string) (err error) {
	policy, err := policyfile.Loader{Options: gate.ParseOptions{Engine: cel.Engine()}}.LoadToServe(s.policy, os.Stderr)
	if err != nil {
		return err
	}
	manifests, err := toolrun.LoadManifests(paths...)
	if err != nil {
		return err
	}
	guard, closeGuard, err := s.guard.open(ctx, policy)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, closeGuard()) }()
	modules, err := compileModules(ctx, manifests.Tools)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, modules.Close()) }()
	containers, err := container.New(s.containers)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, containers.Close()) }()

	s.egress.AllowContainers = s.containers.Network != "none"
	runtime, err := toolrun.New(toolrun.Options{
		Guard: guard, Tools: manifests.Tools, Secrets: secretsOf(manifests), Egress: s.egress,
		Native: native.Backend{}, External: external.Backend{}, Container: containers, Wasm: modules,
	})
	if err != nil {
		return err
	}
	defer runtime.Close()
	s.server.Logger = slog.New(slog.NewTextHandler(os.Stderr, nil))
	server, err := mcpserver.New(runtime, s.server)
	if err != nil {
		return err
	}
	err = server.Run(ctx, &mcp.StdioTransport{})
	if ctx.Err() != nil { // a signal
		return nil
	}
	return err
}

// compileModules finds a broken module at the start, and spares its first call's deadline.
func compileModules(ctx context.Context, tools []toolrun.Definition) (*wasm.Backend, error) {
	modules, err := wasm.New(wasm.Options{})
	if err != nil {
		return nil, err
	}
	for _, tool := range tools {
		if tool.Module == "" {
			continue
		}
		if err := modules.Compile(ctx, tool.Module); err != nil {
			return nil, errors.Join(fmt.Errorf("the tool %q: %s: %w", tool.Name, tool.Module, err), modules.Close())
		}
	}
	return modules, nil
}

// secretsOf looks in the manifests, and then in the variables ORLOJ_SECRET_NAME.
func secretsOf(manifests toolrun.Manifests) []toolrun.SecretSource {
	var namespaces []string
	for _, tool := range manifests.Tools {
		namespaces = append(namespaces, tool.Namespace)
	}
	return []toolrun.SecretSource{manifests.Secrets, toolrun.EnvSecrets("", namespaces...)}
}
