package wasm_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/conformance"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/tinywasm"
	"github.com/toolgate/toolgate/internal/toolprobe"
	"github.com/toolgate/toolgate/toolrun"
	"github.com/toolgate/toolgate/toolrun/internal/runtest"
	"github.com/toolgate/toolgate/toolrun/wasm"
)

const hello = `{"contract_version":"v1","status":"ok","output":"hello"}`

func open(t *testing.T, opts wasm.Options) *wasm.Backend {
	b, err := wasm.New(opts)
	runtest.Check(t, err)
	t.Cleanup(func() { runtest.Check(t, b.Close()) })
	return b
}

func TestGoGuest(t *testing.T) {
	if testing.Short() {
		t.Skip("compiling a Go guest is slow")
	}
	probe := runtest.BuildProbe(t, "GOOS=wasip1", "GOARCH=wasm")
	b := open(t, wasm.Options{Grant: func(tool toolrun.Definition) wasm.Grant {
		if tool.Name != "trusted" {
			return wasm.Grant{}
		}
		return wasm.Grant{Env: map[string]string{toolprobe.Marker: "set"}, Files: fstest.MapFS{"data.txt": {}}}
	}})
	runtest.Check(t, b.Compile(t.Context(), probe))
	t.Run("conformance", func(t *testing.T) {
		runtest.Conform(t, conformance.ToolBackend{Backend: b, Form: conformance.FormWasm, Probe: probe})
	})
	t.Run("grants", func(t *testing.T) {
		r := runtest.Runtime(t, toolrun.Options{Wasm: b}, toolrun.Definition{Name: "trusted", Module: probe}, toolrun.Definition{Name: "other", Module: probe})
		peek := toolprobe.Order{Do: toolprobe.Peek, Text: "/data.txt"}.String()
		runtest.Want(t, r.Execute(t.Context(), runtest.Request("trusted", peek)), "ok file=true variable=true")
		runtest.Want(t, r.Execute(t.Context(), runtest.Request("other", peek)), "ok file=false variable=false")
		hoard := toolprobe.Order{Do: toolprobe.Hoard, Text: "/data.txt", N: 1000}.String()
		runtest.Want(t, r.Execute(t.Context(), runtest.Request("trusted", hoard)), "ok 255, then 255") // the root is open too
	})
}

