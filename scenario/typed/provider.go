package typed

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/guardedhttp"
	"github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/internal/shape"
)

// Options are the operator's say over what profiles may do. The zero value
// reaches public addresses over HTTPS, with no credentials.
type Options struct {
	// Secrets resolves credentials.
	Secrets SecretResolver
	// AllowHTTP and AllowPrivateNetworks honour a profile's flags of those names.
	AllowHTTP, AllowPrivateNetworks bool
	// TrustedHosts may be reached by any profile, on private addresses and over
	// plain HTTP too. An import sets neither flag, so an internal API goes here.
	TrustedHosts []string
	// TLS replaces the default configuration, as for a private CA.
	TLS *tls.Config
	// Reserved are the ids that a [Catalog] refuses: those of the engine's own
	// providers, which would hide a typed one.
	Reserved []string
}

// A Provider is a [scenario.Provider] whose checks call an API.
type Provider struct {
	artifacts       Artifacts
	opts            Options
	public, trusted *guardedhttp.Client
	inflight        chan struct{}
	shapes          shape.Cache
}

// NewProvider returns the provider for artifacts that no [Catalog] manages.
func NewProvider(a Artifacts, opts Options) (*Provider, error) {
	if err := a.validate(); err != nil {
		return nil, err
	}
	s := a.Profile.fields.Security
	private := s.AllowPrivateNetworks && opts.AllowPrivateNetworks
	limits := guardedhttp.Options{
		AllowHTTP: s.AllowHTTP && opts.AllowHTTP, AllowLoopback: private, AllowPrivate: private,
		MaxBytes: int64(s.MaxResponseBytes), TLS: opts.TLS,
	}
	if s.AllowedHosts != nil {
		limits.Hosts = append([]string{}, *s.AllowedHosts...)
	}
	p := &Provider{artifacts: a, opts: opts, public: guardedhttp.New(limits), inflight: make(chan struct{}, s.OutboundMaxInflight)}
	limits.AllowHTTP, limits.AllowLoopback, limits.AllowPrivate = true, true, true
	p.trusted = guardedhttp.New(limits)
	return p, nil
}

// Contract returns the artifacts' contract.
func (p *Provider) Contract() scenario.Contract { return p.artifacts.Contract }

// Close drops the idle connections.
func (p *Provider) Close() error {
	p.public.Close()
	p.trusted.Close()
	return nil
}

// A failure becomes evidence with an error.
type failure struct{ code, message string }

func failf(code, format string, args ...any) *failure {
	return &failure{code, strings.ToValidUTF8(fmt.Sprintf(format, args...), "?")}
}

// Query calls the check's operation. What goes wrong on the way gives evidence
// with an error code.
func (p *Provider) Query(ctx context.Context, q scenario.Query, at scenario.QueryContext) (none scenario.Evidence, err error) {
	check, known := p.artifacts.Contract.Check(q.CheckID)
	if !known {
		return none, fmt.Errorf("the active version of %q has no check %.100q", q.ProviderID, q.CheckID)
	}
	if q.Params != nil { // the spec was checked against the version of its day
		if err := p.shapes.Validate(check.ParamsSchema, q.Params); err != nil {
			return none, fmt.Errorf("the params: %w", err)
		}
	}
	op := p.artifacts.operation(q.CheckID)
	req, err := op.request(ctx, q.Params)
	if err != nil {
		return none, err
	}
	evidence := scenario.Evidence{Lane: scenario.Verified}
	if fault := p.call(op, req, at.Scope(), &evidence); fault != nil {
		evidence.Error = &scenario.EvidenceError{Code: fault.code, Message: fault.message}
	}
	return evidence, nil
}

// operation returns the request behind a check that the contract has.
func (a Artifacts) operation(checkID string) operation {
	listed, pointer := checkID, ""
	if !slices.ContainsFunc(a.Contract.Checks, func(c scenario.Check) bool { return c.CheckID == checkID }) {
		listed, pointer = shape.CutField(checkID)
	}
	operations := a.Profile.fields.Operations
	op := operations[slices.IndexFunc(operations, func(op operation) bool { return op.CheckID == listed })]
	if pointer != "" {
		op.CheckID = checkID
		op.Extraction = extraction{extractPointer, op.Extraction.Pointer + pointer}
	}
	return op
}

