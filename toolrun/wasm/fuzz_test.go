package wasm

import (
	"runtime"
	"testing"

	"github.com/tetratelabs/wazero"

	"github.com/toolgate/toolgate/internal/tinywasm"
)

// What confine writes, it can read again, and the engine reads in proportionate memory.
func FuzzConfine(f *testing.F) {
	engine := wazero.NewRuntimeWithConfig(f.Context(), wazero.NewRuntimeConfigInterpreter())
	defer engine.Close(f.Context())
	f.Add(tinywasm.Answering("hello").Bytes())
	f.Add(tinywasm.Module{Table: true, Code: tinywasm.Forever}.Bytes())
	f.Fuzz(func(t *testing.T, module []byte) {
		once, imports, err := confine(module)
		if err != nil {
			return
		}
		if _, again, err := confine(once); err != nil || again != imports {
			t.Errorf("%d imports, then %d and %v", imports, again, err)
		}
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		func() {
			defer func() { _ = recover() }() // as the backend does
			if compiled, err := engine.CompileModule(t.Context(), once); err == nil {
				compiled.Close(t.Context())
			}
		}()
		if runtime.ReadMemStats(&after); after.TotalAlloc-before.TotalAlloc > 64<<20+uint64(len(module))<<12 {
			t.Errorf("the engine took %d bytes for a module of %d", after.TotalAlloc-before.TotalAlloc, len(module))
		}
	})
}

func FuzzResponse(f *testing.F) {
	f.Add([]byte(`{"contract_version":"v1","status":"ok","output":"hello"}`))
	f.Add([]byte(`{"contract_version":"v1","status":"denied","error":{"details":{"k":" "}}}`))
	f.Fuzz(func(t *testing.T, stdout []byte) {
		if result, err := readResponse(stdout); err != nil && (result != "" || err.Error() == "") {
			t.Errorf("%q with %v", result, err)
		}
	})
}
