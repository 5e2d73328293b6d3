package mcpauth

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/auth"
	"github.com/modelcontextprotocol/go-sdk/oauthex"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/toolgate/toolgate/internal/oauthmeta"
)

// signIn takes the user through discovery, registration and authorization with PKCE.
// It asks again for the scopes of an earlier grant, which may be nil.
func (t *Transport) signIn(ctx context.Context, challenge *http.Response, earlier *grant) (*grant, error) {
	if t.server.Scheme != "https" && !oauthmeta.IsLoopback(t.server) {
		return nil, errors.New("a token must not travel over plain HTTP; give the server's https:// URL")
	}
	back, err := listenForCallback(ctx, t.opts)
	if err != nil {
		return nil, err
	}
	defer back.close()
	resource := t.findResource(ctx, challenge.Header)

	var granted *grant
	config := &auth.AuthorizationCodeHandlerConfig{
		RedirectURL: back.url, AuthorizationCodeFetcher: back.fetch, Client: t.discoveryClient(ctx),
		RequestRefreshToken: true, AcceptUnadvertisedIss: true,
		ScopeFilter: func(wanted []string) []string { return withEarlierScopes(wanted, earlier) },
		NewTokenSource: func(_ context.Context, client *oauth2.Config, token *oauth2.Token) (oauth2.TokenSource, error) {
			granted = grant{
				Version: grantVersion, Resource: resource.String(), TokenURL: client.Endpoint.TokenURL, Scopes: client.Scopes,
				ClientID: client.ClientID, ClientSecret: client.ClientSecret, AuthMethod: authMethods[client.Endpoint.AuthStyle],
			}.with(token)
			return oauth2.StaticTokenSource(token), nil
		},
	}
	t.identifyClient(config)
	handler, err := auth.NewAuthorizationCodeHandler(config)
	if err != nil {
		return nil, err
	}
	if err := handler.Authorize(ctx, &http.Request{URL: resource}, challenge); err != nil {
		return nil, t.explain(err, back.shown)
	}
	return granted, nil
}

// findResource returns the name by which the server wants to be asked for, and makes
// the challenge lead to its metadata. The SDK accepts only an exact match of the two.
func (t *Transport) findResource(ctx context.Context, challenge http.Header) *url.URL {
	finder := oauthmeta.Finder{Server: t.server, Transport: t.base}
	doc, at := finder.Resource(ctx, oauthmeta.Named(challenge))
	resource, err := url.Parse(doc.Text("resource"))
	if doc == nil || err != nil {
		// The query may hold a secret, which is not for the authorization server.
		return &url.URL{Scheme: t.server.Scheme, Host: t.server.Host, Path: t.server.Path}
	}
	if oauthmeta.Named(challenge) == "" {
		challenge.Add("WWW-Authenticate", `Bearer resource_metadata=""`)
	}
	oauthmeta.Rename(challenge, at)
	return resource
}

func withEarlierScopes(wanted []string, earlier *grant) []string {
	if earlier == nil {
		return wanted
	}
	all := slices.Concat(wanted, earlier.Scopes)
	slices.Sort(all)
	return slices.Compact(all)
}

func (t *Transport) identifyClient(config *auth.AuthorizationCodeHandlerConfig) {
	if t.opts.ClientID == "" {
		config.DynamicClientRegistrationConfig = &auth.DynamicClientRegistrationConfig{Metadata: &oauthex.ClientRegistrationMetadata{
			ClientName: "toolgate mcp-proxy", RedirectURIs: []string{config.RedirectURL}, TokenEndpointAuthMethod: "none",
			GrantTypes: []string{"authorization_code", "refresh_token"}, ResponseTypes: []string{"code"},
		}}
		return
	}
	config.PreregisteredClient = &oauthex.ClientCredentials{ClientID: t.opts.ClientID}
	if t.opts.ClientSecret != "" {
		config.PreregisteredClient.ClientSecretAuth = &oauthex.ClientSecretAuth{ClientSecret: t.opts.ClientSecret}
	}
}

// discoveryClient leaves the SDK to keep a public server from naming a private
// address. A server that is itself private has its authorization server beside it.
func (t *Transport) discoveryClient(ctx context.Context) *http.Client {
	client := &http.Client{Timeout: requestPatience}
	addresses, _ := net.DefaultResolver.LookupNetIP(ctx, "ip", t.server.Hostname()) // with none, the SDK's guard stays
	if slices.ContainsFunc(addresses, isPrivate) {
		client.Transport = t.base
	}
	return client
}

func isPrivate(ip netip.Addr) bool {
	return ip.IsPrivate() || netip.MustParsePrefix("100.64.0.0/10").Contains(ip.Unmap())
}

// explain leaves out what the libraries quote of an answer, which may hold secrets.
func (t *Transport) explain(err error, reachedUser bool) error {
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		return tokenRefusal(refusal)
	}
	cause, _, _ := strings.Cut(err.Error(), "{")
	cause, _, _ = strings.Cut(cause, "\n")
	cause = fmt.Sprintf("%.300s", strings.TrimRight(cause, " :("))
	if reachedUser || t.opts.ClientID != "" {
		return errors.New(cause)
	}
	return fmt.Errorf("%s; the server may want a key in a header, or a client that was registered by hand", cause)
}

func tokenRefusal(refusal *oauth2.RetrieveError) error {
	return fmt.Errorf("the authorization server refused a token, with status %d and error %.100q", refusal.Response.StatusCode, refusal.ErrorCode)
}

// refresh returns nil, and no error, if only a new sign-in can help.
func (t *Transport) refresh(ctx context.Context, stored *grant) (*grant, error) {
	if stored == nil || stored.RefreshToken == "" {
		return nil, nil
	}
	// MCP wants the resource in every token request, and this is the library's only
	// way to add a parameter to one.
	request := clientcredentials.Config{
		ClientID: stored.ClientID, ClientSecret: stored.ClientSecret, TokenURL: stored.TokenURL, AuthStyle: stored.authStyle(),
		EndpointParams: url.Values{"grant_type": {"refresh_token"}, "refresh_token": {stored.RefreshToken}, "resource": {stored.Resource}},
	}
	client := &http.Client{Transport: t.base, Timeout: requestPatience}
	token, err := request.Token(context.WithValue(ctx, oauth2.HTTPClient, client))
	if err == nil {
		return stored.with(token), nil
	}
	refusal, refused := errors.AsType[*oauth2.RetrieveError](err)
	if !refused {
		return nil, fmt.Errorf("refreshing the token: %w", err)
	}
	switch refusal.Response.StatusCode {
	case http.StatusTooManyRequests, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		return nil, fmt.Errorf("refreshing the token: %w", tokenRefusal(refusal))
	case http.StatusInternalServerError:
		return nil, nil // some servers say this for good, of a client that they have forgotten
	}
	spent := stored.with(&oauth2.Token{AccessToken: stored.AccessToken, Expiry: stored.Expiry})
	t.grant.Store(spent)
	return nil, t.file.save(spent)
}
