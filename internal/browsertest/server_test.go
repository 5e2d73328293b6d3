package browsertest

import (
	"fmt"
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
	program := filepath.Join(t.TempDir(), command)
	cmd := exec.Command("go", "build", "-C", "../..", "-buildvcs=false", "-o", program, "./examples/"+command)
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("building %s: %v\n%s", command, err, output)
	}
	return program
}

// startServer runs a command until the test ends, and returns the link that it printed.
func startServer(t *testing.T, command string, args ...string) string {
	t.Helper()
	if _, err := exec.LookPath("chromium"); err != nil {
		testkit.Missing(t, "chromium is not installed")
	}
	var log strings.Builder
	cmd := exec.Command(build(t, command), append(args, "--listen", "127.0.0.1:0")...)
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
			t.Errorf("%s: %v\n%s", command, err, &log)
		}
	})
	var link string
	if _, err := fmt.Fscanf(printed, "Open %s\n", &link); err != nil {
		t.Fatal(err)
	}
	return link
}
