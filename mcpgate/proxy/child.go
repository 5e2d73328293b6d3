package proxy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"time"

	"github.com/toolgate/toolgate/canon"
)

// drainGraces is how many periods of grace a server gets to finish the calls that
// are open when the client's input ends.
const drainGraces = 4

// Run starts a server, and relays between it and a client until one of them ends
// or ctx does. It then closes the server's input, asks it to end, and kills it,
// each after Options.Grace, together with every process that it started.
//
// server must not have been started, and Run sets its Stdin, Stdout and
// SysProcAttr. If it fails of its own accord, the error wraps an *[exec.ExitError].
func (p *Proxy) Run(ctx context.Context, client Conn, server *exec.Cmd) error {
	c, err := startChild(server, p.opts.Grace)
	if err != nil {
		return err
	}
	r := p.newRelay(client, c.Conn)
	// An approval is for one server. The command line may hold secrets, hence a digest.
	r.from.server.Endpoint = cmp.Or(r.from.server.Endpoint, "stdio:"+string(canon.Sum(fmt.Appendf(nil, "%q", server.Args))))
	r.from.dirs = startingFolders(server)
	relaying, abort := context.WithCancel(context.WithoutCancel(ctx))
	defer abort()
	relayed := make(chan struct{})
	go func() {
		defer close(relayed)
		_ = r.run(relaying) // how the server ended says more than how its pipe did
	}()

	select {
	case <-ctx.Done():
	case <-r.clientGone.Done():
		for i := 0; i < drainGraces && r.calls.size() > 0 && ctx.Err() == nil; i++ {
			c.wait(ctx, relayed)
		}
	case <-relayed:
	case <-c.exited:
		c.wait(ctx, relayed) // for its last words
	}
	err = c.stop(ctx)
	c.wait(context.Background(), relayed)
	abort()
	_ = c.output.Close()
	c.wait(context.Background(), relayed)
	if ctx.Err() != nil || err == nil {
		return nil
	}
	return fmt.Errorf("the MCP server ended: %w", err)
}

// A child is a running server.
type child struct {
	Conn
	output io.Closer
	tree   tree
	grace  time.Duration
	exited chan struct{}
	err    error // valid once exited is closed
}

func startChild(cmd *exec.Cmd, grace time.Duration) (*child, error) {
	// The pipes are not exec's, which Wait would close with output still unread.
	stdin, input, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer stdin.Close()
	output, stdout, err := blockingPipe()
	if err != nil {
		return nil, errors.Join(err, input.Close())
	}
	defer stdout.Close()
	cmd.Stdin, cmd.Stdout, cmd.WaitDelay = stdin, stdout, cmp.Or(cmd.WaitDelay, grace)
	c := &child{Conn: Conn{output, input}, output: output, grace: grace, exited: make(chan struct{})}
	if c.tree, err = startTree(cmd); err != nil {
		return nil, errors.Join(fmt.Errorf("starting the MCP server: %w", err), input.Close(), output.Close())
	}
	go func() {
		defer close(c.exited)
		if c.err = cmd.Wait(); errors.Is(c.err, exec.ErrWaitDelay) {
			c.err = nil
		}
	}()
	return c, nil
}

// wait lasts one period of grace at most.
func (c *child) wait(ctx context.Context, done <-chan struct{}) {
	select {
	case <-done:
	case <-ctx.Done():
	case <-time.After(c.grace):
	}
}

// stop ends the whole tree, and returns its root's failure if that ended by itself.
// If ctx has ended, the server is asked to end at once.
func (c *child) stop(ctx context.Context) (err error) {
	_ = c.To.Close()
	c.wait(ctx, c.exited)
	select {
	case <-c.exited:
		err = c.err
	default:
	}
	c.tree.terminate()
	for deadline := time.Now().Add(c.grace); c.tree.alive() && time.Now().Before(deadline); {
		time.Sleep(10 * time.Millisecond)
	}
	c.tree.kill()
	<-c.exited
	return err
}

// isBatch reports whether Windows runs a file through cmd.exe. It ignores dots
// and spaces at the end of a name, as Windows does.
func isBatch(path string) bool {
	name := strings.ToLower(strings.TrimRight(path, ". "))
	return strings.HasSuffix(name, ".cmd") || strings.HasSuffix(name, ".bat")
}

// batchLine returns the command line on which cmd.exe runs a batch file with these
// arguments. A batch file expands its arguments again, so no quoting makes cmd's
// special characters safe, and they are refused.
func batchLine(path string, args []string) (string, error) {
	if strings.ContainsAny(path, "\"%\r\n\x00") {
		return "", fmt.Errorf("cmd.exe would misread the path %q", path)
	}
	line := `cmd.exe /d /s /v:off /c ""` + path + `"`
	for i, arg := range args {
		if at := strings.IndexAny(arg, "&|<>^%!\"\r\n\x00"); at >= 0 {
			return "", fmt.Errorf("argument %d holds %q, which the batch file %s could run as a command; start the program that it wraps instead", i+1, arg[at], path)
		}
		if arg == "" || strings.ContainsAny(arg, " \t,;=()") {
			// The program behind the script reads a backslash before a quote as an escape.
			arg = `"` + arg + arg[len(strings.TrimRight(arg, `\`)):] + `"`
		}
		line += " " + arg
	}
	return line + `"`, nil
}
