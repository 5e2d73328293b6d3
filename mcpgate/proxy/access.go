package proxy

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

const headerAllowOrigin = "Access-Control-Allow-Origin"

func (o HTTPOptions) authenticates() bool { return o.Token != "" || o.Identify != nil }

// setsAuthorization reports whether the server gets credentials of the proxy's own.
func (o HTTPOptions) setsAuthorization() bool {
	for name := range o.Header {
		if strings.EqualFold(name, "Authorization") {
			return true
		}
	}
	return false
}

// isLoopback takes a host with or without a port, and looks no name up.
func isLoopback(hostPort string) bool {
	host := strings.Trim(hostPort, "[]")
	if h, _, err := net.SplitHostPort(hostPort); err == nil {
		host = h
	}
	ip, err := netip.ParseAddr(host)
	return err == nil && ip.IsLoopback() || strings.EqualFold(host, "localhost")
}

// isWelcome reports whether a request comes from where it may, whoever makes it.
// It turns away a web page, which can reach loopback from a user's browser.
func (f *front) isWelcome(r *http.Request) bool {
	for _, origin := range r.Header.Values("Origin") {
		if !f.allowsOrigin(origin) {
			return false
		}
	}
	return f.http.authenticates() || isLoopback(r.Host) && isLoopback(r.RemoteAddr)
}

func (f *front) allowsOrigin(origin string) bool {
	u, err := url.Parse(origin)
	if err == nil && isLoopback(u.Host) {
		return true
	}
	return slices.ContainsFunc(f.http.Origins, func(allowed string) bool {
		return strings.EqualFold(strings.TrimSuffix(allowed, "/"), origin)
	})
}

// authenticate returns who makes a request.
func (f *front) authenticate(r *http.Request) (identity string, ok bool) {
	if f.http.Token != "" {
		scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		got, want := sha256.Sum256([]byte(token)), sha256.Sum256([]byte(f.http.Token))
		if subtle.ConstantTimeCompare(got[:], want[:]) != 1 || !strings.EqualFold(scheme, "Bearer") {
			return "", false
		}
	}
	if f.http.Identify == nil {
		return "", true
	}
	identity, err := f.http.Identify(r)
	return identity, err == nil
}

// shareWithPage lets a page read an answer of the proxy's own, such as a refusal.
// The server's headers replace these in an answer of the server's.
func shareWithPage(w http.ResponseWriter, r *http.Request) {
	origin := r.Header.Get("Origin")
	if origin == "" {
		return
	}
	w.Header().Set(headerAllowOrigin, origin)
	w.Header().Set("Access-Control-Expose-Headers", headerSession+", WWW-Authenticate")
	w.Header().Set("Vary", "Origin")
}

// preflight lets the server say whether a page may call it. A browser sends no
// token with that question, so the server gets no credentials and the page no body.
func (f *front) preflight(w http.ResponseWriter, r *http.Request) {
	req := &http.Request{Method: http.MethodOptions, URL: f.upstream, Header: http.Header{}}
	for name, values := range r.Header {
		if name == "Origin" || strings.HasPrefix(name, "Access-Control-") {
			req.Header[name] = values
		}
	}
	resp, err := f.http.Transport.RoundTrip(req.WithContext(r.Context()))
	if err != nil {
		http.Error(w, faultOfUpstream(err, errUnreachable).text, http.StatusBadGateway)
		return
	}
	defer resp.Body.Close()
	for name, values := range resp.Header {
		if name == "Vary" || name == "Allow" || strings.HasPrefix(name, "Access-Control-") {
			w.Header()[name] = values
		}
	}
	if f.http.Token != "" && resp.Header.Get(headerAllowOrigin) != "" {
		w.Header().Add("Access-Control-Allow-Headers", "Authorization") // which is for the proxy
	}
	w.WriteHeader(resp.StatusCode)
}

// serveWellKnown answers the requests of a client that signs in to the server.
func (f *front) serveWellKnown(w http.ResponseWriter, r *http.Request) {
	shareWithPage(w, r)
	switch {
	case f.signIn == nil:
		http.NotFound(w, r)
	case r.Method == http.MethodOptions:
		w.Header().Set("Access-Control-Allow-Headers", "Authorization, Content-Type, "+headerRevision)
		w.WriteHeader(http.StatusNoContent)
	default:
		f.signIn.ServeHTTP(w, r)
	}
}
