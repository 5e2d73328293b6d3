package wasm

import (
	"runtime"
	"testing"

	"github.com/tetratelabs/wazero"

	"github.com/toolgate/toolgate/internal/tinywasm"
)

// everyForm is a valid module with each form of global, element segment and data segment.
func everyForm() []byte {
	const zero, fn, null = "\x41\x00\x0b", "\xd2\x00\x0b", "\xd0\x70\x0b"
	module := []byte(header)
	for _, s := range []struct {
		id   byte
		body string
	}{
		{typeSection, "\x02\x60\x00\x00\x60\x02\x7b\x6f\x01\x7c"}, {functionSection, "\x01\x00"}, {tableSection, "\x01\x70\x00\x01"}, {5, "\x01\x00\x01"},
		{globalSection, "\x06\x7e\x01\x42\x80\x80\x80\x80\x80\x80\x80\x80\x80\x7f\x0b\x7d\x00\x43four\x0b\x7c\x00\x44eight...\x0b" +
			"\x7b\x00\xfd\x0csixteen bytes...\x0b\x70\x00" + fn + "\x6f\x00\xd0\x6f\x0b"},
		{exportSection, "\x01\x03run\x00\x00"},
		{elementSection, "\x08" + "\x00" + zero + "\x01\x00" + "\x01\x00\x01\x00" + "\x02\x00" + zero + "\x00\x01\x00" + "\x03\x00\x01\x00" +
			"\x04" + zero + "\x01" + fn + "\x05\x70\x01" + null + "\x06\x00" + zero + "\x70\x01" + fn + "\x07\x70\x01" + fn},
		{codeSection, "\x01\x02\x00\x0b"},
		{dataSection, "\x03" + "\x00" + zero + "\x01a" + "\x01\x01b" + "\x02\x00" + zero + "\x01c"},
	} {
		module = appendSized(append(module, s.id), []byte(s.body))
	}
	return module
}

func TestConfineKeepsEveryValidForm(t *testing.T) {
	module, _, err := confine(everyForm())
	if err != nil {
		t.Fatal(err)
	}
	engine := wazero.NewRuntime(t.Context())
	defer engine.Close(t.Context())
	if _, err := engine.Instantiate(t.Context(), module); err != nil {
		t.Error(err)
	}
}

// What confine writes, it can read again, and the engine reads in proportionate memory.
func FuzzConfine(f *testing.F) {
	engine := wazero.NewRuntimeWithConfig(f.Context(), wazero.NewRuntimeConfigInterpreter())
	defer engine.Close(f.Context())
	f.Add(everyForm())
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
