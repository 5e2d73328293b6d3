package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/internal/testkit/scratchimage"
	"github.com/toolgate/toolgate/internal/tinywasm"
	"github.com/toolgate/toolgate/toolrun"
	"github.com/toolgate/toolgate/toolrun/container"
	"github.com/toolgate/toolgate/toolrun/external"
	"github.com/toolgate/toolgate/toolrun/native"
	"github.com/toolgate/toolgate/toolrun/wasm"
)

const probePackage = "./conformance/toolprobe"

func toolRows() []row {
	return []row{
		{name: "`toolrun`: the pipeline around a Go function", against: "`Guard.Do` and " + oneSignature, atMost: 1, measure: pipelineCost},
		{name: "`toolrun`: an HTTP tool on loopback", against: "a bare POST", measure: func() timing { return overHTTP(toolrun.TypeHTTP) }},
		{name: "`toolrun`: an external tool on loopback", against: "a bare POST", measure: func() timing { return overHTTP(toolrun.TypeExternal) }},
		{name: "`toolrun`: a wasm module of one function", against: "`Guard.Do`", measure: func() timing {
			return inWasm(func(path string) {
				check(os.WriteFile(path, tinywasm.Answering(`{"contract_version":"v1","status":"ok"}`).Bytes(), 0o600))
			})
		}},
		{name: "`toolrun`: a wasm module written in Go", against: "`Guard.Do`", measure: func() timing {
			return inWasm(func(path string) {
				cmd := exec.Command("go", "build", "-C", "../..", "-o", path, probePackage)
				cmd.Env = append(os.Environ(), "GOOS=wasip1", "GOARCH=wasm")
				must(cmd.Output())
			})
		}},
		{name: "`toolrun`: a container", against: "`docker run --rm`, no network", measure: inContainer},
	}
}

func guardDo() func() { return do(guardOf(policyOf(10), toolgate.Options{})) }

// execute makes the call of guardDo through a runtime, with a hook for its records.
func execute(opts toolrun.Options, tool toolrun.Definition) func() {
	tool.Name, tool.Capabilities = lastTool(10), []string{"fs.write"}
	opts.Guard, opts.Tools, opts.OnRecord = guardOf(policyOf(10), toolgate.Options{}), []toolrun.Definition{tool}, func(context.Context, toolrun.Record) {}
	r, req := must(toolrun.New(opts)), toolrun.Request{RequestID: "r-1", Tool: toolrun.ToolRef{Name: tool.Name}, InputRaw: string(callArgs)}
	return func() { check(r.Execute(ctx, req).Err()) }
}

func executeFunc() func() {
	return execute(toolrun.Options{Native: native.Backend{}}, toolrun.Definition{
		Func: func(context.Context, *toolrun.Call) (string, error) { return `{"written":200}`, nil },
	})
}

func pipelineCost() timing {
	do, sign := guardDo(), signOnce()
	return compare(executeFunc(), func() {
		do()
		sign()
	})
}

func overHTTP(kind toolrun.Type) timing {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		must(io.Copy(io.Discard, r.Body))
		fmt.Fprint(w, `{"status":"ok","output":{"result":"written"}}`)
	}))
	defer server.Close()
	opts := toolrun.Options{Native: native.Backend{}, External: external.Backend{}, Egress: toolrun.Egress{AllowLoopback: true}}
	return compare(execute(opts, toolrun.Definition{Type: kind, Endpoint: server.URL}), func() {
		resp, err := server.Client().Post(server.URL, "application/json", strings.NewReader(string(callArgs)))
		check(err)
		defer resp.Body.Close()
		must(io.ReadAll(resp.Body))
	})
}

func inWasm(write func(path string)) timing {
	dir := must(os.MkdirTemp("", "toolgate-bench-"))
	defer os.RemoveAll(dir)
	path, backend := filepath.Join(dir, "tool.wasm"), must(wasm.New(wasm.Options{}))
	defer backend.Close()
	write(path)
	start := time.Now()
	check(backend.Compile(ctx, path))
	compiling := time.Since(start)
	t := compare(execute(toolrun.Options{Wasm: backend}, toolrun.Definition{Module: path}), guardDo())
	t.note = fmt.Sprintf("compiled once in %s", brief(compiling))
	return t
}

func inContainer() timing {
	if exec.Command("docker", "info").Run() != nil {
		return timing{note: "not measured: there is no Docker engine"}
	}
	dir := must(os.MkdirTemp("", "toolgate-bench-"))
	defer os.RemoveAll(dir)
	image := must(scratchimage.Import("/tool", map[string]string{"/tool": build(dir, "../..", probePackage)}))
	backend := must(container.New(container.Options{}))
	t := compare(execute(toolrun.Options{Container: backend}, toolrun.Definition{Image: image}), func() {
		check(exec.Command("docker", "run", "--rm", "-i", "--network", "none", image).Run())
	})
	check(backend.Close())
	check(scratchimage.Remove(image))
	return t
}
