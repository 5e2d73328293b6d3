// Package wasm is the tool backend for WebAssembly modules, which it runs in this
// process on wazero.
//
// A module is compiled once, and each call gets a fresh instance with a cap on its
// memory and a deadline that stops it. It has clocks and random numbers, but no
// files or environment unless they are granted, and never a network.
//
// A module targets WASI preview 1, as GOOS=wasip1 does. It reads one JSON request
// from standard input, and writes one JSON response to standard output:
//
//	{"contract_version":"v1","namespace":"default","tool":"echo","input":"hello", …}
//	{"contract_version":"v1","status":"ok","output":"hello"}
package wasm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"sync"

	"github.com/tetratelabs/wazero"

	"github.com/toolgate/toolgate/toolrun"
	"github.com/toolgate/toolgate/toolrun/internal/inflight"
)

const pageSize = 64 << 10

// Options configure a Backend. The zero value works.
type Options struct {
	// Modules is where module paths are opened, such as an embed.FS; the disk unless given.
	Modules fs.FS
	// Module is the module of the tools that name none.
	Module string
	// Entrypoint is the function to call; "run" unless given. A module that lacks
	// it is started by _start.
	Entrypoint string
	// CacheDir keeps compiled code from one process to the next. Whoever can write
	// there can run code in this process.
	CacheDir string

	// MemoryBytes caps an instance's memory, in whole pages of 64 KiB; 64 MiB unless given.
	MemoryBytes int64
	// Fuel must be 0. The engine cannot count instructions, so New refuses any
	// other value in place of ignoring it. The deadline bounds a call's processor time.
	Fuel uint64
	// NoWASI refuses every module that imports anything.
	NoWASI bool
	// Grant says what a tool may see of the host. Without it, none sees anything.
	Grant func(tool toolrun.Definition) Grant
}

// A Grant is what a module may see of the host.
type Grant struct {
	// Env is its environment.
	Env map[string]string
	// Files is its root folder, which it can only read, with up to 256 files and
	// folders open. For a folder on disk use [os.Root.FS], which no link can lead out of.
	Files fs.FS
}

// A Backend is for toolrun.Options.Wasm. It is safe for concurrent use.
type Backend struct {
	opts    Options
	runtime wazero.Runtime
	cache   wazero.CompilationCache
	work    *inflight.Group

	mu      sync.Mutex
	modules map[string]*module
}

// New returns a Backend, which must be closed. A fault in the options is a *[toolrun.Error].
func New(opts Options) (*Backend, error) {
	opts.Entrypoint, opts.MemoryBytes = cmp.Or(opts.Entrypoint, "run"), cmp.Or(opts.MemoryBytes, 64<<20)
	if opts.Fuel != 0 {
		return nil, invalid("the wasm engine cannot meter fuel; bound the tool with a timeout").With("field", "fuel")
	}
	if opts.MemoryBytes < pageSize || opts.MemoryBytes >= 4<<30 {
		return nil, invalid("the memory cap must be at least 64 KiB and under 4 GiB").With("field", "max_memory_bytes")
	}
	b := &Backend{opts: opts, work: inflight.New(), modules: map[string]*module{}}
	config := wazero.NewRuntimeConfig().WithCloseOnContextDone(true).WithDebugInfoEnabled(false)
	if opts.CacheDir != "" {
		var err error
		if b.cache, err = wazero.NewCompilationCacheWithDir(opts.CacheDir); err != nil {
			return nil, invalid("the cache folder: %v", err)
		}
		config = config.WithCompilationCache(b.cache)
	}
	b.runtime = wazero.NewRuntimeWithConfig(context.Background(), config)
	if !opts.NoWASI {
		if err := provideWASI(context.Background(), b.runtime); err != nil {
			return nil, errors.Join(fmt.Errorf("wasm: %w", err), b.Close())
		}
	}
	return b, nil
}

// Close stops the running calls, waits for them, and frees the compiled code.
func (b *Backend) Close() error {
	b.work.Close()
	err := b.runtime.Close(context.Background())
	if b.cache != nil {
		err = errors.Join(err, b.cache.Close(context.Background()))
	}
	return err
}

// Compile readies a module, which otherwise happens within its first call's
// deadline. It takes seconds for a large one. A file that changes later is not
// read again.
func (b *Backend) Compile(ctx context.Context, path string) error {
	_, err := b.module(ctx, path)
	return err
}

// Run calls the tool's module in a new instance.
func (b *Backend) Run(ctx context.Context, call *toolrun.Call) (string, error) {
	path := cmp.Or(call.Tool.Module, b.opts.Module)
	if path == "" {
		return "", invalid("the tool names no module, and the backend has no default").With("field", "module")
	}
	ctx, done, err := b.work.Begin(ctx)
	if err != nil {
		return "", err
	}
	defer done()
	m, err := b.module(ctx, path)
	if err != nil {
		return "", err
	}
	stdout, err := b.execute(ctx, m, call)
	if err != nil {
		return "", err
	}
	return readResponse(stdout)
}

func invalid(format string, args ...any) *toolrun.Error {
	return marked(toolrun.Errorf(toolrun.CodeRuntimePolicyInvalid, format, args...))
}

func marked(e *toolrun.Error) *toolrun.Error { return e.With("isolation_mode", "wasm") }
