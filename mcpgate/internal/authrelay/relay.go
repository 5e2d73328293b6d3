// Package authrelay lets a client sign in to an MCP server that it reaches through
// a proxy.
//
// A client accepts only metadata that names the URL which it called, and asks for
// a token for that URL; the server accepts only a token for its own. So the relay
// stands in for the authorization server too, and puts the server's name in the
// place of the proxy's in each request. It keeps no code and no token.
package authrelay

import (
	"context"
	"encoding/json"
	"log/slog"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/toolgate/toolgate/internal/oauthmeta"
)

const (
	authorizePath = "/.well-known/toolgate/authorize"
	tokenPath     = "/.well-known/toolgate/token"
	registerPath  = "/.well-known/toolgate/register"
	returnPath    = "/.well-known/toolgate/return/"

	// findingLife is how long the server's documents are believed.
	findingLife = 5 * time.Minute
)

// A Relay serves the paths under /.well-known/ for one server.
type Relay struct {
	finder oauthmeta.Finder
	log    *slog.Logger

	mu    sync.Mutex
	named string // by the server's last challenge
	found *finding
}

// New returns the Relay of a server, which it reaches with transport.
func New(server *url.URL, transport http.RoundTripper, log *slog.Logger) *Relay {
	return &Relay{finder: oauthmeta.Finder{Server: server, Transport: transport}, log: log}
}

// A finding is what the server and its authorization server say of themselves.
type finding struct {
	resource, issuer oauthmeta.Document // either may be nil
	at               time.Time
}

// namesItself reports whether the authorization server puts its name in its answers,
// for the client to check (RFC 9207).
func (f *finding) namesItself() bool {
	return string(f.issuer["authorization_response_iss_parameter_supported"]) == "true"
}

// standsIn reports whether the relay can take the authorization server's place. If
// that names itself, its answers must come by the relay, which has to register for them.
func (f *finding) standsIn() bool {
	return f.issuer != nil && (!f.namesItself() || f.issuer.Text("registration_endpoint") != "")
}

func (rl *Relay) find(ctx context.Context) *finding {
	rl.mu.Lock()
	named, found := rl.named, rl.found
	rl.mu.Unlock()
	if found != nil && time.Since(found.at) < findingLife {
		return found
	}
	found = &finding{at: time.Now()}
	found.resource, _ = rl.finder.Resource(ctx, named)
	issuer := oauthmeta.Origin(rl.finder.Server) // as before 2025-06-18
	if found.resource != nil {
		issuer = found.resource.Texts("authorization_servers")[0]
	}
	found.issuer = rl.finder.Issuer(ctx, issuer)
	if found.issuer != nil {
		rl.mu.Lock()
		rl.found = found
		rl.mu.Unlock()
	}
	return found
}

// Challenge makes the challenge in the headers of an answer to r lead to the relay.
// One that leads nowhere is left as it is.
func (rl *Relay) Challenge(r *http.Request, h http.Header) {
	named := oauthmeta.Named(h)
	if named == "" {
		return
	}
	rl.mu.Lock()
	if named != rl.named {
		rl.named, rl.found = named, nil
	}
	rl.mu.Unlock()
	if rl.find(r.Context()).resource != nil {
		oauthmeta.Rename(h, originOf(r)+oauthmeta.ResourcePath+r.URL.EscapedPath())
	}
}

func (rl *Relay) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	path := r.URL.Path
	var serve func(http.ResponseWriter, *http.Request, *finding)
	switch {
	case strings.HasPrefix(path, oauthmeta.ResourcePath):
		describeResource(w, r, rl.find(r.Context()))
		return
	case path == oauthmeta.IssuerPath:
		serve = describeIssuer
	case path == registerPath:
		serve = rl.register
	case path == authorizePath:
		serve = rl.authorize
	case strings.HasPrefix(path, returnPath):
		serve = comeBack
	case path == tokenPath:
		serve = rl.token
	default:
		http.NotFound(w, r)
		return
	}
	found := rl.find(r.Context())
	if !found.standsIn() {
		http.NotFound(w, r)
		return
	}
	serve(w, r, found)
}

func describeResource(w http.ResponseWriter, r *http.Request, found *finding) {
	if found.resource == nil {
		http.NotFound(w, r)
		return
	}
	doc := maps.Clone(found.resource)
	delete(doc, "signed_metadata") // it would override the rest
	doc.SetText("resource", originOf(r)+strings.TrimPrefix(r.URL.EscapedPath(), oauthmeta.ResourcePath))
	if found.standsIn() {
		doc.SetTexts("authorization_servers", originOf(r))
	}
	writeJSON(w, http.StatusOK, doc)
}

func describeIssuer(w http.ResponseWriter, r *http.Request, found *finding) {
	origin := originOf(r)
	doc := maps.Clone(found.issuer)
	// These would lead around the relay.
	for _, name := range []string{"signed_metadata", "pushed_authorization_request_endpoint", "device_authorization_endpoint", "mtls_endpoint_aliases"} {
		delete(doc, name)
	}
	doc.SetText("issuer", origin)
	doc.SetText("authorization_endpoint", origin+authorizePath)
	doc.SetText("token_endpoint", origin+tokenPath)
	if found.namesItself() {
		doc.SetText("registration_endpoint", origin+registerPath)
		doc.SetTexts("response_modes_supported", "query")
		delete(doc, "client_id_metadata_document_supported")
	}
	writeJSON(w, http.StatusOK, doc)
}

func originOf(r *http.Request) string {
	if r.TLS != nil {
		return "https://" + r.Host
	}
	return "http://" + r.Host
}

func writeJSON(w http.ResponseWriter, status int, doc oauthmeta.Document) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(doc) // a client that has left needs no answer
}

// refuse answers with an OAuth error.
func refuse(w http.ResponseWriter, status int, cause string) {
	doc := oauthmeta.Document{}
	doc.SetText("error", "invalid_request")
	if status >= http.StatusInternalServerError {
		doc.SetText("error", "temporarily_unavailable")
	}
	doc.SetText("error_description", "toolgate: "+cause)
	writeJSON(w, status, doc)
}
