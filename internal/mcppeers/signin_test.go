package mcppeers

import (
	"context"
	"io/fs"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/auth"
	"github.com/modelcontextprotocol/go-sdk/mcp"
	"github.com/modelcontextprotocol/go-sdk/oauthex"
	"github.com/zitadel/oidc/v3/example/server/storage"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/mcpgate/proxy"
)

const (
	byCode    = "authorization_code"
	byRefresh = "refresh_token"
)

func TestProxiesShareOneSignIn(t *testing.T) {
	t.Parallel()
	a, m := newAuthority(t, true), newMachine(t)
	upstream := a.protect(t, newOfficialServer().handler("2025-11-25"))
	if starter := m.run("init", "--upstream", upstream); !strings.Contains(starter, "wipe") {
		t.Errorf("the starter is %s", starter)
	}
	a.wantGrants(t, byCode)

	policy := m.write("policy.yaml", "default_verdict: allow")
	var proxies []client
	for range 3 {
		proxies = append(proxies, m.start(m.command(proxyCommand(), "--policy", policy, "--upstream", upstream), nil))
	}
	callAll := func() {
		var calls sync.WaitGroup
		for _, call := range append(proxies, proxies...) {
			calls.Go(func() { wantResult(t, call, "echo", `{}`, "ran {}") })
		}
		calls.Wait()
	}
	callAll()
	a.wantGrants(t, byCode)

	// A refresh token is good once, so a second use would end in a sign-in.
	for range 2 {
		a.expire()
		callAll()
	}
	a.wantGrants(t, byCode, byRefresh, byRefresh)

	a.revoke()
	callAll()
	a.wantGrants(t, byCode, byRefresh, byRefresh, byCode)

	a.wantNoSecretIn(t, m.logged())
	wantOnePrivateToken(t, m.home)
}

func TestEachAccountSignsInOnce(t *testing.T) {
	t.Parallel()
	a, m := newAuthority(t, false), newMachine(t)
	upstream := a.protect(t, newMarkServer().handler(""))
	for _, account := range []string{"", "work", "", "work"} {
		m.run("init", "--upstream", upstream, "--account", account)
	}
	a.wantGrants(t, byCode, byCode)
}

// The server would refuse the token, and the proxy would then not sign in.
func TestAWrappedServerGetsNoInheritedToken(t *testing.T) {
	t.Parallel()
	a, m := newAuthority(t, false), newMachine(t)
	upstream := a.protect(t, newOfficialServer().handler("2025-11-25"))
	cmd := m.command(proxyCommand(), "--client-session", "--policy", m.write("policy.yaml", "default_verdict: allow"), "--upstream", upstream)
	cmd.Env = append(cmd.Env, "MCP_PROXY_UPSTREAM_TOKEN=for-another-server")
	wantResult(t, m.start(cmd, nil), "echo", `{}`, "ran {}")
	a.wantGrants(t, byCode)
}

func wantOnePrivateToken(t *testing.T, home string) {
	t.Helper()
	tokens := 0
	err := filepath.WalkDir(home, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || filepath.Base(filepath.Dir(path)) != "tokens" || filepath.Ext(path) != ".json" {
			return err
		}
		tokens++
		if mode := must(entry.Info()).Mode(); mode != 0o600 && runtime.GOOS != "windows" {
			t.Errorf("%s has the mode %v", path, mode)
		}
		return nil
	})
	if err != nil || tokens != 1 {
		t.Errorf("found %d tokens, error %v", tokens, err)
	}
}

func TestAClientThatWasRegisteredByHand(t *testing.T) {
	t.Parallel()
	a, m := newAuthority(t, false), newMachine(t)
	a.clients["mine"] = storage.NativeClient("mine", "http://127.0.0.1/back")
	m.run("init", "--upstream", a.protect(t, newMarkServer().handler("")), "--client-id", "mine", "--redirect-url", "http://127.0.0.1:0/back")
	a.wantGrants(t, byCode)
	a.serving.Lock()
	defer a.serving.Unlock()
	if len(a.clients) != 1 {
		t.Error("the proxy registered a client")
	}
}

