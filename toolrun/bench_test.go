package toolrun_test

import (
	"context"
	"encoding/json"
	"strings"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/toolrun"
	"github.com/toolgate/toolgate/toolrun/internal/runtest"
	"github.com/toolgate/toolgate/toolrun/native"
)

func BenchmarkExecute(b *testing.B) {
	guard := runtest.Guard(b, "default_verdict: allow", toolgate.Options{})
	r := runtest.Runtime(b, toolrun.Options{
		Guard: guard, Native: native.Backend{},
		Secrets: []toolrun.SecretSource{toolrun.Secrets{{Name: "key", StringData: map[string]string{"value": "a-secret-value"}}}},
	}, toolrun.Definition{Name: "t", Func: echo})
	input := func(size int) string { return `{"content":"` + strings.Repeat("x", size) + `"}` }
	run := func(name string, req toolrun.Request) {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				runtest.Check(b, r.Execute(context.Background(), req).Err())
			}
		})
	}
	b.Run("Guard.Do", func(b *testing.B) {
		call := toolgate.Call{Tool: "t", Args: []byte(input(200))}
		for b.Loop() {
			_, err := guard.Do(context.Background(), call, func(_ context.Context, args json.RawMessage) (json.RawMessage, error) { return args, nil })
			runtest.Check(b, err)
		}
	})
	req := runtest.Request("t", input(200))
	run("plain", req)
	req.Auth.SecretRef = "key"
	run("secret", req)
	for name, size := range map[string]int{"secret, 100 KB": 1e5, "secret, 1 MB": 1e6} {
		req.InputRaw = input(size)
		run(name, req)
	}
}
