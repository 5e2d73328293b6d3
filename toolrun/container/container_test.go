package container_test

import (
	"context"
	"fmt"
	"log"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate/toolrun"
	"github.com/toolgate/toolgate/toolrun/container"
	"github.com/toolgate/toolgate/toolrun/internal/runtest"
)

const keptLimits = `"Memory":134217728,"NanoCpus":500000000,"PidsLimit":64`

// A fakeClient stands in for an engine that this machine does not have. It logs
// each command, and runs no container.
type fakeClient struct {
	*container.Backend
	log    string
	egress toolrun.Egress
}

// fake's cases are those of a shell's case statement on the command's name.
func fake(t *testing.T, opts container.Options, limits, cases string) fakeClient {
	if runtime.GOOS == "windows" {
		t.Skip("the fake client is a shell script")
	}
	opts.Binary = filepath.Join(t.TempDir(), "engine")
	runtest.Check(t, os.WriteFile(opts.Binary, []byte(`#!/bin/sh
printf '%s\n' "$* [$TOOL_AUTH_BEARER]" >>"$0.log"
case $1 in `+cases+`
container) echo '[{"HostConfig":{`+limits+`}}]';;
start) echo ran;;
esac`), 0o755))
	b, err := container.New(opts)
	runtest.Check(t, err)
	return fakeClient{b, opts.Binary + ".log", toolrun.Egress{AllowContainers: true}}
}

func (f fakeClient) call(t *testing.T, tool toolrun.Definition) (resp toolrun.Response, commands string) {
	tool.Name, tool.Isolation = "t", toolrun.IsolationContainer
	secrets := toolrun.Secrets{{Name: "key", StringData: map[string]string{"value": "hush"}}}
	r := runtest.Runtime(t, toolrun.Options{Container: f, Egress: f.egress, Secrets: []toolrun.SecretSource{secrets}}, tool)
	resp = r.Execute(t.Context(), runtest.Request("t", ""))
	text, _ := os.ReadFile(f.log) // there is none if the client never ran
	return resp, string(text)
}

func TestFlags(t *testing.T) {
	for flags, opts := range map[string]container.Options{
		"--network none --read-only --cap-drop=ALL --security-opt no-new-privileges --user 65532:65532 --memory 134217728 --memory-swap 134217728 --cpus 0.50 --pids-limit 64 ": {Network: " "},
		"--network tools --read-only --cap-drop=ALL --security-opt no-new-privileges --user 7:7 --memory 9000000 --memory-swap 9000000 --cpus 2.00 --pids-limit 8 ": {
			Network: "tools", User: "7:7", MemoryBytes: 9e6, CPUs: 2, Processes: 8,
		},
	} {
		_, commands := fake(t, opts, keptLimits, "").call(t, toolrun.Definition{Image: "tool:1", Command: []string{"/run", "--fast"}, Auth: toolrun.Auth{SecretRef: "key"}})
		create, _, _ := strings.Cut(commands, "\n")
		if !strings.Contains(create, flags) || !strings.HasSuffix(create, " --env TOOL_AUTH_BEARER --entrypoint /run tool:1 --fast [hush]") || strings.Count(commands, "hush") != 1 {
			t.Errorf("the commands are\n%s", commands)
		}
	}
}

func TestALimitThatTheEngineDrops(t *testing.T) {
	for limit, key := range map[string]string{"memory": "Memory", "cpu": "NanoCpus", "pids": "PidsLimit"} {
		resp, commands := fake(t, container.Options{}, strings.Replace(keptLimits, key, "Other", 1), "").call(t, toolrun.Definition{Image: "tool"})
		runtest.Want(t, resp, "isolation_unavailable "+limit)
		if strings.Contains(commands, "\nstart") || !strings.Contains(commands, "\nrm") {
			t.Errorf("the commands are\n%s", commands)
		}
	}
}

// Docker's words, on a kernel without the CPU cgroup.
func TestALimitThatTheEngineRefuses(t *testing.T) {
	const refusal = `create) echo 'Error response from daemon: NanoCPUs can not be set, as your kernel does not support it' >&2; exit 1;;`
	resp, _ := fake(t, container.Options{}, keptLimits, refusal).call(t, toolrun.Definition{Image: "tool"})
	runtest.Want(t, resp, "isolation_unavailable cpu")
}

