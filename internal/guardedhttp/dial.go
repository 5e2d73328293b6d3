package guardedhttp

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"time"
)

// connectTimeout ends a dial, which net/http lets outlive the request that began it.
const connectTimeout = 30 * time.Second

// headStart is how long one address is tried alone before the next joins in.
const headStart = 300 * time.Millisecond

// dial connects to the very addresses that it judged, so a second look-up cannot
// change the answer.
func (c *Client) dial(ctx context.Context, network, address string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	addrs, err := c.resolve(ctx, host)
	if err != nil {
		return nil, err
	}
	return c.race(ctx, network, addrs, port)
}

// resolve returns the addresses of a host, and refuses the host if any of them is
// not permitted.
func (c *Client) resolve(ctx context.Context, host string) ([]netip.Addr, error) {
	if addr, err := netip.ParseAddr(host); err == nil {
		return []netip.Addr{addr.Unmap()}, c.checkAddr(addr)
	}
	found, err := c.opts.Resolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return nil, err
	}
	if len(found) == 0 {
		return nil, &net.DNSError{Err: "no address", Name: host, IsNotFound: true}
	}
	addrs := make([]netip.Addr, len(found))
	for i, addr := range found {
		if err := c.checkAddr(addr); err != nil {
			return nil, fmt.Errorf("%s: %w", host, err)
		}
		addrs[i] = addr.Unmap()
	}
	return addrs, nil
}

// race returns the first connection made, so that one dead address does not use
// up the request's time. The caller's end of ctx stops the others.
func (c *Client) race(ctx context.Context, network string, addrs []netip.Addr, port string) (net.Conn, error) {
	type dialed struct {
		conn net.Conn
		err  error
	}
	results := make(chan dialed)
	var first error
	for started, failed := 0, 0; failed < len(addrs); {
		var next <-chan time.Time
		if started < len(addrs) {
			address := net.JoinHostPort(addrs[started].String(), port)
			started, next = started+1, time.After(headStart)
			go func() {
				conn, err := c.opts.Dial(ctx, network, address)
				select {
				case results <- dialed{conn, err}:
				case <-ctx.Done():
					if err == nil {
						conn.Close()
					}
				}
			}()
		}
		select {
		case r := <-results:
			if r.err == nil {
				return r.conn, nil
			}
			failed, first = failed+1, cmp.Or(first, r.err)
		case <-next:
		case <-ctx.Done():
			return nil, fmt.Errorf("connecting: %w", ctx.Err())
		}
	}
	return nil, first
}
