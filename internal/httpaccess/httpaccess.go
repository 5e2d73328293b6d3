// Package httpaccess has the checks that toolgate's servers make of a request:
// its token, the site that it comes from, and the name that it was sent to.
package httpaccess

import (
	"crypto/sha256"
	"crypto/subtle"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
)

// A Secret is a token, in a form that compares in constant time.
type Secret [sha256.Size]byte

// SecretOf returns a token's secret.
func SecretOf(token string) Secret { return sha256.Sum256([]byte(token)) }

// Equal reports whether two tokens are the same.
func (s Secret) Equal(other Secret) bool { return subtle.ConstantTimeCompare(s[:], other[:]) == 1 }

// ValidToken reports whether a token can stand in a header: it is printable ASCII
// with no spaces, and is not empty.
func ValidToken(token string) bool {
	return token != "" && !strings.ContainsFunc(token, func(c rune) bool { return c <= ' ' || c > '~' })
}

// Bearer returns the token in a request's Authorization header, and whether it has one.
func Bearer(r *http.Request) (token string, found bool) {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return "", false
	}
	return strings.TrimSpace(token), true
}

// Harden tells a browser not to guess an answer's type, store it, or pass its address on.
func Harden(h http.Header) {
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Referrer-Policy", "no-referrer")
	h.Set("Cache-Control", "no-store")
}

// SameHost reports whether an Origin header names this host and port.
func SameHost(origin, host string) bool {
	u, err := url.Parse(origin)
	return err == nil && u.Host != "" && strings.EqualFold(u.Host, host)
}

// KnownHost reports whether a request was sent to localhost, to the address that
// it arrived at, or to one of names, which have no port. Any other name may have
// been pointed at this server so that another site's page passes for its own.
func KnownHost(r *http.Request, names []string) bool {
	name := (&url.URL{Host: r.Host}).Hostname()
	isListed := slices.ContainsFunc(names, func(listed string) bool { return strings.EqualFold(listed, name) })
	if isListed || strings.EqualFold(name, "localhost") {
		return true
	}
	addr, err := netip.ParseAddr(name)
	if err != nil {
		return false
	}
	return addr.IsLoopback() || addr.Unmap() == LocalAddr(r)
}

// LocalAddr returns the address that a request arrived at, or the zero one if that was not over TCP.
func LocalAddr(r *http.Request) netip.Addr {
	local, isTCP := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr)
	if !isTCP {
		return netip.Addr{}
	}
	return local.AddrPort().Addr().Unmap()
}
