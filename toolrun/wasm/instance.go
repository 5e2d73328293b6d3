package wasm

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/experimental"
	"github.com/tetratelabs/wazero/sys"

	"github.com/toolgate/toolgate/toolrun"
	"github.com/toolgate/toolgate/toolrun/internal/reply"
)

// execute runs one instance to its end, and returns what it wrote.
func (b *Backend) execute(caller context.Context, m *module, call *toolrun.Call) ([]byte, error) {
	stdin, err := b.request(call)
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(caller)
	defer stop()
	stdout, stderr, memory := &reply.Stdout{Stop: stop}, new(reply.Stderr), &cappedMemory{limit: uint64(b.opts.MemoryBytes)}
	config := b.config(ctx, call).WithStdin(bytes.NewReader(stdin)).WithStdout(stdout).WithStderr(stderr)

	err = b.start(experimental.WithMemoryAllocator(ctx, memory), m, config)
	exit, exited := errors.AsType[*sys.ExitError](err)
	switch {
	case stdout.Overflow:
		return nil, marked(reply.TooLarge())
	case err == nil, exited && exit.ExitCode() == 0:
		return stdout.Bytes, nil
	case caller.Err() != nil:
		return nil, caller.Err()
	case memory.refused:
		return nil, b.outOfMemory()
	}
	cause, _, _ := strings.Cut(err.Error(), "\n") // a stack trace follows
	if text := call.Quote(stderr.Bytes()); text != "" {
		cause += ": " + text
	}
	return nil, marked(toolrun.Errorf(toolrun.CodeExecutionFailed, "the module failed: %s", cause)).Retry()
}

func (b *Backend) start(ctx context.Context, m *module, config wazero.ModuleConfig) error {
	instance, err := b.runtime.InstantiateModule(ctx, m.compiled, config)
	if err != nil {
		return err
	}
	defer instance.Close(ctx)
	if initialize := instance.ExportedFunction("_initialize"); initialize != nil {
		if _, err := initialize.Call(ctx); err != nil {
			return err
		}
	}
	_, err = instance.ExportedFunction(m.entrypoint).Call(ctx)
	return err
}

func (b *Backend) config(ctx context.Context, call *toolrun.Call) wazero.ModuleConfig {
	// The engine's own clocks and random numbers are fakes, and its sleep cannot be cut short.
	config := wazero.NewModuleConfig().WithName("").WithStartFunctions().WithArgs("tool").
		WithSysWalltime().WithSysNanotime().WithRandSource(rand.Reader).
		WithNanosleep(func(ns int64) {
			select {
			case <-time.After(time.Duration(ns)):
			case <-ctx.Done():
			}
		})
	if b.opts.Grant == nil {
		return config
	}
	grant := b.opts.Grant(call.Tool)
	for _, name := range slices.Sorted(maps.Keys(grant.Env)) {
		config = config.WithEnv(name, grant.Env[name])
	}
	if grant.Files != nil {
		config = config.WithFSConfig(mount(grant.Files))
	}
	return config
}

// A cappedMemory is one instance's memory. The engine has a cap of its own, but
// does not tell when a module ran into it.
type cappedMemory struct {
	limit   uint64
	data    []byte
	refused bool
}

func (m *cappedMemory) Allocate(_, _ uint64) experimental.LinearMemory { return m }

func (m *cappedMemory) Reallocate(size uint64) []byte {
	if size > m.limit {
		m.refused = true
		return nil
	}
	if size > uint64(cap(m.data)) {
		room := 2 * size
		if room > m.limit/2 { // so that all the earlier copies come to less than the cap
			room = m.limit
		}
		m.data = append(make([]byte, 0, room), m.data...)
	}
	m.data = m.data[:size]
	return m.data
}

func (m *cappedMemory) Free() {}
