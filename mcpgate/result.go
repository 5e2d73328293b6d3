package mcpgate

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/toolgate/toolgate/mcpgate/internal/govern"
)

// A run is what the server's handler gave for one call.
type run struct {
	result mcp.Result
	err    error
	// checked says that the policy has rules on it, and text is what they were given.
	checked bool
	text    json.RawMessage
}

// report returns the run as the Guard takes it.
func (r *run) report(ctx context.Context, allowed govern.Allowed) (_ json.RawMessage, err error) {
	r.checked = allowed.Checked
	if r.err != nil && !r.checked {
		return nil, r.err
	}
	if r.err != nil {
		r.text, err = json.Marshal(onTheWire(r.err))
		return r.text, errors.Join(govern.ErrToolFailed, err)
	}
	r.text, err = json.Marshal(r.result)
	switch result, _ := r.result.(*mcp.CallToolResult); {
	case result == nil:
	case result.NeedsInput():
		allowed.Unfinished(ctx, result.RequestState)
	case result.IsError:
		err = govern.ErrToolFailed
	}
	return r.text, err
}

// onTheWire returns all that the client could learn of a handler's error.
func onTheWire(err error) *jsonrpc.Error {
	wire := &jsonrpc.Error{Message: err.Error()}
	if inner, ok := errors.AsType[*jsonrpc.Error](err); ok {
		wire.Code = inner.Code
		wire.Data = inner.Data
	}
	return wire
}

// replacedBy returns the run as the rules left its text. err is the Guard's.
func (r *run) replacedBy(checked json.RawMessage, err error) (mcp.Result, error) {
	switch {
	case checked == nil:
		return nil, errors.Join(errors.New("the tool ran, but its result could not be checked"), err)
	case bytes.Equal(checked, r.text) && r.err != nil:
		return nil, r.err
	case bytes.Equal(checked, r.text):
		return r.result, nil
	case r.err == nil:
		return decodeResult(checked)
	}
	wire := new(jsonrpc.Error)
	if err := json.Unmarshal(checked, wire); err != nil {
		return nil, err
	}
	return nil, wire
}

// decodeResult is the only way to set a result's type. It keeps the structured
// content as text, so that no number is rounded.
func decodeResult(text json.RawMessage) (mcp.Result, error) {
	result := new(mcp.CallToolResult)
	var exact struct {
		StructuredContent json.RawMessage `json:"structuredContent"`
	}
	if err := errors.Join(json.Unmarshal(text, result), json.Unmarshal(text, &exact)); err != nil {
		return nil, errors.New("the tool ran, but its result is no longer valid once it is redacted")
	}
	if exact.StructuredContent != nil {
		result.StructuredContent = exact.StructuredContent
	}
	return result, nil
}
