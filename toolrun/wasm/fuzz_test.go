package wasm

import (
	"testing"

	"github.com/toolgate/toolgate/internal/tinywasm"
)

// What confine writes, it can read again.
func FuzzConfine(f *testing.F) {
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
