package toolrun

import (
	"context"
	"crypto/tls"
	"net"
	"net/netip"

	"github.com/toolgate/toolgate/internal/guardedhttp"
)

// Egress says where this process may connect for a tool or an OAuth2 token. The
// zero value permits public addresses. An address is judged as it is dialed, after
// any look-up, and nothing permits a link-local or cloud metadata address.
type Egress struct {
	// AllowLoopback permits this machine, as a sidecar needs.
	AllowLoopback bool
	// AllowPrivate permits private networks.
	AllowPrivate bool
	// Hosts, unless nil, are the only hosts permitted.
	Hosts []string

	// TLS replaces the default configuration, for a private CA or a client certificate.
	TLS *tls.Config
	// Resolver replaces the system's. A *[net.Resolver] is one.
	Resolver interface {
		LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error)
	}
	// Dial replaces the system's dialer. It is given only literal addresses that passed.
	Dial func(ctx context.Context, network, address string) (net.Conn, error)
}

func (e Egress) client() *guardedhttp.Client {
	return guardedhttp.New(guardedhttp.Options{
		AllowHTTP: true, AllowLoopback: e.AllowLoopback, AllowPrivate: e.AllowPrivate, Hosts: e.Hosts,
		MaxBytes: MaxOutputBytes, TLS: e.TLS, Resolver: e.Resolver, Dial: e.Dial,
	})
}
