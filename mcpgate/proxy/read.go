package proxy

import (
	"bytes"
	"context"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/mcpgate/internal/govern"
)

// screen looks at a client's message that is no tool call, and returns the error
// that answers it in the server's place, or nil.
func (p *Proxy) screen(ctx context.Context, m *message, from caller) *fault {
	if m.method == methodList {
		p.policy.Reload() // it says which tools are hidden
	}
	method := strings.ToLower(tidy.Trim(m.method))
	if !m.isRequest() || !slices.Contains(govern.ReadMethods, method) {
		return nil
	}
	var uri []byte
	if m.params != nil && string(m.params) != "null" {
		if f := lenient.fields(m.params, []string{"uri"}, &uri); f != nil {
			return &fault{codeInvalidParams, "params: " + f.text}
		}
	}
	if uri != nil && uri[0] != '"' {
		return &fault{codeInvalidParams, "params: uri must be a string"}
	}
	p.policy.Reload()
	if err := p.gate.Screen(ctx, govern.Read{Origin: p.origin(from), Method: method, URI: text(uri)}); err != nil {
		return &fault{govern.CodeRefused, err.Error()}
	}
	return nil
}

// isResource tells the result of resources/read from a tool's, which has rules of its own.
func isResource(result []byte) bool {
	return bytes.Contains(result, []byte(`"contents"`)) && member(result, "contents") != nil && member(result, "content") == nil
}

// redacted returns what the client gets of a resource.
func (p *Proxy) redacted(m *message) *message {
	result, err := p.gate.RedactResource(m.result)
	if err != nil {
		return (&fault{govern.CodeRefused, err.Error()}).response(m.id)
	}
	if bytes.Equal(result, m.result) {
		return m
	}
	return m.withResult(result)
}
