// Package native is the tool backend with no isolation: Go functions, and HTTP
// tools that take their input as a POST body.
//
// A function shares the host's memory, processor, files and network, and nothing
// limits its use of them. A panic is caught, and a function that ignores its context
// is left behind at the deadline, but cannot be stopped.
package native

import (
	"context"

	"github.com/toolgate/toolgate/toolrun"
	"github.com/toolgate/toolgate/toolrun/internal/reply"
)

// Backend is for toolrun.Options.Native. It has no state.
type Backend struct{}

// Run calls the tool's Func, or else posts the input to its Endpoint. A body that
// is a v1 response is read as one, and any other is the result.
func (Backend) Run(ctx context.Context, call *toolrun.Call) (string, error) {
	switch tool := &call.Tool; {
	case tool.Isolation != toolrun.IsolationNone:
		return "", toolrun.Errorf(toolrun.CodeIsolationUnavailable, "the native backend cannot isolate a tool").With("isolation_mode", string(tool.Isolation))
	case tool.Type != toolrun.TypeHTTP:
		return "", toolrun.Errorf(toolrun.CodeUnsupportedTool, "the native backend cannot run a tool of type %s", tool.Type)
	case tool.Func != nil:
		return tool.Func(ctx, call)
	}
	body, err := reply.Post(ctx, call, call.Input, nil)
	if err != nil {
		return "", err
	}
	return reply.OfHTTPTool(call, body)
}
