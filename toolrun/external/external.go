// Package external is the tool backend for services that speak the v1 contract
// over HTTP. It bounds where a request goes, how long it takes and how much comes
// back; the service's own memory, processor and network are its own affair.
package external

import (
	"context"
	"encoding/json"
	"net/http"
	"time"

	"github.com/toolgate/toolgate/toolrun"
	"github.com/toolgate/toolgate/toolrun/internal/reply"
)

// Backend is for toolrun.Options.External. It has no state.
type Backend struct{}

// Run posts a v1 request to the tool's Endpoint, and reads a v1 response.
func (Backend) Run(ctx context.Context, call *toolrun.Call) (string, error) {
	switch tool := &call.Tool; {
	case tool.Isolation != toolrun.IsolationNone:
		return "", toolrun.Errorf(toolrun.CodeIsolationUnavailable, "the external backend cannot isolate a tool").With("isolation_mode", string(tool.Isolation))
	case tool.Type != toolrun.TypeExternal:
		return "", toolrun.Errorf(toolrun.CodeUnsupportedTool, "the external backend cannot run a tool of type %s", tool.Type)
	}
	request, err := json.Marshal(onWire(call))
	if err != nil {
		return "", err
	}
	body, err := reply.Post(ctx, call, string(request), http.Header{"X-Tool-Contract-Version": {toolrun.ContractVersion}})
	if err != nil {
		return "", err
	}
	e := reply.Parse(body)
	if e == nil {
		return "", toolrun.Errorf(toolrun.CodeExecutionFailed, "the tool's reply is not a v1 response: %s", call.Quote(body)).Retry()
	}
	return e.Outcome()
}

// onWire leaves out what is the host's alone: the retries, and the name of the
// secret. The idempotency key travels as a header.
func onWire(call *toolrun.Call) toolrun.Request {
	r, tool := &call.Request, &call.Tool
	return toolrun.Request{
		Version: toolrun.ContractVersion, RequestID: r.RequestID, TaskID: r.TaskID, Namespace: r.Namespace, Agent: r.Agent,
		Tool:     toolrun.ToolRef{Name: tool.Name, Operation: r.Tool.Operation, Capabilities: tool.Capabilities, Risk: tool.Risk},
		Runtime:  toolrun.RuntimeOverride{Mode: string(toolrun.BackendExternal), TimeoutMS: int64(max(tool.Timeout, 0) / time.Millisecond)},
		InputRaw: call.Input, Trace: r.Trace, Attempt: r.Attempt,
	}
}