func TestModules(t *testing.T) {
	// trapUnlessRefused traps unless the number on the stack is -1, as a refused growth leaves it.
	const trapUnlessRefused = "\x41\x7f\x47\x04\x40\x00\x0b"
	for name, c := range map[string]struct {
		module []byte
		opts   wasm.Options
		want   string
	}{
		"run":                {module: tinywasm.Answering(hello).Bytes(), want: "ok hello"},
		"_start":             {module: tinywasm.Module{Code: tinywasm.Print, Text: hello, Export: "_start"}.Bytes(), want: "ok hello"},
		"another entrypoint": {module: tinywasm.Module{Code: tinywasm.Print, Text: hello, Export: "go"}.Bytes(), opts: wasm.Options{Entrypoint: "go"}, want: "ok hello"},
		"no entrypoint":      {module: tinywasm.Module{Export: "go"}.Bytes(), want: "runtime_policy_invalid"},
		"text":               {module: []byte("(module)"), want: "runtime_policy_invalid"},
		"cut short":          {module: tinywasm.Answering(hello).Bytes()[:70], want: "runtime_policy_invalid"},
		"no WASI":            {module: tinywasm.Answering(hello).Bytes(), opts: wasm.Options{NoWASI: true}, want: "permission_denied import"},
		"an imported global": {module: []byte("\x00asm\x01\x00\x00\x00\x02\x08\x01\x01a\x01b\x03\x7f\x00"), want: "permission_denied import"},
		"a trap":             {module: tinywasm.Module{Code: tinywasm.Print + tinywasm.Trap, Text: hello}.Bytes(), want: "execution_failed retryable"},
		"endless recursion":  {module: tinywasm.Module{Code: "\x10\x01"}.Bytes(), want: "execution_failed retryable"},
		"endless output":     {module: tinywasm.Module{Code: "\x03\x40" + tinywasm.Print + "\x0c\x00\x0b", Text: strings.Repeat("x", 9000)}.Bytes(), want: "execution_failed output"},
		"memory at the cap":  {module: tinywasm.Module{Code: tinywasm.Print, Text: hello, Pages: 1}.Bytes(), opts: wasm.Options{MemoryBytes: 128 << 10}, want: "ok hello"},
		"growth is refused": {
			module: tinywasm.Module{Code: "\x41\x02\x40\x00" + trapUnlessRefused + tinywasm.Print, Text: hello}.Bytes(), // memory.grow 2
			opts:   wasm.Options{MemoryBytes: 128 << 10}, want: "ok hello",
		},
		"no renumbering": { // traps unless fd_renumber(9, 10) gives "not supported"; the module prints nothing
			module: tinywasm.Module{
				Import: [2]string{"wasi_snapshot_preview1", "fd_renumber"}, Params: 2, Code: "\x41\x09\x41\x0a\x10\x00\x41\x3a\x47\x04\x40\x00\x0b",
			}.Bytes(), want: "runtime_policy_invalid",
		},
		"a table is bounded": { // table.grow by 2^21
			module: tinywasm.Module{Table: true, Code: "\xd0\x70\x41\x80\x80\x80\x01\xfc\x0f\x00" + trapUnlessRefused + tinywasm.Print, Text: hello}.Bytes(), want: "ok hello",
		},
	} {
		t.Run(name, func(t *testing.T) {
			c.opts.Modules, c.opts.Module = fstest.MapFS{"m.wasm": {Data: c.module}}, "m.wasm"
			r := runtest.Runtime(t, toolrun.Options{Wasm: open(t, c.opts)}, toolrun.Definition{Name: "m", Type: toolrun.TypeWasm, Timeout: toolrun.NoTimeout})
			runtest.Want(t, r.Execute(t.Context(), runtest.Request("m", "")), c.want)
		})
	}
}

// The engine sizes each list by its stated length before it reads one item, so each
// of these would ask for gigabytes, and could end the process.
func TestLengthsThatAModuleCannotHold(t *testing.T) {
	const most = "\xff\xff\xff\xff\x0f"
	const zero = "\x41\x00\x0b" // i32.const 0 end
	for name, section := range map[string]string{
		"parameters": "\x01\x01\x60" + most, "an import's name": "\x02\x01" + most, "functions": "\x03" + most,
		"globals": "\x06" + most, "exports": "\x07" + most, "an export's name": "\x07\x01" + most,
		"segments": "\x09" + most, "a segment's functions": "\x09\x01\x00" + zero + most, "a segment's expressions": "\x09\x01\x05\x70" + most,
		"data": "\x0b" + most, "bytes of data": "\x0b\x01\x00" + zero + most,
		"locals": "\x0a\x03" + strings.Repeat("\x06\x01\xd0\x86\x03\x7f\x0b", 3), // 50,000 each
	} {
		module := "\x00asm\x01\x00\x00\x00" + section[:1] + string(rune(len(section)-1)) + section[1:]
		b := open(t, wasm.Options{Modules: fstest.MapFS{"m": {Data: []byte(module)}}})
		if err := b.Compile(t.Context(), "m"); !regexp.MustCompile("m: (not a valid WebAssembly|it declares far more)").MatchString(fmt.Sprint(err)) {
			t.Errorf("%s: %v", name, err)
		}
	}
	named := append(tinywasm.Answering(hello).Bytes(), "\x00\x0c\x04name\x01\x05"+most...)
	runtest.Check(t, open(t, wasm.Options{Modules: fstest.MapFS{"m": {Data: named}}}).Compile(t.Context(), "m"))
}

