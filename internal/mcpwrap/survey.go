package mcpwrap

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"

	"github.com/toolgate/toolgate/internal/mcpauth"
	"github.com/toolgate/toolgate/mcpgate/proxy"
)

// maxAtOnce is how many servers are listed side by side.
const maxAtOnce = 8

// A finding is what asking one server for its tools came to.
type finding struct {
	listing proxy.Listing
	err     error
}

// survey asks the servers for their tools, as their client would start them.
func (w *wrapping) survey(ctx context.Context, entries []*entry) []finding {
	findings := make([]finding, len(entries))
	slots := make(chan struct{}, maxAtOnce)
	var all sync.WaitGroup
	for i, e := range entries {
		slots <- struct{}{}
		if !e.disabled {
			w.opts.Listing(e.name)
		}
		all.Go(func() {
			defer func() { <-slots }()
			findings[i] = w.ask(ctx, e)
		})
	}
	all.Wait()
	return findings
}

func (w *wrapping) ask(ctx context.Context, e *entry) finding {
	ctx, cancel := context.WithTimeoutCause(ctx, w.opts.Timeout, fmt.Errorf("no answer within %s", w.opts.Timeout))
	defer cancel()
	in := w.workspaceFor(e)
	found := finding{listing: proxy.Listing{Name: e.name, Remote: e.isRemote()}}
	if !e.isRemote() {
		found.listing.Folders, found.err = in.folders(e)
	}
	var tools []proxy.Tool
	switch {
	case found.err != nil:
	case e.disabled:
		found.err = errors.New("it is disabled")
	case e.isRemote():
		tools, found.err = w.askRemote(ctx, e, in)
	default:
		tools, found.err = proxy.ListTools(ctx, in.command(e))
	}
	if found.err == nil {
		found.listing.Tools = append([]proxy.Tool{}, tools...) // nil would mean unknown
	}
	return found
}

func (w *wrapping) askRemote(ctx context.Context, e *entry, in workspace) ([]proxy.Tool, error) {
	server := proxy.Remote{URL: in.expand(e.url), Header: http.Header{}}
	unknown := strings.Contains(server.URL, "${")
	for _, header := range e.headers {
		value := in.expand(header.value)
		unknown = unknown || strings.Contains(value, "${")
		server.Header.Add(header.name, strings.TrimSpace(value))
	}
	if unknown {
		return nil, errors.New("only its client can fill in a placeholder in its URL or headers")
	}
	client := mcpauth.Options{ClientID: in.expand(e.client.id), ClientSecret: in.expand(e.client.secret), RedirectURL: e.client.redirectURL}
	client.Account = w.accountOf(e)
	transport, err := w.opts.SignIn(server.URL, client)
	if err != nil {
		return nil, err
	}
	server.Transport = transport
	return proxy.ListRemoteTools(ctx, server)
}
