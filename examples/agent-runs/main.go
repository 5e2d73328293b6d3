// Command agent-runs serves multi-agent runs, with a page to watch them on.
//
//	agent-runs --data DIR --listen ADDR [--demo] [--policy FILE] [--api-model MODEL | --custom COMMAND]
//
// It takes its token from AGENT_RUNS_TOKEN or makes one, and prints the link.
package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/toolgate/toolgate/agentrun"
	"github.com/toolgate/toolgate/agentrun/httpapi"
	"github.com/toolgate/toolgate/agentrun/process"
)

const tokenVariable = "AGENT_RUNS_TOKEN"

func main() { os.Exit(run()) }

func run() int {
	c, err := parseFlags(os.Args[1:], os.Stderr)
	if errors.Is(err, flag.ErrHelp) {
		return 0
	} else if err != nil {
		return 2
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if err = process.HideEnvironment(); err == nil {
		err = serve(ctx, c, os.Stdout)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "agent-runs:", err)
		return 1
	}
	return 0
}

// serve runs until ctx ends.
func serve(ctx context.Context, c *config, out io.Writer) (err error) {
	c.http.Token = cmp.Or(strings.TrimSpace(os.Getenv(tokenVariable)), rand.Text())
	if err := c.load(); err != nil {
		return err
	}
	if err := c.loadAPI(); err != nil {
		return err
	}
	listener, err := net.Listen("tcp", c.listen)
	if err != nil {
		return err
	}
	defer listener.Close()
	engine, err := agentrun.Open(c.data, c.engine)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, engine.Close()) }()
	handler, err := httpapi.New(engine, c.http)
	if err != nil {
		return fmt.Errorf("%s: %w", tokenVariable, err)
	}
	if c.demo {
		if err := startDemo(engine, c.policy != ""); err != nil {
			return err
		}
	}

	server := &http.Server{Handler: handler, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute}
	stopped := make(chan error, 1)
	go func() { stopped <- server.Serve(listener) }()
	fmt.Fprintln(out, "Open", httpapi.Link("http://"+reachable(listener.Addr().(*net.TCPAddr)), c.http.Token))
	select {
	case err := <-stopped:
		return err
	case <-ctx.Done():
	}
	patience, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	if server.Shutdown(patience) != nil {
		return server.Close()
	}
	return nil
}

// reachable returns an address that a browser on this machine can open.
func reachable(addr *net.TCPAddr) string {
	if addr.IP.IsUnspecified() {
		return fmt.Sprintf("127.0.0.1:%d", addr.Port)
	}
	return addr.String()
}
