package proxy

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"time"

	"github.com/toolgate/toolgate/canon"
)

// A Remote is a server's Streamable HTTP endpoint.
type Remote struct {
	// URL is the endpoint. It may hold a secret, so it reaches no log and no error.
	URL string
	// Header is set on every request, such as the Authorization.
	Header http.Header
	// Transport reaches the server; [http.DefaultTransport] unless given.
	Transport http.RoundTripper
}

// RunRemote relays between a client on streams and a remote server, until the
// client's stream or ctx ends. If the server forgets the session, it starts another.
func (p *Proxy) RunRemote(ctx context.Context, client Conn, server Remote) error {
	b, err := p.openBridge(ctx, server)
	if err != nil {
		return err
	}
	r := p.newRelay(client, b.Conn)
	r.from.server.Endpoint = cmp.Or(r.from.server.Endpoint, endpointOf(b.url))
	stop := context.AfterFunc(r.clientGone, func() { time.AfterFunc(drainGraces*p.opts.Grace, b.abort) })
	defer stop()
	err = r.run(ctx)
	b.close()
	if b.isOld.Load() {
		return ErrOldTransport
	}
	if ctx.Err() != nil {
		return nil
	}
	return err
}

// endpointOf ties an approval to one server. The URL may hold secrets, hence a digest.
func endpointOf(u *url.URL) string { return "http:" + string(canon.Sum([]byte(u.String()))) }
