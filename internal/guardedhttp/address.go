package guardedhttp

import (
	"fmt"
	"net/netip"
	"sync"
)

// A class is a kind of address, named as an error's message needs it.
type class string

const (
	public    class = "public"
	loopback  class = "loopback"
	private   class = "private"
	linkLocal class = "link-local"
	metadata  class = "cloud metadata"
	reserved  class = "reserved"
)

func (c *Client) checkAddr(addr netip.Addr) error {
	kind := classify(addr)
	if kind == public || kind == loopback && c.opts.AllowLoopback || kind == private && c.opts.AllowPrivate {
		return nil
	}
	return fmt.Errorf("%w: %s is a %s address", ErrRefused, addr.Unmap(), kind)
}

type block struct {
	prefix netip.Prefix
	class  class
	ipv4At int // where the block's addresses carry an IPv4 address, which then decides
}

// blocks holds what netip has no predicate for. The first match wins.
var blocks = sync.OnceValue(func() []block {
	p := netip.MustParsePrefix
	return []block{
		{prefix: p("169.254.169.254/32"), class: metadata},
		{prefix: p("fd00:ec2::/32"), class: metadata},      // Amazon
		{prefix: p("fd20:ce::254/128"), class: metadata},   // Google
		{prefix: p("168.63.129.16/32"), class: metadata},   // Azure
		{prefix: p("100.100.100.200/32"), class: metadata}, // Alibaba
		{prefix: p("::1/128"), class: loopback},
		{prefix: p("0.0.0.0/8"), class: reserved},
		{prefix: p("192.0.0.0/24"), class: reserved},
		{prefix: p("240.0.0.0/4"), class: reserved},
		{prefix: p("::/64"), class: reserved},
		{prefix: p("2001::/32"), class: reserved}, // Teredo
		{prefix: p("64:ff9b:1::/48"), class: reserved},
		{prefix: p("100.64.0.0/10"), class: private},
		{prefix: p("198.18.0.0/15"), class: private},
		{prefix: p("fec0::/10"), class: private},
		{prefix: p("64:ff9b::/96"), ipv4At: 12}, // NAT64
		{prefix: p("2002::/16"), ipv4At: 2},     // 6to4
	}
})

func classify(addr netip.Addr) class {
	addr = addr.WithZone("").Unmap() // a prefix contains no address that has a zone
	for _, b := range blocks() {
		switch {
		case !b.prefix.Contains(addr):
		case b.ipv4At == 0:
			return b.class
		default:
			raw := addr.As16()
			return classify(netip.AddrFrom4([4]byte(raw[b.ipv4At:])))
		}
	}
	switch {
	case addr.IsLoopback():
		return loopback
	case addr.IsLinkLocalUnicast():
		return linkLocal
	case !addr.IsGlobalUnicast():
		return reserved
	case addr.IsPrivate():
		return private
	}
	return public
}
