// Package servecmd is "toolgate serve": it turns flags and the environment into a
// Guard and a service, and listens until it is told to stop.
package servecmd

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/cli/homeflags"
	"github.com/toolgate/toolgate/internal/policyfile"
	"github.com/toolgate/toolgate/internal/timetext"
	"github.com/toolgate/toolgate/service"
)

// Secrets come from the environment, since any user can read a command line.
const (
	agentTokenVariable    = "TOOLGATE_AGENT_TOKEN"
	operatorTokenVariable = "TOOLGATE_OPERATOR_TOKEN"
	webhookVariable       = "TOOLGATE_WEBHOOK_URL"
)

// Command returns the command, which reads policies with loader.
func Command(loader policyfile.Loader) cli.Command {
	loader.BareCalls = true
	return cli.Command{
		Name:    "serve",
		Summary: "Serve the decision API for agents, and the console for people.",
		Setup: func(flags *flag.FlagSet) cli.Action {
			c := declare(flags, loader)
			return func(inv *cli.Invocation) (cli.Report, error) {
				ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
				defer stop()
				context.AfterFunc(ctx, stop) // a second signal ends the process at once
				return cli.Report{Printed: true}, c.run(ctx, inv)
			}
		},
	}
}

// A config is what the flags say.
type config struct {
	flags  *flag.FlagSet
	loader policyfile.Loader

	guard    toolgate.Options
	service  service.Options
	key      *homeflags.Key
	store    *homeflags.Store
	evidence *homeflags.Evidence

	checkpoint      *homeflags.Checkpoint
	checkpointEvery time.Duration

	listen, tlsCert, tlsKey string
	tokensFile              string
	demo                    bool
}

func declare(flags *flag.FlagSet, loader policyfile.Loader) *config {
	c := &config{flags: flags, loader: loader}
	c.key = homeflags.DeclareKey(flags)
	c.store = homeflags.DeclareStore(flags)
	c.evidence = homeflags.DeclareEvidence(flags)
	c.checkpoint = homeflags.DeclareCheckpoint(flags)
	flags.BoolVar(&c.demo, "demo", false, "fill the console from a scripted agent, and keep nothing")
	flags.StringVar(&c.service.PolicyFile, "policy", "", "the policy `file`, which is read again when it changes (default: the project's toolgate.yaml)")
	flags.StringVar(&c.listen, "listen", "127.0.0.1:8750", "the `address` to listen on; agents send $"+agentTokenVariable+", and people $"+operatorTokenVariable)
	flags.StringVar(&c.tokensFile, "tokens", "", "a `file` with a line for each person: a name, and then a token; it is read again when it changes")
	flags.StringVar(&c.tlsCert, "tls-cert", "", "speak TLS, with the certificate chain in this PEM `file`")
	flags.StringVar(&c.tlsKey, "tls-key", "", "the PEM `file` with the certificate's key")
	flags.StringVar(&c.service.URL, "url", "", "the `URL` that people reach the server at, for the links that are posted to $"+webhookVariable)
	flags.StringVar(&c.guard.Workspace, "workspace", "", "the `folder` that relative paths start at (default: the policy's)")
	flags.BoolVar(&c.guard.Shadow, "shadow", false, "allow every call, and record what would have been refused")
	flags.BoolVar(&c.guard.RawCapture, "raw-capture", false, "record arguments too, secrets and all")
	flags.Int64Var(&c.service.MaxBodyBytes, "max-body-bytes", canon.DefaultMaxBytes, "the `size` of the largest request")
	spanFlag(flags, &c.service.Timeout, "timeout", "30s", "the `time` that one request may take")
	spanFlag(flags, &c.guard.ApprovalTimeout, "approval-timeout", "24h", "the `time` that a person has to answer")
	spanFlag(flags, &c.checkpointEvery, "checkpoint-every", "1m", "the `time` between checkpoints of the log")
	return c
}

func spanFlag(flags *flag.FlagSet, span *time.Duration, name, usual, usage string) {
	set := func(text string) (err error) {
		*span, err = timetext.Span(text)
		return err
	}
	_ = set(usual) // it is a constant
	flags.Func(name, usage+" (default "+usual+")", set)
}

func (c *config) check() error {
	if c.service.MaxBodyBytes <= 0 {
		return errors.New("--max-body-bytes must be above zero")
	}
	if (c.tlsCert == "") != (c.tlsKey == "") {
		return errors.New("--tls-cert and --tls-key go together")
	}
	for _, name := range []string{"policy", "store", "evidence", "private-key", "origin", "trust"} {
		if c.demo && !cli.IsBlank(c.flags, name) {
			return fmt.Errorf("--demo has its own policy and keeps nothing, so it takes no --%s", name)
		}
	}
	return nil
}

// run serves until ctx ends.
func (c *config) run(ctx context.Context, inv *cli.Invocation) (err error) {
	if err := c.check(); err != nil {
		return err
	}
	tokens, err := gatherTokens(c.tokensFile != "")
	if err != nil {
		return err
	}
	c.service.Logger = slog.New(slog.NewTextHandler(inv.Stderr, nil))
	server, err := c.newServer()
	if err != nil {
		return err
	}
	defer server.listener.Close()
	if c.service.URL == "" {
		c.service.URL = server.url
	}
	c.service.Webhook = strings.TrimSpace(os.Getenv(webhookVariable))

	var opened closers
	defer func() { err = errors.Join(err, opened.close()) }()
	open := c.openGuard
	if c.demo {
		open = c.openDemo
	}
	guard, err := open(ctx, inv, &opened)
	if err != nil {
		return err
	}
	s, err := service.New(guard, c.service)
	if err != nil {
		return err
	}
	defer s.Close()
	handler, err := c.newHandler(s, tokens)
	if err != nil {
		return err
	}
	if err := tokens.greet(inv, server.url, c.service.URL); err != nil {
		return err
	}
	return server.serve(ctx, handler)
}
