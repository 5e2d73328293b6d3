// Package runtest holds what the tests of the runtime and its backends share.
package runtest

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/conformance"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/toolrun"
)

// Check ends the test at an error.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Guard returns a Guard with a policy, and closes it after the test.
func Guard(t testing.TB, policy string, opts toolgate.Options) *toolgate.Guard {
	t.Helper()
	p, err := gate.ParsePolicy([]byte(policy))
	Check(t, err)
	g, err := toolgate.New(p, opts)
	Check(t, err)
	t.Cleanup(func() { Check(t, g.Close()) })
	return g
}

// Runtime returns a runtime whose Guard, unless it is given one, allows everything.
func Runtime(t testing.TB, opts toolrun.Options, tools ...toolrun.Definition) *toolrun.Runtime {
	t.Helper()
	if opts.Guard == nil {
		opts.Guard = Guard(t, "default_verdict: allow", toolgate.Options{})
	}
	opts.Tools = append(opts.Tools, tools...)
	r, err := toolrun.New(opts)
	Check(t, err)
	t.Cleanup(r.Close)
	return r
}

// Request returns the least request for a tool.
func Request(tool, input string) toolrun.Request {
	return toolrun.Request{RequestID: "r", Tool: toolrun.ToolRef{Name: tool}, InputRaw: input}
}

// Summary is a response as "ok RESULT", or as its code with the given details' values.
func Summary(resp toolrun.Response, details ...string) string {
	if resp.Error == nil {
		return "ok " + resp.Output.Result
	}
	text := string(resp.Error.Code)
	if resp.Error.Retryable {
		text += " retryable"
	}
	for _, key := range details {
		if value := resp.Error.Details[key]; value != "" {
			text += " " + value
		}
	}
	return text
}

// Want checks a response's Summary, with its limit, violation and HTTP status.
func Want(t testing.TB, resp toolrun.Response, want string) {
	t.Helper()
	if got := Summary(resp, "limit", "violation", "http_status"); got != want {
		t.Errorf("got %.200q, want %.200q (%v)", got, want, resp.Err())
	}
}

// BuildProbe builds the conformance suite's tool with some variables set, and returns its path.
func BuildProbe(t testing.TB, env ...string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "toolprobe")
	cmd := exec.CommandContext(t.Context(), "go", "build", "-buildvcs=false", "-ldflags=-s -w", "-o", path, "./conformance/toolprobe")
	cmd.Dir, cmd.Env = testkit.Root(t), append(append(os.Environ(), "CGO_ENABLED=0"), env...)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("building the probe: %v\n%s", err, out)
	}
	return path
}

// Conform runs the whole conformance suite, with the manual as the documentation.
func Conform(t *testing.T, b conformance.ToolBackend) {
	docs, err := os.ReadFile(filepath.Join(testkit.Root(t), "docs", "tool-runtimes.md"))
	Check(t, err)
	b.Docs = string(docs)
	conformance.ToolRuntime(t, b)
}
