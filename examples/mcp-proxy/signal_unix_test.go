//go:build unix

package main

import (
	"bufio"
	"io"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/toolgate/toolgate/internal/durable"
)

func TestNoProcessOutlivesTheProxy(t *testing.T) {
	const stubborn = `(trap '' TERM; echo '{"jsonrpc":"2.0","method":"ready"}'; sleep 1000) & wait`
	for _, how := range []string{"end of input", "SIGTERM"} {
		t.Run(how, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			check := func(err error) {
				t.Helper()
				if err != nil {
					t.Fatal(err)
				}
			}
			check(durable.WriteFile(filepath.Join(dir, "p.yaml"), []byte("default_verdict: allow")))
			cmd := exec.Command("mcp-proxy", "--policy", "p.yaml", "--", "sh", "-c", stubborn)
			cmd.Dir, cmd.Env = dir, append(cmd.Environ(), "HOME="+dir, "XDG_CONFIG_HOME="+dir)
			stdin, err := cmd.StdinPipe()
			check(err)
			stdout, err := cmd.StdoutPipe()
			check(err)
			stderr, err := cmd.StderrPipe()
			check(err)
			check(cmd.Start())
			_, err = bufio.NewReader(stdout).ReadString('\n')
			if check(err); how == "SIGTERM" {
				check(cmd.Process.Signal(syscall.SIGTERM))
			} else {
				check(stdin.Close())
			}
			_, err = io.ReadAll(stderr) // every process of the tree holds it open
			check(err)
			check(cmd.Wait())
		})
	}
}
