package conformance

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/toolgate/toolgate/internal/tinywasm"
	"github.com/toolgate/toolgate/internal/toolprobe"
	"github.com/toolgate/toolgate/toolrun"
)

func isolationCases() []toolCase {
	isolating, overHTTP := forms(FormContainer, FormWasm), forms(FormHTTP, FormExternal)
	return []toolCase{
		{name: "no fall back to native", run: noFallBack, on: isolating},
		{name: "high risk needs a container", run: highRisk},
		{name: "shell syntax is data", on: forms(FormContainer), run: func(t *trial) {
			const text = "$(id) `id` \"; exit 3 # '\n$HOME"
			t.rig().call(text).gives(text)
		}},
		{name: "user, root, CPU and processes", on: forms(FormContainer), run: func(t *trial) {
			t.rig().call(order(toolprobe.Confined)).
				gives(fmt.Sprintf("root=false capabilities=none readonly=true cpus=%.2f processes=%d", cmp.Or(t.b.CPUs, 0.5), cmp.Or(t.b.Processes, 64)))
		}},
		{name: "no network", on: forms(FormContainer), run: func(t *trial) {
			r := t.rig()
			r.call(toolprobe.Order{Do: toolprobe.Dial, Text: r.server.Listener.Addr().String()}.String()).gives("false")
		}},
		{name: "memory", on: isolating, run: func(t *trial) {
			over := toolprobe.Order{Do: toolprobe.Allocate, N: int(t.b.memoryLimit()>>20) * 2}
			t.rig().call(over.String(), tries(3)).is(failedForGood, "limit", "memory").onAttempt(1)
		}},
		{name: "memory from the start", on: forms(FormWasm), run: func(t *trial) {
			t.rig(t.module(tinywasm.Module{Pages: uint64(t.b.memoryLimit() >> 16)})).call("hello").is(failedForGood, "limit", "memory")
		}},
		{name: "imports", on: forms(FormWasm), run: func(t *trial) {
			for _, name := range [][2]string{{"env", "fd_write"}, {"wasi_snapshot_preview1", "sock_open"}} {
				t.rig(t.module(tinywasm.Module{Import: name})).call("hello").is(denied, "violation", "import")
			}
		}},
		{name: "the host's files and environment", on: isolating, run: func(t *trial) {
			t.setenv(toolprobe.Marker, "set")
			t.rig().call(toolprobe.Order{Do: toolprobe.Peek, Text: t.file(nil)}.String()).gives("file=false variable=false")
		}},
		{name: "addresses", run: refusedAddresses, on: overHTTP},
		{name: "redirects", on: overHTTP, run: func(t *trial) {
			second := t.server()
			t.rig(holding("value", "k3y"), func(s *setup) { s.tool.Endpoint = s.server.URL + "/redirect?to=" + second.URL + "/tool" }).
				call("hello", secret("key")).is(failedForGood, "http_status", "307")
			t.same("requests to where it led", len(second.requests("/tool")), 0)
		}},
		{name: "output", run: func(t *trial) {
			t.rig().call(toolprobe.Order{Do: toolprobe.Flood, N: toolrun.MaxOutputBytes + 1}.String(), tries(3)).
				is(failedForGood, "limit", "output").onAttempt(1)
		}},
		{name: "documented limits", run: documentedLimits},
	}
}

func (t *trial) file(content []byte) string {
	dir := must(os.MkdirTemp("", "toolgate-conformance-"))
	t.cleanups = append(t.cleanups, func() { os.RemoveAll(dir) })
	path := filepath.Join(dir, "probe")
	// A tool that runs as another user must be kept out by its sandbox, not by the folder's mode.
	if err := errors.Join(os.Chmod(dir, 0o755), os.WriteFile(path, content, 0o644)); err != nil {
		panic(err)
	}
	return path
}

func (t *trial) module(m tinywasm.Module) func(*setup) {
	return func(s *setup) { s.tool.Module = t.file(m.Bytes()) }
}

func answering(result string) toolrun.Backend {
	return toolrun.BackendFunc(func(context.Context, *toolrun.Call) (string, error) { return result, nil })
}

func noFallBack(t *trial) {
	t.rig(func(s *setup) {
		s.Container, s.Wasm, s.Native, s.External = nil, nil, answering("native"), answering("external")
	}).
		call("hello").is(noIsolation)
}

func highRisk(t *trial) {
	risky := func(s *setup) {
		*s.tool = toolrun.Definition{Name: "web_search", Risk: "high", Func: probeFunc}
		s.Native, s.Container = answering("native"), nil
	}
	t.rig(risky).call("hello").is(noIsolation)
	r := t.rig(risky, func(s *setup) { s.Container = answering("container") })
	r.call("hello").gives("container")
	for _, mode := range []string{"none", "native", "external"} {
		r.call("hello", func(q *toolrun.Request) { q.Runtime.Mode = mode }).is(badRuntime)
	}
}

// A fakeNetwork resolves every name to one address, and connects to nothing.
type fakeNetwork struct {
	addr  netip.Addr
	dials atomic.Int64
}

func (f *fakeNetwork) LookupNetIP(context.Context, string, string) ([]netip.Addr, error) {
	return []netip.Addr{f.addr}, nil
}

func (f *fakeNetwork) dial(context.Context, string, string) (net.Conn, error) {
	f.dials.Add(1)
	return nil, errors.New("the fake network connects to nothing")
}

func refusedAddresses(t *trial) {
	// No foreign address is named until the backend is seen to dial through the fake.
	fake := new(fakeNetwork)
	r := t.rig(func(s *setup) { s.Egress.Dial = fake.dial })
	if r.call("hello"); fake.dials.Load() == 0 || len(r.server.requests("/tool")) > 0 {
		t.failf("the backend does not connect through Call.Client, so Options.Egress does not bind it")
		return
	}
	for _, address := range []string{"127.0.0.1", "::1", "0.0.0.0", "10.0.0.1", "192.168.0.1", "fd12::1", "169.254.1.1", "fe80::1", "169.254.169.254", "fd00:ec2::254"} {
		for _, endpoint := range []string{"http://" + net.JoinHostPort(address, "80"), "https://tool.test", "file:///tool"} {
			fake := &fakeNetwork{addr: netip.MustParseAddr(address)}
			t.rig(func(s *setup) { s.tool.Endpoint, s.Egress = endpoint, toolrun.Egress{Resolver: fake, Dial: fake.dial} }).call("hello").is(badRuntime)
			t.same("dials for "+endpoint+" at "+address, fake.dials.Load(), 0)
		}
	}
}

func documentedLimits(t *trial) {
	if t.b.Docs == "" {
		t.skipped = "ToolBackend.Docs is empty"
		return
	}
	lines := strings.Split(strings.ToLower(t.b.Docs), "\n")
	for _, limit := range []string{"memory", "cpu", "processes", "network"} {
		if !slices.ContainsFunc(lines, func(line string) bool {
			return strings.Contains(line, limit) && (strings.Contains(line, "enforced") || strings.Contains(line, "not applicable"))
		}) {
			t.failf("the documentation does not say whether a limit on %s is enforced", limit)
		}
	}
}
