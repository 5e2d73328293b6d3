package native

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"reflect"
	"strings"

	"github.com/invopop/jsonschema"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/typeschema"
	"github.com/toolgate/toolgate/toolrun"
)

// Func returns tool with fn as its function and, unless it has one, the JSON Schema
// of In as its input schema. The schema follows the json and jsonschema tags.
//
// The input is decoded as strict JSON, and no input as {}. What does not fit In is
// an invalid_input, and fn is not called. A result that is a string is returned as
// it is, and any other as JSON.
func Func[In, Out any](tool toolrun.Definition, fn func(ctx context.Context, in In) (Out, error)) toolrun.Definition {
	if tool.InputSchema == nil {
		tool.InputSchema = schemaOf(reflect.TypeFor[In]())
	}
	tool.Func = func(ctx context.Context, call *toolrun.Call) (string, error) {
		var in In
		if err := canon.Unmarshal([]byte(cmp.Or(call.Input, "{}")), &in); err != nil {
			e := toolrun.Errorf(toolrun.CodeInvalidInput, "the input does not fit the tool: %v", err).With("field", "input")
			e.NotRun = true
			return "", e
		}
		out, err := fn(context.WithValue(ctx, callKey{}, call), in)
		if err != nil {
			return "", err
		}
		return render(out)
	}
	return tool
}

type callKey struct{}

// CallOf returns the call that a function given to [Func] is running for, with its
// credential and HTTP client. It is nil for any other context.
func CallOf(ctx context.Context) *toolrun.Call {
	call, _ := ctx.Value(callKey{}).(*toolrun.Call)
	return call
}

func render[Out any](out Out) (string, error) {
	if text, ok := any(out).(string); ok {
		return text, nil
	}
	var b strings.Builder
	enc := json.NewEncoder(&b)
	enc.SetEscapeHTML(false)
	if err := enc.Encode(out); err != nil {
		return "", toolrun.Errorf(toolrun.CodeExecutionFailed, "the tool's result cannot be written as JSON: %v", err)
	}
	return b.String(), nil
}

// schemaOf puts the type's own schema at the top, where models' APIs want it, and
// keeps its definition only if the type is recursive.
func schemaOf(t reflect.Type) json.RawMessage {
	whole := typeschema.Reflect(jsonschema.Reflector{Anonymous: true}, t)
	name, named := strings.CutPrefix(whole.Ref, "#/$defs/")
	top := *whole
	if named {
		top = *whole.Definitions[name]
		top.Definitions = whole.Definitions
	}
	top.Version = ""
	text, _ := json.Marshal(&top) // a reflected schema always encodes
	if ref, _ := json.Marshal(whole.Ref); named && !bytes.Contains(text, ref) {
		delete(top.Definitions, name)
		text, _ = json.Marshal(&top)
	}
	return text
}
