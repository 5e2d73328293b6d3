package typed

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/internal/document"
)

// A SecretRequest asks for a credential at the moment of a query.
type SecretRequest struct {
	scenario.Scope
	Locator string // from the import, such as secret://billing
	Host    string // where the credential is about to be sent
}

// A SecretResolver returns a secret. Whoever imports chooses the locator and the
// host, so it must refuse a scope or a host that the secret is not meant for.
// Its error is not logged.
type SecretResolver func(ctx context.Context, req SecretRequest) (string, error)

// A RenderMode says how a secret becomes a credential.
type RenderMode string

// The render modes.
const (
	RenderIdentity RenderMode = "identity"
	RenderPrefix   RenderMode = "prefix"
)

// An AuthKind says whether an alternative sends credentials.
type AuthKind string

// The kinds of alternative.
const (
	AuthNone  AuthKind = "none"
	AuthAllOf AuthKind = "all_of"
)

// A SchemeType says how a credential is sent.
type SchemeType string

// The types of scheme.
const (
	SchemeAPIKey SchemeType = "apiKey" // as it is
	SchemeBearer SchemeType = "bearer" // after "Bearer "
	SchemeBasic  SchemeType = "basic"  // user:password, in base64 after "Basic "
)

var (
	_ = document.Enum(RenderIdentity, RenderPrefix)
	_ = document.Enum(AuthNone, AuthAllOf)
	_ = document.Enum(SchemeAPIKey, SchemeBearer, SchemeBasic)
)

// A Render turns a secret into a credential.
type Render struct {
	Mode   RenderMode `json:"mode"`                 // with or without a prefix
	Prefix string     `json:"prefix" kind:"prefix"` // put before the secret
}

// MarshalJSON writes the fields of the mode.
func (r Render) MarshalJSON() ([]byte, error) { return document.MarshalUnion(r) }

// A Credential binds a security scheme of a document to a secret.
type Credential struct {
	Locator     string  `json:"locator"`               // secret://NAME or env://NAME
	ValueRender Render  `json:"value_render"`          // how to send it
	DisplayName *string `json:"display_name,omitzero"` // for people
}

// Auth lists the ways to authenticate. A query uses the first.
type Auth struct {
	Alternatives []Alternative `json:"alternatives"` // at least one
}

// An Alternative is a set of credentials that are sent together.
type Alternative struct {
	Kind    AuthKind `json:"kind"`                  // whether there are any
	Schemes []Scheme `json:"schemes" kind:"all_of"` // the credentials
}

// MarshalJSON writes the fields of the alternative's kind.
func (a Alternative) MarshalJSON() ([]byte, error) { return document.MarshalUnion(a) }

// A Scheme is one credential of a request.
type Scheme struct {
	SchemeID    string     `json:"scheme_id"`    // in the document
	Type        SchemeType `json:"type"`         // how it is sent
	In          Location   `json:"in"`           // the header or the query
	Name        string     `json:"name"`         // of the header or the parameter
	Locator     string     `json:"locator"`      // names the secret
	ValueRender Render     `json:"value_render"` // turns it into the credential
}

// checkLocator does not quote a bad locator, which may be a pasted secret.
func checkLocator(locator string) error {
	if scheme, name, _ := strings.Cut(locator, "://"); name == "" || scheme != "secret" && scheme != "env" {
		return errors.New("a locator must be secret://NAME or env://NAME")
	}
	return nil
}

func (a Auth) validate() error {
	for _, alternative := range a.Alternatives {
		for _, s := range alternative.Schemes {
			if err := checkLocator(s.Locator); err != nil {
				return err
			}
			if s.Name == "" || s.In != InQuery && (s.In != InHeader || !document.IsToken(s.Name)) {
				return fmt.Errorf("the scheme %.100q must name a header or a query parameter", s.SchemeID)
			}
		}
	}
	return nil
}

// authorize adds the credentials to a request, and returns the texts that must
// not reach the log.
func (a Auth) authorize(req *http.Request, scope scenario.Scope, resolve SecretResolver) (secrets []string, fault *failure) {
	if a.Alternatives[0].Kind == AuthNone {
		return nil, nil
	}
	query := req.URL.Query()
	for _, s := range a.Alternatives[0].Schemes {
		secret, err := "", errors.ErrUnsupported
		if resolve != nil {
			secret, err = resolve(req.Context(), SecretRequest{scope, s.Locator, req.URL.Hostname()})
		}
		if err != nil || secret == "" {
			return nil, failf("credential_unavailable", "no secret %.100q is available to this tenant for this host", s.Locator)
		}
		value := secret
		if s.ValueRender.Mode == RenderPrefix {
			value = s.ValueRender.Prefix + secret
		}
		switch secrets = append(secrets, secret); s.Type {
		case SchemeBearer:
			value = "Bearer " + value
		case SchemeBasic:
			value = base64.StdEncoding.EncodeToString([]byte(value))
			secrets, value = append(secrets, value), "Basic "+value
		}
		if s.In == InQuery {
			query.Set(s.Name, value)
		} else {
			req.Header.Set(s.Name, value)
		}
	}
	req.URL.RawQuery = query.Encode()
	return secrets, nil
}
