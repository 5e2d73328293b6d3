// Package oauthmeta finds the documents that say how to sign in to an MCP server:
// its own (RFC 9728) and its authorization server's (RFC 8414). It keeps them whole,
// so that they can be passed on, and it links no MCP library.
package oauthmeta

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"regexp"
	"strings"
	"sync"
	"time"
)

// The well-known paths of the two documents.
const (
	ResourcePath = "/.well-known/oauth-protected-resource"
	IssuerPath   = "/.well-known/oauth-authorization-server"

	openIDPath = "/.well-known/openid-configuration"
)

const (
	maxBytes = 1 << 20
	patience = 10 * time.Second
)

// A Document is a JSON object.
type Document map[string]json.RawMessage

// Text returns a member that is a string, or "".
func (d Document) Text(name string) string {
	var text string
	_ = json.Unmarshal(d[name], &text) // any other type counts as absent
	return text
}

// Texts returns a member that is a list of strings, or nil.
func (d Document) Texts(name string) []string {
	var texts []string
	if json.Unmarshal(d[name], &texts) != nil {
		return nil
	}
	return texts
}

// SetText sets a member to a string.
func (d Document) SetText(name, text string) {
	d[name], _ = json.Marshal(text) // a string cannot fail
}

// SetTexts sets a member to a list of strings.
func (d Document) SetTexts(name string, texts ...string) {
	d[name], _ = json.Marshal(texts) // strings cannot fail
}

// A Finder fetches the documents of one MCP server.
type Finder struct {
	Server    *url.URL
	Transport http.RoundTripper
}

// Resource returns the server's own document and where it is, or nil. It tries the
// place that a challenge has named, if any, and then the well-known ones. Servers
// often call themselves by a parent of their URL, so that is accepted.
func (f Finder) Resource(ctx context.Context, named string) (doc Document, at string) {
	root := Origin(f.Server) + ResourcePath
	for _, place := range []string{named, root + strings.TrimSuffix(f.Server.EscapedPath(), "/"), root} {
		doc := f.fetch(ctx, place)
		if f.isWithin(doc.Text("resource")) && len(doc.Texts("authorization_servers")) > 0 {
			return doc, place
		}
	}
	return nil, ""
}

func (f Finder) isWithin(resource string) bool {
	u, err := url.Parse(resource)
	return err == nil && Origin(u) == Origin(f.Server) && strings.HasPrefix(f.Server.Path+"/", strings.TrimSuffix(u.Path, "/")+"/")
}

// Issuer returns an authorization server's document, or nil.
func (f Finder) Issuer(ctx context.Context, issuer string) Document {
	u, err := url.Parse(issuer)
	if err != nil {
		return nil
	}
	origin, path := Origin(u), strings.TrimSuffix(u.EscapedPath(), "/")
	for _, place := range []string{origin + IssuerPath + path, origin + openIDPath + path, origin + path + openIDPath} {
		doc := f.fetch(ctx, place)
		if doc != nil && strings.TrimSuffix(doc.Text("issuer"), "/") == strings.TrimSuffix(issuer, "/") {
			return doc
		}
	}
	return nil
}

// MayVisit reports whether a URL that the server has named is fit for signing in:
// it is HTTPS, or on this machine together with the server.
func (f Finder) MayVisit(place string) bool {
	u, err := url.Parse(place)
	switch {
	case err != nil, u.Host == "":
		return false
	case IsLoopback(u):
		return IsLoopback(f.Server) && (u.Scheme == "http" || u.Scheme == "https")
	}
	return u.Scheme == "https"
}

func (f Finder) fetch(ctx context.Context, place string) Document {
	if !f.MayVisit(place) {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, place, nil)
	if err != nil {
		return nil
	}
	req.Header.Set("Accept", "application/json")
	client := http.Client{Transport: f.Transport, CheckRedirect: f.checkRedirect}
	resp, err := client.Do(req)
	if err != nil {
		return nil
	}
	defer resp.Body.Close()
	var doc Document
	if resp.StatusCode != http.StatusOK || json.NewDecoder(io.LimitReader(resp.Body, maxBytes)).Decode(&doc) != nil {
		return nil
	}
	return doc
}

func (f Finder) checkRedirect(next *http.Request, earlier []*http.Request) error {
	if len(earlier) > 5 || !f.MayVisit(next.URL.String()) {
		return http.ErrUseLastResponse
	}
	return nil
}

var resourceParameter = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`(?i)\bresource_metadata\s*=\s*(?:"([^"]*)"|([^\s,]+))`)
})

const headerChallenge = "Www-Authenticate"

// Named returns where a response's challenge says that the server's document is, or "".
func Named(h http.Header) string {
	found := resourceParameter().FindStringSubmatch(strings.Join(h.Values(headerChallenge), ", "))
	if found == nil {
		return ""
	}
	return found[1] + found[2]
}

// Rename makes a response's challenges name another place for the server's document.
func Rename(h http.Header, place string) {
	for i, challenge := range h[headerChallenge] {
		h[headerChallenge][i] = resourceParameter().ReplaceAllLiteralString(challenge, `resource_metadata="`+place+`"`)
	}
}

// Origin returns a URL's scheme, host and port, in one spelling.
func Origin(u *url.URL) string {
	defaultPort := ":80"
	if u.Scheme == "https" {
		defaultPort = ":443"
	}
	return u.Scheme + "://" + strings.TrimSuffix(strings.ToLower(u.Host), defaultPort)
}

// IsLoopback reports whether a URL names this machine. It looks no name up.
func IsLoopback(u *url.URL) bool {
	ip, err := netip.ParseAddr(u.Hostname())
	return err == nil && ip.IsLoopback() || strings.EqualFold(u.Hostname(), "localhost")
}