func (p *Provider) call(op operation, req *http.Request, scope scenario.Scope, evidence *scenario.Evidence) *failure {
	if req.URL.Scheme == "" || req.URL.Host == "" {
		return failf("target_unresolved", "the document names no absolute server URL for %s", op.OperationID)
	}
	client := p.public
	if slices.ContainsFunc(p.opts.TrustedHosts, func(host string) bool { return strings.EqualFold(host, req.URL.Hostname()) }) {
		client = p.trusted
	}
	if err := client.Check(req.URL); err != nil {
		return failf("egress_denied", "%v", err)
	}
	address := req.URL.String()
	secrets, fault := op.Auth.authorize(req, scope, p.opts.Secrets)
	if fault != nil {
		return fault
	}
	reply, err := p.send(client, req)
	switch {
	case errors.Is(err, guardedhttp.ErrRefused):
		return failf("egress_denied", "%v", err)
	case errors.Is(err, guardedhttp.ErrTooLarge):
		return failf("response_too_large", "%v", err)
	case err != nil && (reveals(err.Error(), secrets) || len(secrets) > 0 && strings.Contains(err.Error(), "malformed")):
		return failf("request_failed", "the reply is not HTTP") // such an error quotes the reply, which may echo the request
	case err != nil:
		return failf("request_failed", "%v", err)
	}
	anchor, err := canon.Marshal(map[string]any{
		"check_id": op.CheckID, "method": op.Method, "profile_digest": string(p.artifacts.Profile.fields.ProfileDigest), "status": reply.Status, "url": address,
	})
	if err != nil {
		return failf("request_failed", "%v", err)
	}
	evidence.Ref, evidence.Anchor = &scenario.Ref{URI: address}, &scenario.Anchor{Type: anchorType, Value: string(anchor)}
	if !slices.Contains(op.AllowedStatusCodes, reply.Status) {
		return failf("status_not_allowed", "the reply has the status %d", reply.Status)
	}
	return op.extract(reply, secrets, evidence)
}

// send makes the attempts that the profile allows.
func (p *Provider) send(client *guardedhttp.Client, req *http.Request) (guardedhttp.Reply, error) {
	ctx, limits := req.Context(), p.artifacts.Profile.fields.Security
	select {
	case p.inflight <- struct{}{}:
		defer func() { <-p.inflight }()
	case <-ctx.Done():
		return guardedhttp.Reply{}, ctx.Err()
	}
	for attempt, backoff := 1, limits.Retry.InitialBackoffMS; ; attempt, backoff = attempt+1, 2*backoff {
		reply, err := once(client, req, time.Duration(limits.TimeoutMS)*time.Millisecond)
		final := errors.Is(err, guardedhttp.ErrRefused) || errors.Is(err, guardedhttp.ErrTooLarge) ||
			err == nil && reply.Status != http.StatusTooManyRequests && reply.Status < 500
		if final || attempt == limits.Retry.MaxAttempts || !isSafe(req.Method) {
			return reply, err
		}
		asked, _ := strconv.ParseUint(reply.Header.Get("Retry-After"), 10, 16)
		select {
		case <-time.After(time.Duration(min(max(backoff, 1000*int(asked)), limits.Retry.MaxBackoffMS)) * time.Millisecond):
		case <-ctx.Done():
			return reply, cmp.Or(err, ctx.Err())
		}
	}
}

func once(client *guardedhttp.Client, req *http.Request, timeout time.Duration) (_ guardedhttp.Reply, err error) {
	ctx, cancel := context.WithTimeout(req.Context(), timeout)
	defer cancel()
	req = req.Clone(ctx)
	if req.Body, err = req.GetBody(); err != nil {
		return guardedhttp.Reply{}, err
	}
	return client.Do(req)
}
