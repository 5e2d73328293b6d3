package browsertest

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate/internal/testkit"
)

// build compiles one of the example commands, and returns the program's path.
func build(t *testing.T, command string) string {
	t.Helper()
	if _, err := exec.LookPath("chromium"); err != nil {
		testkit.Missing(t, "chromium is not installed")
	}
	program := filepath.Join(t.TempDir(), command)
	cmd := exec.Command("go", "build", "-C", "../..", "-buildvcs=false", "-o", program, "./examples/"+command)
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("building %s: %v\n%s", command, err, output)
	}
	return program
}

// start runs a server until the test ends, and returns its standard output.
func start(t *testing.T, cmd *exec.Cmd) io.Reader {
	t.Helper()
	var log strings.Builder
	cmd.Args = append(cmd.Args, "--listen", "127.0.0.1:0")
	cmd.Stderr = &log
	printed, err := cmd.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = cmd.Process.Signal(os.Interrupt)
		defer time.AfterFunc(time.Minute, func() { _ = cmd.Process.Kill() }).Stop()
		if err := cmd.Wait(); err != nil {
			t.Errorf("%s: %v\n%s", cmd.Path, err, &log)
		}
	})
	return printed
}

// startServer builds and runs a command, and returns the link that it printed.
func startServer(t *testing.T, command string, args ...string) string {
	t.Helper()
	printed := start(t, exec.Command(build(t, command), args...))
	var link string
	if _, err := fmt.Fscanf(printed, "Open %s\n", &link); err != nil {
		t.Fatal(err)
	}
	return link
}

// A greeting is what "toolgate serve" prints.
type greeting struct {
	URL     string `json:"url"`
	Console string `json:"console"`
}

// serve runs "toolgate serve" with no variables but its home and those given.
func serve(t *testing.T, program, home string, variables []string, args ...string) greeting {
	t.Helper()
	cmd := exec.Command(program, append([]string{"serve", "--json"}, args...)...)
	cmd.Env = append([]string{"HOME=" + home, "XDG_CONFIG_HOME=" + home}, variables...)
	var g greeting
	if err := json.NewDecoder(start(t, cmd)).Decode(&g); err != nil || g.URL == "" {
		t.Fatalf("the server did not start: %v", err)
	}
	return g
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
