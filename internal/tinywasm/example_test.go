package tinywasm_test

import (
	"context"
	"log"
	"os"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/imports/wasi_snapshot_preview1"

	"github.com/toolgate/toolgate/internal/tinywasm"
)

func Example() {
	ctx := context.Background()
	engine := wazero.NewRuntime(ctx)
	defer engine.Close(ctx)
	wasi_snapshot_preview1.MustInstantiate(ctx, engine)
	config := wazero.NewModuleConfig().WithStdout(os.Stdout).WithStartFunctions("run")
	if _, err := engine.InstantiateWithConfig(ctx, tinywasm.Answering("hello").Bytes(), config); err != nil {
		log.Panic(err)
	}
	// Output: hello
}
