package mcppeers

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"
)

// proxyDir holds mcp-proxy, once a test has needed it.
var proxyDir string

// TestMain lets the test's own program be a server or a browser.
func TestMain(m *testing.M) {
	switch role := os.Args[len(os.Args)-1]; {
	case role == "serve-web":
		newWebServer().serveStdio(context.Background(), os.Stdin, os.Stdout)
	case role == "serve-mail":
		newMailServer().serveStdio(context.Background(), os.Stdin, os.Stdout)
	case strings.HasPrefix(role, "http://127.0.0.1:"):
		must(signIn(role))
	default:
		proxyDir = must(os.MkdirTemp("", "mcppeers"))
		defer os.RemoveAll(proxyDir)
		m.Run()
	}
}

var proxyCommand = sync.OnceValue(func() string {
	build := exec.Command("go", "build", "-o", proxyDir, "./examples/mcp-proxy")
	build.Dir = "../.."
	if out, err := build.CombinedOutput(); err != nil {
		panic(fmt.Sprintf("%v: %s", err, out))
	}
	return must(exec.LookPath(filepath.Join(proxyDir, "mcp-proxy")))
})

// A machine is a new user's: an empty home folder, and a browser that signs in.
type machine struct {
	t    *testing.T
	home string
	log  *os.File // of all that its commands say on standard error
}

func newMachine(t *testing.T) *machine {
	m := &machine{t: t, home: t.TempDir()}
	m.log = must(os.OpenFile(filepath.Join(t.TempDir(), "log"), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600))
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(m.logged())
		}
		m.log.Close()
	})
	return m
}

func (m *machine) logged() string { return string(must(os.ReadFile(m.log.Name()))) }

func (m *machine) write(name, text string) string {
	path := filepath.Join(m.home, name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		m.t.Fatal(err)
	}
	return path
}

func (m *machine) command(name string, args ...string) *exec.Cmd {
	cmd := exec.Command(name, args...)
	cmd.Dir, cmd.Stderr = m.home, m.log
	cmd.Env = append(cmd.Environ(), "HOME="+m.home, "XDG_CONFIG_HOME="+m.home, "AppData="+m.home, "BROWSER="+must(os.Executable()))
	return cmd
}

// run returns what mcp-proxy prints.
func (m *machine) run(args ...string) string {
	m.t.Helper()
	out, err := m.command(proxyCommand(), args...).Output()
	if err != nil {
		m.t.Fatalf("mcp-proxy %q: %v", args, err)
	}
	return string(out)
}

// start connects the official client to a command.
func (m *machine) start(cmd *exec.Cmd, u user) client {
	return connectOfficial(m.t, &mcp.CommandTransport{Command: cmd}, "", u)
}

func wantResult(t *testing.T, call client, tool, args, want string) {
	t.Helper()
	if text, _, err := call(t.Context(), tool, args); err != nil || !strings.Contains(text, want) {
		t.Errorf("%s: got %q and error %v, want %q", tool, text, err, want)
	}
}
