// Package pgtest runs a private PostgreSQL cluster for a test.
package pgtest

import (
	"context"
	"crypto/rand"
	"fmt"
	mathrand "math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/toolgate/toolgate/internal/testkit"
)

// A Cluster is a server on loopback with a random password. Its methods fail
// the test that started it, so call Stop, Resume and Restart from that test's
// goroutine.
type Cluster struct {
	t        testing.TB
	bin, dir string
	password string
	port     int
	attr     *syscall.SysProcAttr
	schemas  atomic.Int64

	server *exec.Cmd // nil while stopped
	exited chan struct{}
}

// Start creates and starts a cluster, and removes it when the test ends. That
// takes a second or two: let subtests share one through [Cluster.FreshURL].
// Without PostgreSQL's binaries the test ends as in [testkit.Missing].
func Start(t testing.TB) *Cluster {
	t.Helper()
	c := &Cluster{t: t, bin: binaries(t), password: rand.Text()}
	var err error
	// Not t.TempDir, whose parent the server's user could not enter.
	c.dir, err = os.MkdirTemp("", "pgtest")
	c.must(err)
	t.Cleanup(func() {
		c.Stop()
		c.must(os.RemoveAll(c.dir))
	})
	passwordFile := filepath.Join(c.dir, "password")
	c.must(os.WriteFile(passwordFile, []byte(c.password), 0o600))
	c.attr, err = serverProcess(c.dir, passwordFile)
	c.must(err)
	initdb := c.command("initdb", "-D", "data", "-U", "toolgate", "--pwfile", passwordFile,
		"--auth=scram-sha-256", "--no-sync", "--no-locale", "--encoding=UTF8")
	if out, err := initdb.CombinedOutput(); err != nil {
		t.Fatalf("initdb: %v\n%s", err, out)
	}
	for range 10 {
		// Below the ports of outgoing connections, which could take it during a restart.
		c.port = 15000 + mathrand.N(15000)
		if err = c.launch(); err == nil {
			break
		}
	}
	c.must(err)
	return c
}

func binaries(t testing.TB) string {
	t.Helper()
	found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/postgres")
	if len(found) > 0 {
		return filepath.Dir(found[len(found)-1])
	}
	path, err := exec.LookPath("postgres")
	if err != nil {
		testkit.Missing(t, "needs PostgreSQL's server (Debian's package postgresql): %v", err)
	}
	return filepath.Dir(path)
}

// Addr returns the server's host and port, which a restart keeps.
func (c *Cluster) Addr() string { return net.JoinHostPort("127.0.0.1", strconv.Itoa(c.port)) }

// URL returns the superuser's URL. It has a query, so add parameters with "&".
func (c *Cluster) URL() string {
	return fmt.Sprintf("postgres://toolgate:%s@%s/postgres?sslmode=disable", c.password, c.Addr())
}

// FreshURL returns the URL of a new, empty schema.
func (c *Cluster) FreshURL(t testing.TB) string {
	t.Helper()
	schema := fmt.Sprint("test", c.schemas.Add(1))
	ctx := context.Background()
	conn, err := pgx.Connect(ctx, c.URL())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close(ctx)
	if _, err := conn.Exec(ctx, "CREATE SCHEMA "+schema); err != nil {
		t.Fatal(err)
	}
	return c.URL() + "&search_path=" + schema
}

// Stop ends the server as a crash would, with no checkpoint, and waits for it.
func (c *Cluster) Stop() {
	if c.server == nil {
		return
	}
	if err := c.server.Process.Signal(syscall.SIGQUIT); err != nil {
		_ = c.server.Process.Kill() // Windows has no such signal
	}
	<-c.exited
	c.server = nil
}

// Resume starts a stopped server, and waits until it takes connections.
func (c *Cluster) Resume() {
	c.t.Helper()
	c.must(c.launch())
}

// Restart is Stop, then Resume.
func (c *Cluster) Restart() {
	c.t.Helper()
	c.Stop()
	c.Resume()
}

func (c *Cluster) launch() error {
	logPath := filepath.Join(c.dir, "log")
	log, err := os.Create(logPath)
	if err != nil {
		return err
	}
	defer log.Close()
	server := c.command("postgres", "-D", "data", "-h", "127.0.0.1", "-p", strconv.Itoa(c.port),
		"-c", "unix_socket_directories=", "-c", "shared_buffers=32MB", "-c", "dynamic_shared_memory_type=mmap")
	server.Stdout, server.Stderr = log, log
	if err := server.Start(); err != nil {
		return err
	}
	exited := make(chan struct{})
	go func() {
		defer close(exited)
		_ = server.Wait()
	}()
	c.server, c.exited = server, exited
	if c.becomesReady() {
		return nil
	}
	c.Stop()
	out, _ := os.ReadFile(logPath)
	return fmt.Errorf("postgres did not start:\n%s", out)
}

// becomesReady watches the server's own status file, as pg_ctl does. Dialling
// the port could reach a stranger that took it first.
func (c *Cluster) becomesReady() bool {
	deadline := time.After(2 * time.Minute)
	for {
		status, _ := os.ReadFile(filepath.Join(c.dir, "data", "postmaster.pid"))
		if isReady(string(status), c.server.Process.Pid) {
			return true
		}
		select {
		case <-c.exited:
			return false
		case <-deadline:
			return false
		case <-time.After(10 * time.Millisecond):
		}
	}
}

func isReady(status string, pid int) bool {
	lines := strings.Split(status, "\n")
	return len(lines) > 7 && lines[0] == strconv.Itoa(pid) && strings.TrimSpace(lines[7]) == "ready"
}

func (c *Cluster) command(name string, args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(c.bin, name), args...)
	cmd.Dir, cmd.SysProcAttr = c.dir, c.attr
	return cmd
}

func (c *Cluster) must(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatalf("pgtest: %v", err)
	}
}
