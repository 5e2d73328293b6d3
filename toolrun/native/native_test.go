package native_test

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v5"

	"github.com/toolgate/toolgate/conformance"
	"github.com/toolgate/toolgate/toolrun"
	"github.com/toolgate/toolgate/toolrun/internal/runtest"
	"github.com/toolgate/toolgate/toolrun/native"
)

func TestConformance(t *testing.T) {
	for _, form := range []conformance.ToolForm{conformance.FormFunc, conformance.FormHTTP} {
		t.Run(string(form), func(t *testing.T) { runtest.Conform(t, conformance.ToolBackend{Backend: native.Backend{}, Form: form}) })
	}
}

type transfer struct {
	To    string `json:"to"`
	Cents int64  `json:"cents,omitzero"`
}

func TestFunc(t *testing.T) {
	r := runtest.Runtime(t, toolrun.Options{Native: native.Backend{}},
		native.Func(toolrun.Definition{Name: "echo"}, func(_ context.Context, in transfer) (transfer, error) { return in, nil }),
		native.Func(toolrun.Definition{Name: "who"}, func(ctx context.Context, _ struct{}) (string, error) { return native.CallOf(ctx).Tool.Name, nil }),
		native.Func(toolrun.Definition{Name: "odd"}, func(context.Context, struct{}) (chan int, error) { return nil, nil }))
	for _, c := range [][3]string{
		{"echo", `{"to":"<a>","cents":9007199254740993,"more":1}`, `ok {"to":"<a>","cents":9007199254740993}`},
		{"echo", ``, `ok {"to":""}`},
		{"echo", `{"to":"a","TO":"b"}`, "invalid_input"}, // a rule on /to would have judged the other one
		{"echo", `{"cents":"many"}`, "invalid_input"},
		{"echo", `plain`, "invalid_input"},
		{"who", `{}`, "ok who"},
		{"odd", `{}`, "execution_failed"},
	} {
		runtest.Want(t, r.Execute(t.Context(), runtest.Request(c[0], c[1])), c[2])
	}
}

type folder struct {
	Name    string    `json:"name"`
	Folders []folder  `json:"folders,omitempty"`
	Last    *transfer `json:"last,omitempty"`
}

func TestSchemaOfARecursiveType(t *testing.T) {
	text := string(native.Func(toolrun.Definition{}, func(context.Context, *folder) (string, error) { return "", nil }).InputSchema)
	schema, err := jsonschema.CompileString("urn:test:schema", text)
	runtest.Check(t, err)
	nested := func(name any) any { return map[string]any{"name": "a", "folders": []any{map[string]any{"name": name}}} }
	if schema.Validate(nested("b")) != nil || schema.Validate(nested(true)) == nil || !strings.HasSuffix(text, `"type":"object","required":["name"]}`) {
		t.Errorf("the schema is %s", text)
	}
}

func TestNeverRunsWhatNeedsIsolation(t *testing.T) {
	tool := native.Func(toolrun.Definition{Name: "risky", Risk: "high"}, func(context.Context, struct{}) (string, error) { return "ran", nil })
	r := runtest.Runtime(t, toolrun.Options{Container: native.Backend{}}, tool)
	runtest.Want(t, r.Execute(t.Context(), runtest.Request("risky", "")), "isolation_unavailable")
}

func ExampleFunc() {
	type forecast struct {
		City string `json:"city" jsonschema:"description=The city's name"`
		Days int    `json:"days,omitempty"`
	}
	tool := native.Func(toolrun.Definition{Name: "weather"}, func(_ context.Context, in forecast) (string, error) {
		return "Sun in " + in.City, nil
	})
	fmt.Println(string(tool.InputSchema))
	// Output: {"properties":{"city":{"type":"string","description":"The city's name"},"days":{"type":"integer"}},"additionalProperties":false,"type":"object","required":["city"]}
}
