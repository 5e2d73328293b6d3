// Package typed makes evidence providers from OpenAPI 3 documents.
//
// [Import] turns chosen operations into a contract and a runtime [Profile]. A
// [Catalog] keeps the versions of each provider for a tenant and namespace, and
// gives the engine the active one, whose checks call the API.
package typed

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/jsonptr"
	"github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/internal/document"
)

// Artifacts are one version of a typed provider.
type Artifacts struct {
	Contract scenario.Contract `json:"contract"`        // what it can be asked
	Profile  Profile           `json:"runtime_profile"` // how it answers
}

// A Profile says how each check of a contract becomes an HTTP request. [Import]
// makes one. To store or edit it, use its JSON; an edited one is refused with
// the profile_digest that it should have.
type Profile struct {
	fields profile `wire:"form"`
}

// ParseProfile reads a profile's JSON. Whether it fits a contract is checked by
// [NewProvider] and [Catalog.Register].
func ParseProfile(data []byte) (Profile, error) {
	var p Profile
	if err := document.Decode(data, &p.fields); err != nil {
		return Profile{}, refuse(errors.Join(scenario.ErrInvalid, err), "", "%v", err)
	}
	return p, nil
}

// MarshalJSON writes what [ParseProfile] reads.
func (p Profile) MarshalJSON() ([]byte, error) { return document.Marshal(p.fields) }

// UnmarshalJSON is [ParseProfile].
func (p *Profile) UnmarshalJSON(data []byte) (err error) {
	*p, err = ParseProfile(data)
	return err
}

// Digest returns the profile_digest that the profile states.
func (p Profile) Digest() scenario.Digest { return p.fields.ProfileDigest }

// SourceDigest returns the digest of the OpenAPI document, with its files inlined.
func (p Profile) SourceDigest() scenario.Digest { return p.fields.SourceDigest }

// What every profile states.
const (
	profileVersion = "typed-runtime-v4"
	protocol       = "openapi_http"
	anchorType     = "typed_request"
)

type profile struct {
	ProfileVersion string          `json:"profile_version"`
	Protocol       string          `json:"protocol"`
	ProviderID     string          `json:"provider_id"`
	SourceDigest   scenario.Digest `json:"source_digest"`
	ProfileDigest  scenario.Digest `json:"profile_digest,omitzero"`
	Anchors        anchors         `json:"anchors"`
	Security       security        `json:"security"`
	Operations     []operation     `json:"operations"` // one for each check
}

// digest returns what ProfileDigest must be: the hash of the profile without it.
func (p profile) digest() (scenario.Digest, error) {
	p.ProfileDigest = ""
	return document.Hash[scenario.Digest](p)
}

type anchors struct {
	AnchorType string `json:"anchor_type"`
}

// security bounds a profile's requests.
type security struct {
	AllowHTTP            bool      `json:"allow_http"`             // counts only if [Options] permit it
	AllowPrivateNetworks bool      `json:"allow_private_networks"` // likewise
	AllowedHosts         *[]string `json:"allowed_hosts"`          // nil allows any
	TimeoutMS            int       `json:"timeout_ms"`             // for each attempt; at most 60,000
	MaxResponseBytes     int       `json:"max_response_bytes"`     // at most 16 MiB
	OutboundMaxInflight  int       `json:"outbound_max_inflight"`  // queries at once; at most 1,024
	Retry                retry     `json:"retry"`                  // for safe methods
}

// retry says how a transport error, a 429 or a 5xx is tried again.
type retry struct {
	MaxAttempts      int `json:"max_attempts"`       // the first included; at most 10
	InitialBackoffMS int `json:"initial_backoff_ms"` // doubles with each attempt
	MaxBackoffMS     int `json:"max_backoff_ms"`     // at most 60,000
}

// An operation is the request behind one check.
type operation struct {
	CheckID            string     `json:"check_id"`             // the check
	OperationID        string     `json:"operation_id"`         // in the document
	Method             string     `json:"method"`               // in upper case
	Target             string     `json:"target"`               // a URL, with {name} in its path
	Query              string     `json:"query,omitzero"`       // escaped, and sent with every request
	Bindings           []binding  `json:"bindings"`             // where the params go
	Auth               auth       `json:"auth"`                 // its credentials
	AllowedStatusCodes []int      `json:"allowed_status_codes"` // any other is an error
	ContentTypes       []string   `json:"content_types"`        // of the reply
	Extraction         extraction `json:"extraction"`           // which part of the reply is the value
}

// A location is a part of a request.
type location string

// The locations.
const (
	inPath   location = "path"
	inQuery  location = "query"
	inHeader location = "header"
	inCookie location = "cookie"
	inBody   location = "body"
)

// A binding puts one of a query's params into the request.
type binding struct {
	Param    string   `json:"param"`    // the member of the params
	In       location `json:"in"`       // where it goes
	Name     string   `json:"name"`     // its name there
	Required bool     `json:"required"` // whether a query needs it

	// These are left out where they have OpenAPI's defaults.
	Style     style  `json:"style,omitzero"`      // how it is written
	Explode   *bool  `json:"explode,omitzero"`    // whether its items are written apart
	MediaType string `json:"media_type,omitzero"` // of a body that is not plain JSON, or a parameter that is JSON
}

// An extractionKind says which part of a reply is the value.
type extractionKind string

// The kinds of extraction.
const (
	extractBody    extractionKind = "json_body"
	extractPointer extractionKind = "json_pointer"
)

var (
	_ = document.Enum(inPath, inQuery, inHeader, inCookie, inBody)
	_ = document.Enum(extractBody, extractPointer)
)

