// Package guardedhttp is the HTTP client for URLs that come from a definition or
// a document. It follows no redirect, bounds replies, ignores proxy variables,
// and judges each address as it dials, so that a name cannot lead where a literal
// may not.
package guardedhttp

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/toolgate/toolgate/canon"
)

// DefaultMaxBytes is the default of Options.MaxBytes.
const DefaultMaxBytes = 4 << 20

var (
	// ErrRefused is in the chain of the error for a scheme, host or address that
	// the options do not permit. Nothing was sent, and trying again will not help.
	ErrRefused = errors.New("destination refused")
	// ErrTooLarge is in the chain of the error for a body past the limit. It
	// matches [canon.ErrLimit].
	ErrTooLarge error = tooLargeError{}
)

type tooLargeError struct{}

func (tooLargeError) Error() string { return "reply too large" }
func (tooLargeError) Unwrap() error { return canon.ErrLimit }

// A Resolver looks names up, as [net.Resolver] does.
type Resolver interface {
	LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error)
}

// Options say where a client may go. The zero value reaches public addresses
// over HTTPS. No option opens link-local, multicast or cloud metadata addresses.
type Options struct {
	// AllowHTTP permits the scheme http beside https.
	AllowHTTP bool
	// AllowLoopback permits this machine's loopback addresses.
	AllowLoopback bool
	// AllowPrivate permits private, carrier-grade NAT and unique local addresses.
	AllowPrivate bool
	// Hosts, unless nil, are the only host names or literals permitted, on any port.
	Hosts []string
	// MaxBytes bounds a reply's body, after decompression.
	MaxBytes int64

	// TLS replaces the default configuration, for a private CA or a client certificate.
	TLS *tls.Config
	// Resolver replaces the system's.
	Resolver Resolver
	// Dial replaces the system's dialer. It is given only literal addresses that passed.
	Dial func(ctx context.Context, network, address string) (net.Conn, error)
}

// A Client sends guarded requests. It has no timeout for a request: that is the
// context's job. It is safe for concurrent use.
type Client struct {
	opts      Options
	transport *http.Transport
}

// New returns a client, which should be kept for its connections and then closed.
func New(opts Options) *Client {
	if opts.MaxBytes <= 0 {
		opts.MaxBytes = DefaultMaxBytes
	}
	if opts.Resolver == nil {
		opts.Resolver = net.DefaultResolver
	}
	if opts.Dial == nil {
		opts.Dial = new(net.Dialer).DialContext
	}
	opts.Hosts = slices.Clone(opts.Hosts)
	c := &Client{opts: opts}
	c.transport = &http.Transport{
		DialContext:            c.dial,
		TLSClientConfig:        opts.TLS.Clone(),
		TLSHandshakeTimeout:    connectTimeout,
		ForceAttemptHTTP2:      true,
		MaxIdleConns:           256,
		MaxIdleConnsPerHost:    64,
		IdleConnTimeout:        90 * time.Second,
		MaxResponseHeaderBytes: 256 << 10,
	}
	return c
}

// Close drops the idle connections. The client stays usable.
func (c *Client) Close() { c.transport.CloseIdleConnections() }

// Check refuses a URL for what shows without a look-up: its scheme, its host, or
// a literal address. Every request is checked so.
func (c *Client) Check(u *url.URL) error {
	host := u.Hostname()
	switch {
	case u.Scheme == "http" && !c.opts.AllowHTTP:
		return fmt.Errorf("%w: plain http is not allowed", ErrRefused)
	case u.Scheme != "http" && u.Scheme != "https":
		return fmt.Errorf("%w: the scheme %q is not http or https", ErrRefused, u.Scheme)
	case host == "":
		return fmt.Errorf("%w: the URL has no host", ErrRefused)
	case c.opts.Hosts != nil && !slices.ContainsFunc(c.opts.Hosts, func(h string) bool { return sameHost(h, host) }):
		return fmt.Errorf("%w: the host %q is not among those allowed", ErrRefused, host)
	}
	if addr, err := netip.ParseAddr(host); err == nil {
		return c.checkAddr(addr)
	}
	if oddAddress(host) {
		return fmt.Errorf("%w: the host %q is neither a name nor an address in its usual form", ErrRefused, host)
	}
	return nil
}

// oddAddress finds the likes of 127.1 and 0x7f000001, which curl and the C library
// read as addresses: up to four numbers, in any base, of 32 bits at most.
func oddAddress(host string) bool {
	parts := strings.SplitN(strings.TrimSuffix(host, "."), ".", 4)
	return !slices.ContainsFunc(parts, func(part string) bool {
		_, err := strconv.ParseUint(part, 0, 32)
		return err != nil
	})
}

func sameHost(a, b string) bool {
	plain := func(host string) string { return strings.TrimSuffix(strings.Trim(host, " []"), ".") }
	return strings.EqualFold(plain(a), plain(b))
}

// A Reply is a response that was read whole. A redirect is a reply like any other.
type Reply struct {
	Status int
	Header http.Header
	Body   []byte
}

// Do sends a request and reads the reply. If only the body fails, the Reply holds
// what did arrive. Errors do not quote the URL, whose query may hold a credential.
func (c *Client) Do(req *http.Request) (Reply, error) {
	resp, err := c.RoundTrip(req)
	if err != nil {
		return Reply{}, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	return Reply{resp.StatusCode, resp.Header, body}, err
}

// RoundTrip is Do for a caller that streams the body or needs none. Reading past
// the limit fails with [ErrTooLarge].
func (c *Client) RoundTrip(req *http.Request) (*http.Response, error) {
	if err := c.Check(req.URL); err != nil {
		if req.Body != nil {
			req.Body.Close()
		}
		return nil, err
	}
	resp, err := c.transport.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	if resp.StatusCode == http.StatusSwitchingProtocols {
		// Its body is the bare connection, which the request's context no longer ends.
		resp.Body.Close()
		return nil, errors.New("the server switched to another protocol")
	}
	resp.Body = &boundedBody{ReadCloser: resp.Body, limit: c.opts.MaxBytes}
	return resp, nil
}

// HTTP returns the client in the form that other libraries take.
func (c *Client) HTTP() *http.Client {
	return &http.Client{Transport: c, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
}

type boundedBody struct {
	io.ReadCloser
	limit, read int64
}

func (b *boundedBody) Read(p []byte) (int, error) {
	left := max(b.limit-b.read, 0)
	if int64(len(p)) > left {
		p = p[:left+1] // one byte more tells a full body from an overlong one
	}
	n, err := b.ReadCloser.Read(p)
	if b.read += int64(n); b.read > b.limit {
		return int(left), fmt.Errorf("%w: more than %d bytes", ErrTooLarge, b.limit)
	}
	return n, err
}