func TestEgressIsNeverIgnored(t *testing.T) {
	image, curl := toolrun.Definition{Image: "tool"}, toolrun.Definition{Endpoint: "https://tool.test/"}
	for _, c := range []struct {
		network string
		egress  toolrun.Egress
		tool    toolrun.Definition
		want    string
	}{
		{"none", toolrun.Egress{Hosts: []string{}}, image, "ok ran"},
		{"tools", toolrun.Egress{}, image, "isolation_unavailable network"},
		{"tools", toolrun.Egress{AllowPrivate: true, AllowLoopback: true}, curl, "isolation_unavailable network"},
		{"tools", toolrun.Egress{AllowContainers: true}, image, "ok ran"},
		{"tools", toolrun.Egress{AllowContainers: true, Hosts: []string{"tool.test"}}, curl, "ok ran"},
		{"tools", toolrun.Egress{AllowContainers: true, Hosts: []string{"other.test"}}, curl, "runtime_policy_invalid"},
	} {
		client := fake(t, container.Options{Network: c.network}, keptLimits, "")
		client.egress = c.egress
		resp, commands := client.call(t, c.tool)
		if runtest.Want(t, resp, c.want); resp.Error != nil && commands != "" {
			t.Errorf("the commands are\n%s", commands)
		}
	}
}

func TestAnEngineThatFails(t *testing.T) {
	for cases, want := range map[string]string{"": "ok ran", "*) exit 1;;": "isolation_unavailable", "start) kill -9 $$;;": "execution_failed retryable"} {
		resp, _ := fake(t, container.Options{}, keptLimits, cases).call(t, toolrun.Definition{Image: "tool"})
		runtest.Want(t, resp, want)
	}
	stuck := fake(t, container.Options{}, keptLimits, "rm) exit 1;;")
	stuck.call(t, toolrun.Definition{Image: "tool"})
	if err := stuck.Close(); err == nil || !strings.Contains(err.Error(), "toolrun-") {
		t.Errorf("Close does not name the container that is left: %v", err)
	}
}

func TestASlowRemovalIsNoTimeout(t *testing.T) {
	t.Parallel()
	slow := fake(t, container.Options{}, keptLimits, `rm) until [ -e "$0.log.go" ]; do sleep 0.1; done; rm "$0.log.go";;`)
	resp, _ := slow.call(t, toolrun.Definition{Image: "tool", Timeout: 5 * time.Second})
	runtest.Want(t, resp, "ok ran")
	runtest.Check(t, os.WriteFile(slow.log+".go", nil, 0o600))
	runtest.Check(t, slow.Close())
	if _, err := os.Stat(slow.log + ".go"); err == nil {
		t.Error("Close did not wait for the removal")
	}
}

func TestRefusedBeforeTheEngineIsAsked(t *testing.T) {
	for _, c := range []struct {
		tool toolrun.Definition
		want string
	}{
		{toolrun.Definition{Image: "--privileged"}, "runtime_policy_invalid"},
		{toolrun.Definition{Endpoint: "file:///tool"}, "runtime_policy_invalid"},
		{toolrun.Definition{Endpoint: "http://169.254.1.1/"}, "runtime_policy_invalid"},
		{toolrun.Definition{Endpoint: "http://169.254.257/"}, "runtime_policy_invalid"},
		{toolrun.Definition{Func: func(context.Context, *toolrun.Call) (string, error) { return "ran", nil }}, "unsupported_tool"},
	} {
		resp, commands := fake(t, container.Options{}, keptLimits, "").call(t, c.tool)
		if runtest.Want(t, resp, c.want); commands != "" {
			t.Errorf("the commands are\n%s", commands)
		}
	}
	// The engine reads -1 as no limit, and takes no less than 6 MiB.
	for _, opts := range []container.Options{{Processes: -1}, {MemoryBytes: 6<<20 - 1}, {CPUs: math.Inf(1)}} {
		if _, err := container.New(opts); err == nil {
			t.Errorf("%+v was accepted", opts)
		}
	}
}

// Without an engine a call fails. It never runs in some other way.
func Example() {
	containers, err := container.New(container.Options{Binary: "./no-such-engine", MemoryBytes: 64 << 20})
	if err != nil {
		log.Panic(err)
	}
	defer containers.Close()

	// A Runtime makes this call when it has the backend as Options.Container.
	_, err = containers.Run(context.Background(), &toolrun.Call{Tool: toolrun.Definition{Type: toolrun.TypeHTTP, Image: "convert:1"}})
	class, _, _ := strings.Cut(err.Error(), " message=")
	fmt.Println(class)
	// Output: tool_status=error tool_code=isolation_unavailable tool_reason=tool_isolation_unavailable retryable=false
}
