package toolrun

import (
	"context"
	"net/http"
)

// A Backend runs tools in one way. It must be safe for concurrent use.
type Backend interface {
	// Run makes one attempt at a call that was allowed, and returns the tool's
	// result. An *[Error] classifies a failure. When ctx ends, the Runtime answers
	// at once; Run must then stop the tool, release what it holds, and return.
	Run(ctx context.Context, call *Call) (string, error)
}

// BackendFunc makes a function a Backend.
type BackendFunc func(ctx context.Context, call *Call) (string, error)

// Run calls f.
func (f BackendFunc) Run(ctx context.Context, call *Call) (string, error) { return f(ctx, call) }

// A BackendName is one of the four places that a call can be sent to.
type BackendName string

// The names of the backends.
const (
	BackendNative    BackendName = "native"
	BackendContainer BackendName = "container"
	BackendWasm      BackendName = "wasm"
	BackendExternal  BackendName = "external"
)

func (n BackendName) isolates() bool { return n == BackendContainer || n == BackendWasm }

// A Call is one attempt, as a backend gets it. Its lists are shared: only read them.
type Call struct {
	// Request is the caller's, normalised, with this attempt's number and without
	// its input.
	Request Request
	// Tool is the definition, with its defaults and the request's overrides.
	Tool Definition
	// Input is what the Guard allowed.
	Input string
	// Credential is what the tool authenticates with, if anything.
	Credential Credential
	// Client sends requests within Options.Egress. It follows no redirect, and a
	// body fails past MaxOutputBytes.
	Client *http.Client

	egress  *Egress
	secrets secretValues
}

// Egress returns the runtime's, for a backend that does not connect through Client.
// Such a backend must refuse a call that it cannot hold to it.
func (c *Call) Egress() Egress {
	if c.egress == nil {
		return Egress{}
	}
	return *c.egress
}

// Quote makes a tool's own text, such as its standard error, fit for a message.
// It redacts first and then cuts to 400 bytes, so that no part of a secret is left.
func (c *Call) Quote(text []byte) string { return c.secrets.clean(string(text), maxQuote) }
