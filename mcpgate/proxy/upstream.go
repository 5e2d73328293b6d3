package proxy

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"sync"
	"time"

	"github.com/toolgate/toolgate/internal/oauthmeta"
)

const (
	maxRedirects = 5
	// firstEventWait is how long a stream has to show that it is of the old transport,
	// whose servers send their first event at once.
	firstEventWait = time.Second
)

// ErrOldTransport is the refusal of a server that speaks only HTTP+SSE.
var ErrOldTransport = errors.New(`the MCP server uses the old HTTP+SSE transport ("sse", of revision 2024-11-05), ` +
	`which the proxy does not speak; give the URL of its Streamable HTTP endpoint, which often ends in /mcp`)

var errRedirected = errors.New("the MCP server redirects, and only a 307 or 308 on its own origin is followed; give the proxy its final URL")

// endpointEvent opens a stream of the old transport. It tells the client where to
// post, which would lead around the proxy.
var endpointEvent = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`(?m)^event: ?endpoint\r?$`) })

func parseUpstream(text string) (*url.URL, error) {
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" {
		return nil, errors.New("the upstream must be an http:// or https:// URL") // which may hold a secret
	}
	return u, nil
}

// An upstreamTransport reaches one Streamable HTTP endpoint. It follows redirects
// that stay on its origin, and fails on any other and on the old transport.
type upstreamTransport struct{ base http.RoundTripper }

func newUpstreamTransport(base http.RoundTripper) upstreamTransport {
	return upstreamTransport{cmp.Or(base, http.DefaultTransport)}
}

func (t upstreamTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	resp, err := t.followRedirects(req)
	if err != nil {
		return nil, err
	}
	if req.Header.Get(headerSession) == "" && t.isOldTransport(req, resp) {
		_ = resp.Body.Close()
		return nil, ErrOldTransport
	}
	return resp, nil
}

func (t upstreamTransport) followRedirects(req *http.Request) (*http.Response, error) {
	for range maxRedirects + 1 {
		resp, err := t.base.RoundTrip(req)
		if err != nil || resp.StatusCode/100 != 3 {
			return resp, err
		}
		_ = resp.Body.Close()
		keepsMethod := resp.StatusCode == http.StatusTemporaryRedirect || resp.StatusCode == http.StatusPermanentRedirect
		next, err := req.URL.Parse(resp.Header.Get("Location"))
		if err != nil || !keepsMethod || oauthmeta.Origin(next) != oauthmeta.Origin(req.URL) {
			break
		}
		req = req.Clone(req.Context())
		req.URL = next
		if req.GetBody != nil {
			req.Body, _ = req.GetBody() // it is in memory
		}
	}
	return nil, errRedirected
}

// isOldTransport looks at the first exchange of a client of either transport.
func (t upstreamTransport) isOldTransport(req *http.Request, resp *http.Response) bool {
	switch resp.StatusCode {
	case http.StatusOK:
		return req.Method == http.MethodGet && req.Header.Get(headerRevision) == "" && opensWithEndpoint(resp)
	case http.StatusBadRequest, http.StatusNotFound, http.StatusMethodNotAllowed:
		return isGreeting(req) && t.offersEndpoint(req)
	}
	return false
}

func isGreeting(req *http.Request) bool {
	if req.GetBody == nil {
		return false
	}
	reader, _ := req.GetBody() // it is in memory
	body, _ := io.ReadAll(reader)
	method := text(member(body, "method"))
	return method == methodInitialize || method == methodDiscover
}

// offersEndpoint asks as a client of the old transport would.
func (t upstreamTransport) offersEndpoint(refused *http.Request) bool {
	ctx, cancel := context.WithTimeout(refused.Context(), 3*firstEventWait)
	defer cancel()
	req := &http.Request{Method: http.MethodGet, URL: refused.URL, Header: refused.Header.Clone()}
	req.Header.Del("Content-Type")
	req.Header.Set("Accept", eventStream)
	resp, err := t.followRedirects(req.WithContext(ctx))
	if err != nil {
		return false
	}
	defer func() { _ = resp.Body.Close() }()
	return opensWithEndpoint(resp)
}

// opensWithEndpoint looks at a stream's first event, and leaves it to be read.
func opensWithEndpoint(resp *http.Response) bool {
	if !isEventStream(resp) {
		return false
	}
	body := &peekedBody{Closer: resp.Body, buffered: bufio.NewReader(resp.Body), peeked: make(chan struct{})}
	resp.Body = body
	go body.peek()
	select {
	case <-body.peeked:
		return endpointEvent().Match(body.start)
	case <-time.After(firstEventWait):
		return false
	}
}

// A peekedBody is read only once its start has been looked at.
type peekedBody struct {
	io.Closer
	buffered *bufio.Reader
	start    []byte // valid once peeked is closed
	peeked   chan struct{}
}

// peek reads up to the first event's data.
func (b *peekedBody) peek() {
	defer close(b.peeked)
	for !bytes.Contains(b.start, []byte("data:")) {
		if _, err := b.buffered.Peek(len(b.start) + 1); err != nil {
			return
		}
		b.start, _ = b.buffered.Peek(b.buffered.Buffered())
		if bytes.HasPrefix(b.start, []byte(":")) && bytes.HasSuffix(b.start, []byte("\n\n")) {
			return // a comment that keeps the stream alive must not be held up
		}
	}
}

func (b *peekedBody) Read(p []byte) (int, error) {
	<-b.peeked
	return b.buffered.Read(p)
}

// faultOfUpstream returns what a client is told of a failure to reach the server or
// to read its answer: the cause if the proxy has named it, and otherwise unnamed.
func faultOfUpstream(err error, unnamed *fault) *fault {
	if errors.Is(err, ErrOldTransport) || errors.Is(err, errRedirected) {
		return &fault{codeInternal, err.Error()}
	}
	return unnamed
}

// setBody gives a request a body that can be sent again.
func setBody(req *http.Request, body []byte) {
	if body == nil {
		return
	}
	req.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(body)), nil }
	req.Body, _ = req.GetBody()
	req.ContentLength = int64(len(body))
}

// setCredentials adds what the proxy was given for the server: the user in its URL,
// and headers.
func setCredentials(req *http.Request, headers http.Header) {
	if user := req.URL.User; user != nil {
		password, _ := user.Password()
		req.SetBasicAuth(user.Username(), password)
	}
	for name, values := range headers {
		req.Header[http.CanonicalHeaderKey(name)] = values
	}
}
