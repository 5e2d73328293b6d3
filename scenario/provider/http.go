package provider

import (
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/tls"
	"encoding/hex"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/toolgate/toolgate/internal/guardedhttp"
	"github.com/toolgate/toolgate/scenario"
)

// HTTPOptions configure an [HTTP] provider. The zero value reaches public
// addresses over HTTPS.
type HTTPOptions struct {
	// AllowHTTP permits the scheme http.
	AllowHTTP bool
	// AllowedHosts, unless nil, lists the only hosts, on any port. Only a host
	// that is listed may have a private or loopback address.
	AllowedHosts []string
	// Timeout bounds a request. The default is 5 s.
	Timeout time.Duration
	// MaxResponseBytes is the size of the largest body to hash. The default is 1 MiB.
	MaxResponseBytes int64
	// UserAgent is "decision-gate/0.1" by default.
	UserAgent string
	// TLS replaces the default configuration, as for a private CA.
	TLS *tls.Config
}

// HTTP is the provider "http". It sends one GET, and follows no redirect.
type HTTP struct {
	opts   HTTPOptions
	client *guardedhttp.Client
}

// NewHTTP returns a provider. Close it to drop its idle connections.
func NewHTTP(opts HTTPOptions) *HTTP {
	opts.Timeout, opts.UserAgent = cmp.Or(opts.Timeout, 5*time.Second), cmp.Or(opts.UserAgent, "decision-gate/0.1")
	named := opts.AllowedHosts != nil
	return &HTTP{opts, guardedhttp.New(guardedhttp.Options{
		AllowHTTP: opts.AllowHTTP, AllowLoopback: named, AllowPrivate: named, Hosts: opts.AllowedHosts,
		MaxBytes: cmp.Or(opts.MaxResponseBytes, 1<<20), TLS: opts.TLS,
	})}
}

// Close drops the idle connections.
func (p *HTTP) Close() error {
	p.client.Close()
	return nil
}

// Contract describes the checks status and body_hash.
func (*HTTP) Contract() scenario.Contract {
	check := func(id, description string, result json.RawMessage, sample string) scenario.Check {
		return scenario.Check{
			CheckID: id, Description: description, Determinism: scenario.External,
			ParamsRequired: true, ParamsSchema: object(`"url":{"type":"string","description":"Where to send the GET. It is logged."}`, "url"),
			ResultSchema: result, AllowedComparators: suited(string(result)),
			AnchorTypes: []string{"url"}, ContentTypes: []string{jsonType},
			Examples: example("A health route with an empty body.", `{"url":"https://app.example/healthz"}`, sample),
		}
	}
	return scenario.Contract{
		ProviderID: "http", Name: "HTTP GET", Transport: scenario.TransportBuiltin,
		Description: "Answers from the reply to one GET request.",
		ConfigSchema: object(`"allow_http":{"type":"boolean"},"timeout_ms":{"type":"integer"},"max_response_bytes":{"type":"integer"},` +
			`"allowed_hosts":{"type":"array","items":{"type":"string"}},"user_agent":{"type":"string"},"hash_algorithm":{"enum":["sha256"]}`),
		Checks: []scenario.Check{
			check("status", "The reply's status code.", json.RawMessage(`{"type":"integer"}`), `200`),
			check("body_hash", "The digest of the reply's body, whatever its status.",
				object(`"algorithm":{"type":"string","enum":["sha256"]},"value":{"type":"string"}`, "algorithm", "value"),
				`{"algorithm":"sha256","value":"e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"}`),
		},
		Notes: []string{"A private address is reached only if allowed_hosts names its host."},
	}
}

// Query sends the request.
func (p *HTTP) Query(ctx context.Context, q scenario.Query, _ scenario.QueryContext) (none scenario.Evidence, err error) {
	if q.CheckID != "status" && q.CheckID != "body_hash" {
		return none, noCheck(q)
	}
	address, err := requestURL(q)
	if err != nil {
		return none, err
	}
	ctx, cancel := context.WithTimeout(ctx, p.opts.Timeout)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return none, err
	}
	req.Header.Set("User-Agent", p.opts.UserAgent)
	resp, err := p.client.RoundTrip(req)
	if err != nil {
		return none, err
	}
	defer resp.Body.Close()
	evidence := scenario.Evidence{Ref: &scenario.Ref{URI: address}, Anchor: &scenario.Anchor{Type: "url", Value: address}}
	if q.CheckID == "status" {
		return found(evidence, resp.StatusCode, jsonType)
	}
	digest := sha256.New()
	if _, err := io.Copy(digest, resp.Body); err != nil {
		return none, err
	}
	return found(evidence, scenario.Digest(hex.EncodeToString(digest.Sum(nil))), jsonType)
}

// requestURL returns the query's URL with a lower-case host, no default port and no dot segments.
func requestURL(q scenario.Query) (string, error) {
	var params struct {
		URL string `json:"url"`
	}
	if err := readParams(q, &params); err != nil {
		return "", err
	}
	u, err := url.Parse(strings.TrimSpace(params.URL))
	if err != nil || u.User != nil {
		return "", errors.New("the URL is malformed, or holds credentials, which would be logged")
	}
	u = u.ResolveReference(u)
	u.Host = strings.TrimSuffix(strings.ToLower(u.Host), map[string]string{"http": ":80", "https": ":443"}[u.Scheme])
	u.Path = cmp.Or(u.Path, "/")
	return u.String(), nil
}
