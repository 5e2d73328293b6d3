package mcpprovider

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"sync/atomic"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/guardedhttp"
	"github.com/toolgate/toolgate/scenario/internal/document"
)

// A counter numbers the requests that have no correlation id.
type counter struct{ last atomic.Uint64 }

func (c *counter) request(args arguments) ([]byte, error) {
	var id any = c.last.Add(1)
	if args.Context.CorrelationID != nil {
		id = *args.Context.CorrelationID
	}
	return document.Marshal(map[string]any{
		"jsonrpc": "2.0", "id": id, "method": "tools/call",
		"params": map[string]any{"name": toolName, "arguments": args},
	})
}

// unwrap returns the evidence in a plain reply.
func unwrap(data []byte) (json.RawMessage, error) {
	var reply struct {
		Error *struct {
			Code    int    `json:"code"`
			Message string `json:"message"`
		} `json:"error"`
		Result struct {
			IsError bool `json:"isError"`
			Content []struct {
				Type string          `json:"type"`
				JSON json.RawMessage `json:"json"`
			} `json:"content"`
		} `json:"result"`
	}
	if err := canon.Unmarshal(data, &reply); err != nil {
		return nil, fmt.Errorf("malformed reply: %w", err)
	}
	if reply.Error != nil {
		return nil, fmt.Errorf("error %d: %.200s", reply.Error.Code, reply.Error.Message)
	}
	if content := reply.Result.Content; len(content) > 0 && content[0].Type == "json" && !reply.Result.IsError {
		return content[0].JSON, nil
	}
	return nil, errors.New("the reply has no json content")
}

// An authorized transport sends the bearer token with each request.
type authorized struct {
	*guardedhttp.Client
	token string
}

func newTransport(opts Options, maxBytes int64) authorized {
	// The operator wrote this URL, so it may be private.
	return authorized{guardedhttp.New(guardedhttp.Options{
		AllowHTTP: opts.AllowHTTP, AllowLoopback: true, AllowPrivate: true, MaxBytes: maxBytes, TLS: opts.TLS,
		Dial: (&net.Dialer{Timeout: opts.ConnectTimeout}).DialContext,
	}), opts.BearerToken}
}

func (a authorized) sign(req *http.Request) *http.Request {
	if a.token != "" {
		req = req.Clone(req.Context())
		req.Header.Set("Authorization", "Bearer "+a.token)
	}
	return req
}

func (a authorized) RoundTrip(req *http.Request) (*http.Response, error) {
	return a.Client.RoundTrip(a.sign(req))
}

// A poster speaks the plain wire over HTTP.
type poster struct {
	counter
	opts      Options
	transport authorized
}

func newPoster(opts Options) *poster {
	return &poster{opts: opts, transport: newTransport(opts, maxReplyBytes)}
}

func (p *poster) close() { p.transport.Close() }

func (p *poster) call(ctx context.Context, args arguments) (json.RawMessage, error) {
	body, err := p.request(args)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, p.opts.RequestTimeout)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, p.opts.URL, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Content-Type", "application/json")
	if id := args.Context.CorrelationID; id != nil {
		req.Header.Set("X-Correlation-Id", *id)
	}
	reply, err := p.transport.Do(p.transport.sign(req))
	if err != nil {
		return nil, err
	}
	if reply.Status/100 != 2 {
		return nil, fmt.Errorf("HTTP status %d", reply.Status)
	}
	return unwrap(reply.Body)
}
