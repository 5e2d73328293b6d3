package mcppeers

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/modelcontextprotocol/go-sdk/auth"
	"github.com/modelcontextprotocol/go-sdk/oauthex"
	"github.com/zitadel/oidc/v3/example/server/exampleop"
	"github.com/zitadel/oidc/v3/example/server/storage"
)

// An authority is ZITADEL's OpenID provider on loopback, with its own sign-in form,
// PKCE and refresh tokens that are good once. The library has no registration endpoint
// and does not tie a token to a resource, so those two are added here.
type authority struct {
	url      string
	provider http.Handler
	// namesItself adds the issuer to each answer, as in RFC 9207.
	namesItself bool

	serving sync.Mutex // the example's storage is not safe for concurrent use
	clients map[string]*storage.Client

	mu        sync.Mutex
	resources map[string]string // by access token
	secrets   []string
	grants    []string // the type of each token request that succeeded
}

func newAuthority(t *testing.T, namesItself bool) *authority {
	a := &authority{namesItself: namesItself, clients: map[string]*storage.Client{}, resources: map[string]string{}}
	server := httptest.NewUnstartedServer(a)
	a.url = "http://" + server.Listener.Addr().String()
	users := storage.NewStorageWithClients(storage.NewUserStore(a.url), a.clients)
	a.provider = exampleop.SetupServer(a.url, users, slog.New(slog.DiscardHandler), false)
	server.Start()
	t.Cleanup(server.Close)
	return a
}

func (a *authority) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	a.serving.Lock()
	defer a.serving.Unlock()
	if r.URL.Path == "/register" {
		a.register(w, r)
		return
	}
	answer := httptest.NewRecorder()
	_ = r.ParseForm()
	a.provider.ServeHTTP(answer, r)
	body := answer.Body.Bytes()
	switch {
	case r.URL.Path == "/.well-known/openid-configuration":
		added := fmt.Sprintf(`{"registration_endpoint":"%s/register","authorization_response_iss_parameter_supported":%t,`, a.url, a.namesItself)
		body = append([]byte(added), body[1:]...)
	case r.URL.Path == "/auth/callback" && a.namesItself:
		answer.Header().Set("Location", answer.Header().Get("Location")+"&iss="+url.QueryEscape(a.url))
	case r.URL.Path == "/oauth/token" && answer.Code == http.StatusOK:
		a.noteToken(r.Form, body)
	}
	for name, values := range answer.Header() {
		w.Header()[name] = values
	}
	w.WriteHeader(answer.Code)
	_, _ = w.Write(body)
}

func (a *authority) register(w http.ResponseWriter, r *http.Request) {
	answer := &oauthex.ClientRegistrationResponse{ClientID: rand.Text()}
	if err := json.NewDecoder(r.Body).Decode(&answer.ClientRegistrationMetadata); err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	a.clients[answer.ClientID] = storage.NativeClient(answer.ClientID, answer.RedirectURIs...)
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(http.StatusCreated)
	_ = json.NewEncoder(w).Encode(answer)
}

func (a *authority) noteToken(request url.Values, answer []byte) {
	var token struct {
		Access  string `json:"access_token"`
		Refresh string `json:"refresh_token"`
	}
	_ = json.Unmarshal(answer, &token)
	a.mu.Lock()
	defer a.mu.Unlock()
	a.resources[token.Access] = request.Get("resource")
	a.secrets = append(a.secrets, token.Access, token.Refresh)
	a.grants = append(a.grants, request.Get("grant_type"))
}

// expire makes every access token worthless, as time would.
func (a *authority) expire() {
	a.mu.Lock()
	defer a.mu.Unlock()
	clear(a.resources)
}

// revoke withdraws every client, and with it every token.
func (a *authority) revoke() {
	a.expire()
	a.serving.Lock()
	defer a.serving.Unlock()
	clear(a.clients)
}

func (a *authority) wantGrants(t *testing.T, want ...string) {
	t.Helper()
	a.mu.Lock()
	defer a.mu.Unlock()
	if !slices.Equal(a.grants, want) {
		t.Fatalf("the authorization server granted %q, want %q", a.grants, want)
	}
}

func (a *authority) wantNoSecretIn(t *testing.T, text string) {
	t.Helper()
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, secret := range a.secrets {
		if secret != "" && strings.Contains(text, secret) {
			t.Errorf("a token is in %q", text)
		}
	}
}

// protect serves an MCP server to those with a token for it, and returns its URL.
func (a *authority) protect(t *testing.T, server http.Handler) string {
	mux := http.NewServeMux()
	origin := serveHTTP(t, mux)
	const metadataPath = "/.well-known/oauth-protected-resource/mcp"
	mux.Handle(metadataPath, auth.ProtectedResourceMetadataHandler(&oauthex.ProtectedResourceMetadata{
		Resource: origin + "/mcp", AuthorizationServers: []string{a.url}, ScopesSupported: []string{"openid"},
	}))
	verify := func(_ context.Context, token string, _ *http.Request) (*auth.TokenInfo, error) {
		a.mu.Lock()
		defer a.mu.Unlock()
		if a.resources[token] != origin+"/mcp" {
			return nil, auth.ErrInvalidToken
		}
		return &auth.TokenInfo{Expiration: time.Now().Add(time.Hour)}, nil
	}
	mux.Handle("/mcp", auth.RequireBearerToken(verify, &auth.RequireBearerTokenOptions{ResourceMetadataURL: origin + metadataPath})(server))
	return origin + "/mcp"
}

func serveHTTP(t *testing.T, h http.Handler) string {
	server := httptest.NewServer(h)
	t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	return server.URL
}

// signIn is a user with a browser. It fills in the form that a page leads to, and
// returns the URL at which it ends.
func signIn(page string) (*url.URL, error) {
	form, err := http.Get(page)
	if err != nil {
		return nil, err
	}
	defer form.Body.Close()
	id := form.Request.URL.Query().Get("authRequestID")
	if id == "" {
		body, _ := io.ReadAll(form.Body)
		return nil, errors.New("no form: " + string(body))
	}
	done, err := http.PostForm(form.Request.URL.String(), url.Values{"id": {id}, "username": {"test-user2"}, "password": {"verysecure"}})
	if err != nil {
		return nil, err
	}
	defer done.Body.Close()
	return done.Request.URL, nil
}