func TestAModuleOverTheLimitIsNotRead(t *testing.T) {
	path := filepath.Join(t.TempDir(), "large.wasm")
	runtest.Check(t, errors.Join(os.WriteFile(path, nil, 0o600), os.Truncate(path, 256<<20+1)))
	if err := open(t, wasm.Options{}).Compile(t.Context(), path); !strings.Contains(fmt.Sprint(err), "large.wasm is over the limit of 256 MiB") {
		t.Errorf("got %v", err)
	}
}

// The second module calls itself twice, 60 deep, by a counter in memory: 2^60 calls
// and no loop, where the engine would look at the deadline.
func TestTheDeadlineStopsAModule(t *testing.T) {
	const depth = "\x41\x0c\x28\x02\x00"
	step := func(op string) string { return "\x41\x0c" + depth + "\x41\x01" + op + "\x36\x02\x00" }
	for _, code := range []string{tinywasm.Forever, depth + "\x41\x3c\x48\x04\x40" + step("\x6a") + "\x10\x01\x10\x01" + step("\x6b") + "\x0b"} {
		b := open(t, wasm.Options{Modules: fstest.MapFS{"m": {Data: tinywasm.Module{Code: code}.Bytes()}}})
		runtest.Check(t, b.Compile(t.Context(), "m"))
		ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
		if _, err := b.Run(ctx, &toolrun.Call{Tool: toolrun.Definition{Module: "m"}}); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v", err)
		}
		cancel()
	}
}

func TestCompilesOnceButForgetsAFailure(t *testing.T) {
	files, cache := fstest.MapFS{}, t.TempDir()
	b := open(t, wasm.Options{Modules: files, CacheDir: cache})
	r := runtest.Runtime(t, toolrun.Options{Wasm: b}, toolrun.Definition{Name: "m", Module: "m"})
	call := func(want string) { runtest.Want(t, r.Execute(t.Context(), runtest.Request("m", "")), want) }
	call("runtime_policy_invalid")
	files["m"] = &fstest.MapFile{Data: tinywasm.Answering(hello).Bytes()}
	call("ok hello")
	delete(files, "m")
	call("ok hello")
	runtest.Check(t, b.Close())
	call("isolation_unavailable")
	if entries, _ := os.ReadDir(cache); len(entries) == 0 {
		t.Error("nothing was cached")
	}
}

func TestRefusesWhatItCannotEnforce(t *testing.T) {
	for _, opts := range []wasm.Options{{Fuel: 1000}, {MemoryBytes: -1}, {MemoryBytes: 1 << 40}} {
		_, err := wasm.New(opts)
		if e, ok := errors.AsType[*toolrun.Error](err); !ok || e.Code != toolrun.CodeRuntimePolicyInvalid {
			t.Errorf("%+v: %v", opts, err)
		}
	}
}

func Example() {
	// An embed.FS would do as well. Without Modules, paths are on disk.
	modules, err := wasm.New(wasm.Options{Modules: fstest.MapFS{"hello.wasm": {Data: tinywasm.Answering(hello).Bytes()}}})
	if err != nil {
		log.Panic(err)
	}
	defer modules.Close()

	policy, _ := gate.ParsePolicy([]byte("default_verdict: allow"))
	guard, _ := toolgate.New(policy, toolgate.Options{})
	defer guard.Close()
	runtime, err := toolrun.New(toolrun.Options{Guard: guard, Wasm: modules, Tools: []toolrun.Definition{{Name: "hello", Module: "hello.wasm"}}})
	if err != nil {
		log.Panic(err)
	}
	resp := runtime.Execute(context.Background(), toolrun.Request{RequestID: "r-1", Tool: toolrun.ToolRef{Name: "hello"}})
	fmt.Println(resp.Status, resp.Output.Result)
	// Output: ok hello
}
