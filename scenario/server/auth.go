package server

import (
	"crypto/subtle"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/textfile"
)

func (s *Server) authenticate(r *http.Request) (caller, *fault) {
	var subject, reason string
	switch v := &s.cfg.Server; v.Auth.Mode {
	case authBearer:
		subject, reason = v.bearerSubject(r), "no known bearer token"
	case authMTLS:
		subject, reason = v.certificateSubject(r), "no client certificate with a subject in mtls_subjects"
		if isCrossOrigin(r) { // a browser presents its certificate for any page that asks
			subject, reason = "", "a web page sent the request"
		}
	default:
		if isLocal(r) {
			return s.identify("loopback", true), nil
		}
		reason = "the peer or the Host header is not loopback, or a proxy or a web page sent the request"
	}
	if subject == "" {
		return caller{}, &fault{kind: unauthenticated, message: "not authenticated", reason: reason}
	}
	return s.identify(subject, false), nil
}

// isLocal also refuses what only looks local: a request that a proxy on this
// machine forwards, or that a page in a browser makes.
func isLocal(r *http.Request) bool {
	peer, _, _ := net.SplitHostPort(r.RemoteAddr)
	return isLoopback(peer) && isLoopback((&url.URL{Host: r.Host}).Hostname()) &&
		r.Header.Get("Forwarded")+r.Header.Get("X-Forwarded-For") == "" && !isCrossOrigin(r)
}

func isCrossOrigin(r *http.Request) bool { return new(http.CrossOriginProtection).Check(r) != nil }

func (v *serverSettings) bearerSubject(r *http.Request) (subject string) {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	digest := canon.Sum([]byte(strings.TrimSpace(token)))
	for _, known := range v.Auth.BearerTokens {
		if subtle.ConstantTimeCompare([]byte(digest), []byte(canon.Sum([]byte(known)))) == 1 && strings.EqualFold(scheme, "Bearer") {
			subject = "token:" + string(digest)
		}
	}
	return subject
}

// certificateSubject believes the header only of a proxy that ends TLS.
func (v *serverSettings) certificateSubject(r *http.Request) string {
	var subject string
	if stated := r.Header.Values("X-Decision-Gate-Client-Subject"); v.TLSTermination == tlsUpstream {
		if len(stated) == 1 {
			subject = stated[0]
		}
	} else if r.TLS != nil && len(r.TLS.VerifiedChains) > 0 {
		subject = r.TLS.VerifiedChains[0][0].Subject.String()
	}
	if !slices.Contains(v.Auth.MTLSSubjects, subject) {
		return ""
	}
	return subject
}

func (v *serverSettings) loadTLS() (*tls.Config, error) {
	if v.TLS == nil {
		return nil, nil
	}
	certificate, err := tls.LoadX509KeyPair(v.TLS.CertPath, v.TLS.KeyPath)
	if err != nil {
		return nil, fmt.Errorf("server.tls: %w", err)
	}
	config := &tls.Config{Certificates: []tls.Certificate{certificate}, MinVersion: tls.VersionTLS12}
	if v.TLS.ClientCAPath == "" {
		return config, nil
	}
	authorities, err := textfile.Load(v.TLS.ClientCAPath, 1<<20, textfile.UTF8)
	if err != nil {
		return nil, fmt.Errorf("server.tls.client_ca_path: %w", err)
	}
	if config.ClientCAs = x509.NewCertPool(); !config.ClientCAs.AppendCertsFromPEM(authorities) {
		return nil, fmt.Errorf("server.tls.client_ca_path: %s holds no PEM certificate", v.TLS.ClientCAPath)
	}
	if config.ClientAuth = tls.RequireAndVerifyClientCert; !or(v.TLS.RequireClientCert, true) {
		config.ClientAuth = tls.VerifyClientCertIfGiven
	}
	return config, nil
}
