// Package mcpprovider asks another process for evidence, through its tool
// evidence_query, whose arguments are {query, context}.
//
// By default it speaks the wire of providers that were built for Decision Gate:
// JSON-RPC with no handshake, in Content-Length frames or HTTP POSTs. With
// [Options.Standard] it speaks MCP through the official SDK.
package mcpprovider

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"os/exec"
	"time"

	"github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/internal/document"
)

const (
	toolName      = "evidence_query"
	maxReplyBytes = 1 << 20
)

// Options say how to reach a provider: by Command, or else by URL.
type Options struct {
	// Command is a program and its arguments, run without a shell and with this
	// process's environment. It starts at the first query, and again after it
	// dies or hangs. Its standard error is discarded.
	Command []string
	// URL gets one POST for each query.
	URL string
	// AllowHTTP permits a URL with the scheme http.
	AllowHTTP bool
	// BearerToken is sent to the URL.
	BearerToken string
	// TLS replaces the default configuration, as for a private CA.
	TLS *tls.Config
	// Standard selects MCP with its handshake. The evidence is then the tool's
	// structured content.
	Standard bool
	// ConnectTimeout and RequestTimeout are 2 s and 10 s by default.
	ConnectTimeout, RequestTimeout time.Duration
}

// A Provider is a [scenario.Provider] in another process.
type Provider struct {
	contract scenario.Contract
	link     link
}

// A link returns the JSON of the evidence for a call.
type link interface {
	call(ctx context.Context, args arguments) (json.RawMessage, error)
	close()
}

type arguments struct {
	Query   scenario.Query        `json:"query"`
	Context scenario.QueryContext `json:"context"`
}

// New returns a provider that keeps a contract, whose transport must be mcp.
func New(contract scenario.Contract, opts Options) (*Provider, error) {
	if contract.Transport != scenario.TransportMCP {
		return nil, errors.New(`the contract's transport must be "mcp"`)
	}
	if err := contract.Validate(); err != nil {
		return nil, fmt.Errorf("the contract: %w", err)
	}
	if err := opts.check(); err != nil {
		return nil, err
	}
	opts.ConnectTimeout, opts.RequestTimeout = cmp.Or(opts.ConnectTimeout, 2*time.Second), cmp.Or(opts.RequestTimeout, 10*time.Second)
	switch {
	case opts.Standard:
		return &Provider{contract, newSession(opts)}, nil
	case len(opts.Command) > 0:
		return &Provider{contract, newPipe(opts)}, nil
	}
	return &Provider{contract, newPoster(opts)}, nil
}

func (o Options) check() error {
	if len(o.Command) > 0 {
		_, err := exec.LookPath(o.Command[0])
		return err
	}
	u, err := url.Parse(o.URL)
	switch {
	case err != nil || u.Host == "" || u.User != nil || u.Scheme != "https" && u.Scheme != "http":
		return errors.New("a provider needs a command, or an http or https URL without credentials")
	case u.Scheme == "http" && !o.AllowHTTP:
		return errors.New("the URL is plain http, which is not allowed")
	}
	return nil
}

// Contract returns the contract that [New] was given.
func (p *Provider) Contract() scenario.Contract { return p.contract }

// Query makes one call. A reply past 1 MiB is an error.
func (p *Provider) Query(ctx context.Context, q scenario.Query, at scenario.QueryContext) (scenario.Evidence, error) {
	var evidence scenario.Evidence
	data, err := p.link.call(ctx, arguments{q, at})
	if err == nil {
		err = document.Decode(data, &evidence)
	}
	if err == nil && evidence == (scenario.Evidence{}) {
		err = checkAbsence(data)
	}
	if err != nil {
		return scenario.Evidence{}, fmt.Errorf("the provider %q: %w", p.contract.ProviderID, err)
	}
	return evidence, nil
}

// checkAbsence refuses an object of some other form, which with its unknown
// members dropped would say that the thing does not exist.
func checkAbsence(data json.RawMessage) error {
	var members map[string]json.RawMessage
	if err := json.Unmarshal(data, &members); err != nil {
		return err
	}
	if len(members) > 0 && members["value"] == nil && members["error"] == nil {
		return errors.New("the reply is not evidence: it has no value, error or lane")
	}
	return nil
}

// Close ends the child process, with all that it started, or the connections.
func (p *Provider) Close() error {
	p.link.close()
	return nil
}
