package toolrun

import (
	"context"
	"crypto/tls"
	"net"
	"net/netip"

	"github.com/toolgate/toolgate/internal/guardedhttp"
)

// Egress says where a tool, or the request for its OAuth2 token, may connect. The
// zero value permits public addresses, and no container that has a network. An
// address is judged as this process dials it, after any look-up, and nothing
// permits a link-local or cloud metadata address.
type Egress struct {
	// AllowLoopback permits this machine, as a sidecar needs.
	AllowLoopback bool
	// AllowPrivate permits private networks.
	AllowPrivate bool
	// Hosts, unless nil, are the only hosts permitted.
	Hosts []string
	// AllowContainers permits containers that have a network. They dial for
	// themselves, and so reach whatever that network does: of the other fields, only
	// Hosts has a say, and only over the endpoint of a tool that has no image.
	AllowContainers bool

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
