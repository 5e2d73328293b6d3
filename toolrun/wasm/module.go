package wasm

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"io/fs"
	"os"
	"runtime"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/experimental"

	"github.com/toolgate/toolgate/toolrun"
)

const maxModuleBytes = 256 << 20

// A module's other fields are set before ready is closed.
type module struct {
	ready      chan struct{}
	err        *toolrun.Error
	compiled   wazero.CompiledModule
	entrypoint string
}

// module returns a compiled module. Compiling goes on when a caller gives up, so
// that the next one need not start again. A failure is not remembered.
func (b *Backend) module(ctx context.Context, path string) (*module, error) {
	b.mu.Lock()
	m := b.modules[path]
	if m == nil {
		background, done, err := b.work.Begin(context.Background())
		if err != nil {
			b.mu.Unlock()
			return nil, err
		}
		m = &module{ready: make(chan struct{})}
		b.modules[path] = m
		go func() {
			defer done()
			defer close(m.ready)
			if m.err = b.compile(background, path, m); m.err != nil {
				b.mu.Lock()
				defer b.mu.Unlock()
				delete(b.modules, path)
			}
		}()
	}
	b.mu.Unlock()
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-m.ready:
	}
	if m.err != nil {
		return nil, m.err
	}
	return m, nil
}

func (b *Backend) compile(ctx context.Context, path string, m *module) (failure *toolrun.Error) {
	defer func() {
		if recover() != nil {
			failure = invalid("%s: the engine cannot compile it", path)
		}
	}()
	binary, err := b.read(path)
	if err != nil {
		return invalid("cannot read the module: %v", err).With("field", "module")
	}
	binary, imports, err := confine(binary)
	if err != nil {
		return invalid("%s: %v", path, err)
	}
	if m.compiled, err = b.runtime.CompileModule(experimental.WithCompilationWorkers(ctx, runtime.GOMAXPROCS(0)), binary); err != nil {
		return invalid("%s is not a valid module: %v", path, err)
	}
	if failure = b.checkImports(m.compiled, imports); failure == nil {
		failure = b.checkExports(m)
	}
	if failure != nil {
		failure.NotRun = true
		m.compiled.Close(ctx)
	}
	return failure
}

func (b *Backend) read(path string) (_ []byte, err error) {
	var f fs.File
	if b.opts.Modules != nil {
		f, err = b.opts.Modules.Open(path)
	} else {
		f, err = os.Open(path)
	}
	if err != nil {
		return nil, err
	}
	defer f.Close()
	tooLarge := fmt.Errorf("%s is over the limit of %d MiB", path, maxModuleBytes>>20)
	var binary bytes.Buffer
	if info, err := f.Stat(); err == nil && info.Size() > maxModuleBytes {
		return nil, tooLarge
	} else if err == nil {
		binary.Grow(int(max(info.Size(), 0)) + bytes.MinRead)
	}
	if _, err = binary.ReadFrom(io.LimitReader(f, maxModuleBytes+1)); binary.Len() > maxModuleBytes {
		return nil, tooLarge
	}
	return binary.Bytes(), err
}

// checkImports permits the functions of WASI. all counts the imports of every kind.
func (b *Backend) checkImports(m wazero.CompiledModule, all int) *toolrun.Error {
	refuse := func(what string) *toolrun.Error {
		return marked(toolrun.Errorf(toolrun.CodePermissionDenied, "the module imports %.200s, which is not provided", what)).With("violation", "import")
	}
	functions := m.ImportedFunctions()
	for _, f := range functions {
		from, name, _ := f.Import()
		if host := b.runtime.Module(from); host == nil || host.ExportedFunctionDefinitions()[name] == nil {
			return refuse(from + "." + name)
		}
	}
	if all > len(functions) {
		return refuse("a memory, a table or a global")
	}
	return nil
}

func (b *Backend) checkExports(m *module) *toolrun.Error {
	memory, functions := m.compiled.ExportedMemories()["memory"], m.compiled.ExportedFunctions()
	if m.entrypoint = b.opts.Entrypoint; functions[m.entrypoint] == nil {
		m.entrypoint = "_start"
	}
	switch entry := functions[m.entrypoint]; {
	case memory == nil:
		return invalid("the module does not export its memory")
	case int64(memory.Min())*pageSize > b.opts.MemoryBytes:
		return b.outOfMemory()
	case entry == nil:
		return invalid("the module exports neither %s nor _start", b.opts.Entrypoint)
	case len(entry.ParamTypes())+len(entry.ResultTypes()) > 0:
		return invalid("the module's %s may have no parameters or results", m.entrypoint)
	}
	return nil
}

func (b *Backend) outOfMemory() *toolrun.Error {
	return marked(toolrun.Errorf(toolrun.CodeExecutionFailed, "the module needs more than %d bytes of memory", b.opts.MemoryBytes)).With("limit", "memory")
}
