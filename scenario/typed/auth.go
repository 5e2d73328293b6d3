package typed

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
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

// A Credential binds a security scheme of a document to a secret.
type Credential struct {
	Locator string // secret://NAME or env://NAME, for the [SecretResolver]
	Prefix  string // put before the secret
}

func (c Credential) render() render {
	if c.Prefix == "" {
		return render{Mode: renderIdentity}
	}
	return render{renderPrefix, c.Prefix}
}

// A renderMode says how a secret becomes a credential.
type renderMode string

// The render modes.
const (
	renderIdentity renderMode = "identity"
	renderPrefix   renderMode = "prefix"
)

// An authKind says whether an alternative sends credentials.
type authKind string

// The kinds of alternative.
const (
	authNone  authKind = "none"
	authAllOf authKind = "all_of"
)

// A schemeType says how a credential is sent.
type schemeType string

// The types of scheme.
const (
	schemeAPIKey schemeType = "apiKey" // as it is
	schemeBearer schemeType = "bearer" // after "Bearer "
	schemeOAuth2 schemeType = "oauth2" // an access token, sent as a bearer's
	schemeBasic  schemeType = "basic"  // user:password, in base64 after "Basic "
)

var (
	_ = document.Enum(renderIdentity, renderPrefix)
	_ = document.Enum(authNone, authAllOf)
	_ = document.Enum(schemeAPIKey, schemeBearer, schemeOAuth2, schemeBasic)
)

// A render turns a secret into a credential.
type render struct {
	Mode   renderMode `json:"mode"`                 // with or without a prefix
	Prefix string     `json:"prefix" kind:"prefix"` // put before the secret
}

// MarshalJSON writes the fields of the mode.
func (r render) MarshalJSON() ([]byte, error) { return document.MarshalUnion(r) }

// auth lists the ways to authenticate. A query uses the first.
type auth struct {
	Alternatives []alternative `json:"alternatives"` // at least one
}

// An alternative is a set of credentials that are sent together.
type alternative struct {
	Kind    authKind `json:"kind"`                  // whether there are any
	Schemes []scheme `json:"schemes" kind:"all_of"` // the credentials
}

// MarshalJSON writes the fields of the alternative's kind.
func (a alternative) MarshalJSON() ([]byte, error) { return document.MarshalUnion(a) }

// A scheme is one credential of a request.
type scheme struct {
	SchemeID    string     `json:"scheme_id"`    // in the document
	Type        schemeType `json:"type"`         // how it is sent
	In          location   `json:"in"`           // a header, the query or a cookie
	Name        string     `json:"name"`         // of the header or the parameter
	Locator     string     `json:"locator"`      // names the secret
	ValueRender render     `json:"value_render"` // turns it into the credential
}

// checkLocator does not quote a bad locator, which may be a pasted secret.
func checkLocator(locator string) error {
	if scheme, name, _ := strings.Cut(locator, "://"); name == "" || scheme != "secret" && scheme != "env" {
		return errors.New("a locator must be secret://NAME or env://NAME")
	}
	return nil
}

func (a auth) validate() error {
	for _, way := range a.Alternatives {
		for _, s := range way.Schemes {
			if err := checkLocator(s.Locator); err != nil {
				return err
			}
			named := s.In == inQuery && s.Name != "" || (s.In == inHeader || s.In == inCookie) && document.IsToken(s.Name)
			if !named {
				return fmt.Errorf("the scheme %.100q must name a header, a query parameter or a cookie", s.SchemeID)
			}
		}
	}
	return nil
}

// authorize adds the credentials to a request, and returns the texts that must
// not reach the log.
func (a auth) authorize(req *http.Request, scope scenario.Scope, resolve SecretResolver) (secrets []string, fault *failure) {
	if a.Alternatives[0].Kind == authNone {
		return nil, nil
	}
	for _, s := range a.Alternatives[0].Schemes {
		secret, err := "", errors.ErrUnsupported
		if resolve != nil {
			secret, err = resolve(req.Context(), SecretRequest{scope, s.Locator, req.URL.Hostname()})
		}
		if err != nil || secret == "" {
			return nil, failf("credential_unavailable", "no secret %.100q is available to this tenant for this host", s.Locator)
		}
		value := secret
		if s.ValueRender.Mode == renderPrefix {
			value = s.ValueRender.Prefix + secret
		}
		secrets = append(secrets, secret)
		switch s.Type {
		case schemeBearer, schemeOAuth2:
			value = "Bearer " + value
		case schemeBasic:
			value = base64.StdEncoding.EncodeToString([]byte(value))
			secrets, value = append(secrets, value), "Basic "+value
		}
		s.attach(req, value)
	}
	return secrets, nil
}

// attach puts a credential into a request, in place of any param of its name.
func (s scheme) attach(req *http.Request, value string) {
	switch s.In {
	case inQuery:
		req.URL.RawQuery = setPair(req.URL.RawQuery, "&", url.QueryEscape(s.Name), url.QueryEscape(value))
	case inCookie:
		req.Header.Set("Cookie", setPair(req.Header.Get("Cookie"), "; ", s.Name, value))
	default:
		req.Header.Set(s.Name, value)
	}
}

// setPair leaves the other pairs of a list exactly as their styles wrote them.
func setPair(list, separator, name, value string) string {
	pairs := slices.DeleteFunc(strings.Split(list, separator), func(pair string) bool {
		return pair == "" || strings.HasPrefix(pair, name+"=")
	})
	return strings.Join(append(pairs, name+"="+value), separator)
}
