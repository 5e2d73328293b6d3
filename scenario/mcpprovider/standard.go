package mcpprovider

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"reflect"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/scenario/internal/document"
)

// A standard reply holds the evidence twice, once as escaped text.
const maxStandardBytes = 4 * maxReplyBytes

// A session speaks MCP. It connects at the first query, and again after a failure.
type session struct {
	slot
	opts      Options
	transport authorized
	current   *mcp.ClientSession
	child     *child
}

func newSession(opts Options) *session {
	return &session{slot: newSlot(), opts: opts, transport: newTransport(opts, maxStandardBytes)}
}

func (s *session) close() {
	s.shut(s.discard)
	s.transport.Close()
}

func (s *session) discard() {
	if s.child != nil {
		s.child.stop()
	}
	if s.current != nil {
		go s.current.Close() // it waits for a peer that may hang
	}
	s.current, s.child = nil, nil
}

func (s *session) connect(ctx context.Context) (_ *mcp.ClientSession, err error) {
	if err := s.take(ctx); err != nil {
		return nil, err
	}
	defer s.release()
	if s.life.Err() != nil {
		return nil, errClosed
	}
	if s.current != nil {
		return s.current, nil
	}
	client := s.transport.HTTP()
	client.Transport = s.transport
	var transport mcp.Transport = &mcp.StreamableClientTransport{Endpoint: s.opts.URL, HTTPClient: client, DisableStandaloneSSE: true, MaxRetries: -1}
	if len(s.opts.Command) > 0 {
		if s.child, err = spawn(s.life, s.opts.Command); err != nil {
			return nil, err
		}
		transport = &mcp.IOTransport{Reader: s.child.stdout, Writer: s.child.stdin, MaxLineLength: maxStandardBytes}
	}
	offered := &mcp.ClientOptions{Capabilities: &mcp.ClientCapabilities{}} // the SDK would offer roots
	s.current, err = mcp.NewClient(&mcp.Implementation{Name: "decision-gate", Version: wire.Producer}, offered).Connect(ctx, transport, nil)
	if err != nil {
		s.discard()
	}
	return s.current, err
}

func (s *session) call(ctx context.Context, args arguments) (_ json.RawMessage, err error) {
	defer func() {
		if e, ok := errors.AsType[*url.Error](err); ok {
			err = e.Err // the URL may hold a credential
		}
	}()
	encoded, err := document.Marshal(args)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, s.opts.RequestTimeout)
	defer cancel()
	current, err := s.connect(ctx)
	if err != nil {
		return nil, err
	}
	result, err := current.CallTool(ctx, &mcp.CallToolParams{Name: toolName, Arguments: json.RawMessage(encoded)})
	if err == nil {
		return content(result)
	}
	if !isRefusal(err) && s.take(s.life) == nil {
		if s.current == current {
			s.discard()
		}
		s.release()
	}
	return nil, err
}

// isRefusal reports whether the provider answered with an error. The session
// is sound then, and other queries may be in flight on it. The SDK's own errors
// have the same type, with codes from the range that is left to implementations.
func isRefusal(err error) bool {
	e, ok := errors.AsType[*jsonrpc.Error](err)
	return ok && (e.Code == 0 || e.Code == jsonrpc.CodeInvalidParams || e.Code == jsonrpc.CodeInternalError)
}

// content prefers the text form of a result, since the SDK rounds the numbers
// of structured content to doubles.
func content(result *mcp.CallToolResult) (json.RawMessage, error) {
	var text string
	if len(result.Content) > 0 {
		if block, ok := result.Content[0].(*mcp.TextContent); ok {
			text = block.Text
		}
	}
	if result.IsError {
		return nil, fmt.Errorf("the tool failed: %.200s", text)
	}
	if result.StructuredContent == nil {
		return nil, errors.New("the reply has no structured content")
	}
	var fromText any
	if json.Unmarshal([]byte(text), &fromText) == nil && reflect.DeepEqual(fromText, result.StructuredContent) {
		return json.RawMessage(text), nil
	}
	return json.Marshal(result.StructuredContent)
}