// An extraction selects the value from a reply.
type extraction struct {
	Kind    extractionKind `json:"kind"`                        // the whole body or a part
	Pointer string         `json:"pointer" kind:"json_pointer"` // RFC 6901
}

// MarshalJSON writes the fields of the extraction's kind.
func (e extraction) MarshalJSON() ([]byte, error) { return document.MarshalUnion(e) }

func refuse(kind error, path, format string, args ...any) error {
	return &scenario.Error{Kind: kind, Path: path, Message: fmt.Sprintf(format, args...)}
}

func invalid(path, format string, args ...any) error {
	return refuse(scenario.ErrInvalid, path, format, args...)
}

func wellFormed(request any) error {
	if e, ok := errors.AsType[*canon.Error](document.Check(request)); ok {
		return invalid(e.Pointer, "%v", e.Err)
	}
	return nil
}

func (a Artifacts) validate() error {
	if err := wellFormed(a); err != nil {
		return err
	}
	if e, ok := errors.AsType[*scenario.Error](a.Contract.Validate()); ok {
		return refuse(e.Kind, "/contract"+e.Path, "%s", e.Message)
	}
	p := a.Profile.fields
	switch digest, err := p.digest(); {
	case a.Contract.Transport != scenario.TransportTyped:
		return invalid("/contract/transport", `must be "typed"`)
	case p.ProfileVersion != profileVersion || p.Protocol != protocol || p.Anchors.AnchorType != anchorType:
		return invalid("/runtime_profile", "only the version %s, the protocol %s and the anchor type %s are known", profileVersion, protocol, anchorType)
	case p.ProviderID != a.Contract.ProviderID:
		return invalid("/runtime_profile/provider_id", "is not the contract's")
	case err != nil || digest != p.ProfileDigest:
		return invalid("/runtime_profile/profile_digest", "is not the profile's digest, which is %s", digest)
	}
	if err := p.Security.validate(); err != nil {
		return err
	}
	served := map[string]bool{}
	for i, op := range p.Operations {
		path := fmt.Sprintf("/runtime_profile/operations/%d", i)
		if err := op.validate(); err != nil {
			return invalid(path, "%v", err)
		}
		if served[op.CheckID] {
			return invalid(path, "the check %.100q has two operations", op.CheckID)
		}
		served[op.CheckID] = true
	}
	for _, check := range a.Contract.Checks {
		if !served[check.CheckID] {
			return invalid("/runtime_profile/operations", "the check %.100q has no operation", check.CheckID)
		}
	}
	return nil
}

func (s security) validate() error {
	for _, limit := range []struct {
		name            string
		value, low, top int
	}{
		{"timeout_ms", s.TimeoutMS, 1, 60_000},
		{"max_response_bytes", s.MaxResponseBytes, 1, canon.DefaultMaxBytes},
		{"outbound_max_inflight", s.OutboundMaxInflight, 1, 1024},
		{"retry max_attempts", s.Retry.MaxAttempts, 1, 10},
		{"retry max_backoff_ms", s.Retry.MaxBackoffMS, 0, 60_000},
		{"retry initial_backoff_ms", s.Retry.InitialBackoffMS, 0, s.Retry.MaxBackoffMS},
	} {
		if limit.value < limit.low || limit.value > limit.top {
			return invalid("", "%s must be from %d to %d", limit.name, limit.low, limit.top)
		}
	}
	return nil
}

var methods = []string{
	http.MethodGet, http.MethodHead, http.MethodOptions,
	http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete, http.MethodTrace,
}

func isSafe(method string) bool { return slices.Contains(methods[:3], method) }

// isReserved reports whether a header is one that no param may set.
func isReserved(header string) bool {
	return !document.IsToken(header) || slices.Contains([]string{
		"accept", "accept-encoding", "authorization", "connection", "content-length", "content-type", "cookie", "expect",
		"host", "keep-alive", "proxy-authorization", "te", "trailer", "transfer-encoding", "upgrade",
	}, strings.ToLower(header))
}

func (op operation) validate() error {
	// A brace does not parse in a scheme, host or port, so no param can choose those.
	target, err := url.Parse(op.Target)
	switch {
	case err != nil || target.User != nil || strings.ContainsAny(op.Target, "?#") || target.Host == "" && strings.Contains(op.Target, "://"):
		return errors.New("the target must be a URL with no credentials, query or fragment, and with variables only in its path")
	case strings.ContainsFunc(op.Query, func(r rune) bool { return r <= ' ' || r == '#' }):
		return errors.New("the query must be escaped")
	case !slices.Contains(methods, op.Method):
		return fmt.Errorf("the method must be one of %v", methods)
	case len(op.AllowedStatusCodes) == 0 || len(op.Auth.Alternatives) == 0:
		return errors.New("allowed_status_codes and auth.alternatives must not be empty")
	}
	if _, err := jsonptr.Parse(op.Extraction.Pointer); err != nil {
		return fmt.Errorf("the extraction: %w", err)
	}
	for _, b := range op.Bindings {
		if b.In == inHeader && isReserved(b.Name) {
			return fmt.Errorf("no param may set the header %.100q", b.Name)
		}
		if b.Style != "" && b.In != inBody && !slices.Contains(stylesIn(b.In), b.Style) {
			return fmt.Errorf("a param in the %s cannot have the style %s", b.In, b.Style)
		}
	}
	return op.Auth.validate()
}

func (p profile) operationCount() int {
	distinct := map[string]bool{}
	for _, op := range p.Operations {
		distinct[op.OperationID] = true
	}
	return len(distinct)
}
