package toolrun

import (
	"cmp"
	"context"
	"encoding/base64"
	"strings"

	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/internal/yamldoc"
)

// A Profile says how a secret is presented to a tool.
type Profile string

// The auth profiles.
const (
	// ProfileBearer sends the secret as a bearer token. It may be spelled bearer_token.
	ProfileBearer Profile = "bearer"
	// ProfileAPIKeyHeader sends the secret in the header Auth.HeaderName.
	ProfileAPIKeyHeader Profile = "api_key_header"
	// ProfileBasic sends a secret of the form user:password by HTTP basic authentication.
	ProfileBasic Profile = "basic"
	// ProfileOAuth2 trades the secret's client_id and client_secret for a bearer
	// token at Auth.TokenURL.
	ProfileOAuth2 Profile = "oauth2_client_credentials"
)

// Auth says which credential a tool gets. The zero value gives it none.
type Auth struct {
	// Profile is bearer unless given.
	Profile Profile `yaml:"profile"`
	// SecretRef names a secret as [namespace/]name[:key].
	SecretRef string `yaml:"secretRef"`
	// HeaderName is required by api_key_header.
	HeaderName string `yaml:"headerName"`
	// TokenURL is required by oauth2_client_credentials.
	TokenURL string `yaml:"tokenURL"`
	// Scopes are the OAuth2 scopes to ask for, in their letter case.
	Scopes []string `yaml:"scopes"`
}

func (a *Auth) normalize() error {
	a.SecretRef, a.HeaderName, a.TokenURL = tidy.Trim(a.SecretRef), tidy.Trim(a.HeaderName), tidy.Trim(a.TokenURL)
	a.Profile, a.Scopes = tidy.Lower(a.Profile), strings.Fields(strings.Join(a.Scopes, " "))
	if a.Profile == "" && a.SecretRef == "" {
		return nil
	}
	if a.Profile == "" || a.Profile == "bearer_token" {
		a.Profile = ProfileBearer
	}
	return cmp.Or(
		yamldoc.At("profile", wire.OneOf(a.Profile, ProfileBearer, ProfileAPIKeyHeader, ProfileBasic, ProfileOAuth2)),
		faultIf(a.SecretRef == "", "secretRef", "is required by a profile"),
		faultIf(a.Profile == ProfileAPIKeyHeader && a.HeaderName == "", "headerName", "is required by api_key_header"),
		faultIf(strings.ContainsFunc(a.HeaderName, notInHeaderName), "headerName", "is not the name of an HTTP header"),
		faultIf(a.Profile == ProfileOAuth2 && a.TokenURL == "", "tokenURL", "is required by oauth2_client_credentials"),
		faultIf(a.Profile == ProfileOAuth2 && strings.Contains(a.SecretRef, ":"), "secretRef", "may name no key: OAuth2 reads client_id and client_secret"),
	)
}

func notInHeaderName(c rune) bool {
	return c <= ' ' || c > '~' || strings.ContainsRune(`"(),/:;<=>?@[\]{}`, c)
}

func (a *Auth) override(o AuthOverride) *Error {
	if o.Profile == "" && o.SecretRef == "" && o.Scopes == nil {
		return nil
	}
	a.Profile, a.SecretRef = cmp.Or(tidy.Trim(o.Profile), a.Profile), cmp.Or(o.SecretRef, a.SecretRef)
	if o.Scopes != nil {
		a.Scopes = o.Scopes
	}
	if err := a.normalize(); err != nil {
		return Errorf(CodeRuntimePolicyInvalid, "auth.%v", err).With("auth_profile", string(a.Profile))
	}
	return nil
}

// A Credential is a resolved secret in the form of an HTTP header. It prints and
// encodes without its value.
type Credential struct {
	name  string
	value *string // a pointer, which fmt does not follow
}

// Header returns the header to send, or two empty strings for a call with no auth.
func (c Credential) Header() (name, value string) {
	if c.value == nil {
		return "", ""
	}
	return c.name, *c.value
}

// authenticate gives the call its credential, and returns the use of a token if
// that is what it is.
func (r *Runtime) authenticate(ctx context.Context, call *Call) (*tokenUse, *Error) {
	auth := &call.Tool.Auth
	switch auth.Profile {
	case "":
		return nil, nil
	case ProfileOAuth2:
		use, err := r.token(ctx, call)
		if err == nil {
			call.secrets.add(use.value)
			call.Credential = Credential{"Authorization", new("Bearer " + use.value)}
		}
		return use, err
	}
	secret, err := r.resolve(ctx, call, auth.SecretRef)
	if err != nil {
		return nil, err
	}
	switch auth.Profile {
	case ProfileAPIKeyHeader:
		call.Credential = Credential{auth.HeaderName, &secret}
	case ProfileBasic:
		user, password, ok := strings.Cut(secret, ":")
		if !ok {
			return nil, Errorf(CodeRuntimePolicyInvalid, "a secret for basic authentication needs a colon after the user's name").
				With("auth_profile", string(auth.Profile)).With("secret_ref", auth.SecretRef)
		}
		// Some services take a key as the user. A tiny part would match everywhere.
		if part := cmp.Or(password, user); len(part) >= 4 {
			call.secrets.add(part)
		}
		call.Credential = Credential{"Authorization", new("Basic " + base64.StdEncoding.EncodeToString([]byte(secret)))}
	default:
		call.Credential = Credential{"Authorization", new("Bearer " + secret)}
	}
	return nil, nil
}
