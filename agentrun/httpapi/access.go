package httpapi

import (
	"encoding/base64"
	"net/http"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/internal/httpaccess"
)

// A browser can put no header on a WebSocket, so it offers two subprotocols: this
// one, which is accepted, and the token behind a prefix.
const (
	subprotocol = "agent-runs"
	tokenPrefix = "bearer."
)

// checkSite turns away the pages of other sites, and names that were pointed at
// this server to pass for its own.
func (s *server) checkSite(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		// The auditor's page, which is opened from this one, inherits this and has its styles inline.
		h.Set("Content-Security-Policy", "default-src 'self'; style-src 'self' 'unsafe-inline'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'")
		httpaccess.Harden(h)
		origin := r.Header.Get("Origin")
		listed := slices.ContainsFunc(s.Origins, func(o string) bool { return strings.EqualFold(strings.TrimSuffix(o, "/"), origin) })
		switch {
		case !httpaccess.KnownHost(r, s.Hosts):
			fail(w, statusError{http.StatusForbidden, "Host: this server does not answer to that name"})
			return
		case origin == "":
		case listed:
			h.Set("Access-Control-Allow-Origin", origin)
			h.Set("Access-Control-Allow-Headers", "Authorization, Content-Type")
			h.Set("Access-Control-Allow-Methods", "GET, POST, PATCH, DELETE")
		case !httpaccess.SameHost(origin, r.Host):
			fail(w, statusError{http.StatusForbidden, "Origin: pages of that site may not call this server"})
			return
		}
		if r.Method == http.MethodOptions {
			w.WriteHeader(http.StatusNoContent)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func (s *server) authorize(next http.Handler) http.Handler {
	want := httpaccess.SecretOf(s.Token)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !want.Equal(httpaccess.SecretOf(tokenOf(r))) {
			w.Header().Set("WWW-Authenticate", "Bearer")
			fail(w, statusError{http.StatusUnauthorized, "Authorization: send the server's token, as Bearer"})
			return
		}
		next.ServeHTTP(w, r)
	})
}

func tokenOf(r *http.Request) string {
	if token, found := httpaccess.Bearer(r); found {
		return token
	}
	for offer := range strings.SplitSeq(strings.Join(r.Header.Values("Sec-WebSocket-Protocol"), ","), ",") {
		if encoded, ok := strings.CutPrefix(strings.TrimSpace(offer), tokenPrefix); ok {
			if token, err := base64.RawURLEncoding.DecodeString(encoded); err == nil {
				return string(token)
			}
		}
	}
	return ""
}