// The server takes only a token for its own URL, and the client asks for the proxy's.
func TestAClientSignsInThroughTheProxy(t *testing.T) {
	for name, namesItself := range map[string]bool{"plain answers": false, "answers that name their issuer": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a := newAuthority(t, namesItself)
			guard := must(toolgate.New(must(gate.ParsePolicy([]byte(policy))), toolgate.Options{}))
			p := proxy.New(guard, proxy.Options{Pins: must(proxy.LoadPins(filepath.Join(t.TempDir(), "pins.json")))})
			front := serveHTTP(t, must(p.Handler(a.protect(t, newOfficialServer().handler("2025-11-25")), proxy.HTTPOptions{})))

			call := connectOfficial(t, &mcp.StreamableClientTransport{Endpoint: front + "/any", OAuthHandler: ownSignIn(t)}, "2025-11-25", nil)
			a.wantGrants(t, byCode)
			// The first to meet the 401 is now the listing that the pins need.
			a.expire()
			wantResult(t, call, "echo", `{}`, "ran {}")
			a.wantGrants(t, byCode, byCode)
			wantResult(t, call, "wipe", `{}`, "default_block")
		})
	}
}

func TestAHandRegisteredClientSignsInByTheLoggedURI(t *testing.T) {
	t.Parallel()
	a := newAuthority(t, true)
	log := must(os.Create(filepath.Join(t.TempDir(), "log")))
	t.Cleanup(func() { _ = log.Close() })
	guard := must(toolgate.New(must(gate.ParsePolicy([]byte(policy))), toolgate.Options{}))
	p := proxy.New(guard, proxy.Options{Logger: slog.New(slog.NewTextHandler(log, nil))})
	front := serveHTTP(t, must(p.Handler(a.protect(t, newOfficialServer().handler("2025-11-25")), proxy.HTTPOptions{})))

	config := ownSignInConfig(t)
	config.RedirectURL = config.DynamicClientRegistrationConfig.Metadata.RedirectURIs[0]
	config.DynamicClientRegistrationConfig = nil
	config.PreregisteredClient = &oauthex.ClientCredentials{ClientID: "mine"}
	fetch := config.AuthorizationCodeFetcher
	config.AuthorizationCodeFetcher = func(ctx context.Context, args *auth.AuthorizationArgs) (*auth.AuthorizationResult, error) {
		_, _ = signIn(args.URL) // the user's first try, which is refused
		_, uri, _ := strings.Cut(string(must(os.ReadFile(log.Name()))), " uri=")
		a.serving.Lock()
		a.clients["mine"] = storage.NativeClient("mine", strings.TrimSpace(uri))
		a.serving.Unlock()
		return fetch(ctx, args)
	}
	transport := &mcp.StreamableClientTransport{Endpoint: front + "/mcp", OAuthHandler: must(auth.NewAuthorizationCodeHandler(config))}
	wantResult(t, connectOfficial(t, transport, "2025-11-25", nil), "echo", `{}`, "ran {}")
}

func ownSignIn(t *testing.T) auth.OAuthHandler {
	return must(auth.NewAuthorizationCodeHandler(ownSignInConfig(t)))
}

func ownSignInConfig(t *testing.T) *auth.AuthorizationCodeHandlerConfig {
	back := serveHTTP(t, http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})) + "/back"
	return &auth.AuthorizationCodeHandlerConfig{
		DynamicClientRegistrationConfig: &auth.DynamicClientRegistrationConfig{
			Metadata: &oauthex.ClientRegistrationMetadata{RedirectURIs: []string{back}, TokenEndpointAuthMethod: "none"},
		},
		AuthorizationCodeFetcher: func(_ context.Context, args *auth.AuthorizationArgs) (*auth.AuthorizationResult, error) {
			end, err := signIn(args.URL)
			if err != nil {
				return nil, err
			}
			if !strings.HasPrefix(end.String(), back+"?") {
				t.Errorf("the browser ended at %s", end)
			}
			answer := end.Query()
			return &auth.AuthorizationResult{Code: answer.Get("code"), State: answer.Get("state"), Iss: answer.Get("iss")}, nil
		},
	}
}
