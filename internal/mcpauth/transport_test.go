package mcpauth

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// A site is an MCP server and its authorization server, for the failures that a real
// one does not make on demand. A token is the scopes that it was asked for.
type site struct {
	url string
	*Transport

	mu          sync.Mutex
	needs       string // the scope
	tokenStatus int    // if the token endpoint fails
	userDenies  bool
	pages       []url.Values
	requests    []url.Values // for tokens
}

func newSite(t *testing.T) *site {
	s := &site{needs: "read"}
	server := httptest.NewServer(s)
	t.Cleanup(server.Close)
	s.url = server.URL
	s.Transport = must(New(s.url+"/mcp?key=k", Options{Dir: t.TempDir(), Show: s.visit}))
	return s
}

func (s *site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.mu.Lock()
	defer s.mu.Unlock()
	w.Header().Set("Content-Type", "application/json")
	token := r.Header.Get("Authorization")
	switch r.URL.Path {
	case "/.well-known/oauth-protected-resource":
		fmt.Fprintf(w, `{"resource":"%s/","authorization_servers":[%[1]q]}`, s.url)
	case "/.well-known/oauth-authorization-server":
		fmt.Fprintf(w, `{"issuer":%q,"authorization_endpoint":"%[1]s/a","token_endpoint":"%[1]s/t","registration_endpoint":"%[1]s/r","code_challenge_methods_supported":["S256"]}`, s.url)
	case "/r":
		fmt.Fprint(w, `{"client_id":"c","token_endpoint_auth_method":"none"}`)
	case "/t":
		_ = r.ParseForm()
		s.requests = append(s.requests, r.Form)
		if s.tokenStatus != 0 {
			http.Error(w, "bad: "+r.Form.Encode(), s.tokenStatus)
			return
		}
		fmt.Fprintf(w, `{"access_token":"token %s%s"}`, r.Form.Get("code"), r.Form.Get("refresh_token"))
	case "/mcp":
		switch {
		case strings.Contains(token, s.needs):
			_, _ = io.Copy(w, r.Body)
		case strings.HasPrefix(token, "Bearer token"):
			w.Header().Set("WWW-Authenticate", `Bearer error="insufficient_scope", scope="`+s.needs+`"`)
			w.WriteHeader(http.StatusForbidden)
		default:
			w.Header().Set("WWW-Authenticate", `Bearer scope="`+s.needs+`"`)
			w.WriteHeader(http.StatusUnauthorized)
		}
	default:
		http.NotFound(w, r)
	}
}

func (s *site) visit(page string) {
	asked := must(url.Parse(page)).Query()
	s.pages = append(s.pages, asked)
	answer := url.Values{"state": {asked.Get("state")}, "code": {asked.Get("scope")}}
	if s.userDenies {
		answer = url.Values{"state": {asked.Get("state")}, "error": {"access_denied"}}
	}
	for _, query := range []string{"code=other&state=other", answer.Encode()} {
		if resp, err := http.Get(asked.Get("redirect_uri") + "?" + query); err == nil {
			resp.Body.Close()
		}
	}
}

// want makes a request, and looks for a part of its answer or its error.
func (s *site) want(t *testing.T, method, part string, pages int) {
	t.Helper()
	resp, err := s.RoundTrip(must(http.NewRequestWithContext(t.Context(), method, s.url+"/mcp", strings.NewReader("hello"))))
	got := fmt.Sprint(err)
	if err == nil {
		defer resp.Body.Close()
		got = fmt.Sprintf("%d %s", resp.StatusCode, must(io.ReadAll(resp.Body)))
	}
	if !strings.Contains(got, part) || strings.Contains(got, "SECRET") || len(s.pages) != pages {
		t.Fatalf("got %q after %d pages, want %q after %d", got, len(s.pages), part, pages)
	}
}

func (s *site) holdExpiredToken(t *testing.T) {
	expired := &grant{Version: 1, Resource: "the resource", TokenURL: s.url + "/t", AccessToken: "old", RefreshToken: "read-SECRET", Expiry: time.Unix(1, 0)}
	if err := s.file.save(expired); err != nil {
		t.Fatal(err)
	}
}

func TestMoreScopesAreAskedForWithTheOld(t *testing.T) {
	s := newSite(t)
	s.want(t, http.MethodGet, "401", 0)
	s.want(t, http.MethodPost, "200 hello", 1)
	s.needs = "write"
	s.want(t, http.MethodPost, "200 hello", 2)
	if page := s.pages[1]; len(strings.Fields(page.Get("scope"))) != 2 || page.Get("resource") != s.url+"/" {
		t.Errorf("the second page asked for %v", page)
	}
}

func TestAUserWhoDeniesIsNotAskedAgainAtOnce(t *testing.T) {
	s := newSite(t)
	s.userDenies = true
	s.want(t, http.MethodPost, "access_denied", 1)
	s.want(t, http.MethodPost, "access_denied", 1)
}

func TestRefresh(t *testing.T) {
	s := newSite(t)
	s.holdExpiredToken(t)
	s.tokenStatus = http.StatusServiceUnavailable
	s.want(t, http.MethodPost, "status 503", 0)
	s.tokenStatus = 0
	s.want(t, http.MethodPost, "200 hello", 0)
	if got := s.requests[len(s.requests)-1]; got.Get("resource") != "the resource" || got.Get("grant_type") != "refresh_token" {
		t.Errorf("the request was %v", got)
	}
	if stored := must(s.file.load()); stored.AccessToken != "token read-SECRET" || stored.RefreshToken != "read-SECRET" {
		t.Errorf("the file holds %+v", stored)
	}
}

func TestARefusedRefreshLeadsToASignIn(t *testing.T) {
	s := newSite(t)
	s.holdExpiredToken(t)
	s.tokenStatus = http.StatusBadRequest
	s.needs = "SECRET" // which becomes the code, and is quoted in the refusal
	s.want(t, http.MethodPost, "status 400", 1)
}

func TestTheStoredSampleOpens(t *testing.T) {
	want := &grant{
		Version: 1, Resource: "https://mcp.example.com/mcp", TokenURL: "https://login.example.com/token",
		ClientID: "sample-client", ClientSecret: "sample-secret", AuthMethod: "client_secret_post", Scopes: []string{"read"},
		AccessToken: "sample-access", RefreshToken: "sample-refresh", Expiry: time.Date(2026, 12, 1, 0, 0, 0, 0, time.UTC),
	}
	if got := must(grantFile("testdata/grant-v1.json").load()); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
}

func TestAFileThatCannotBeReadIsNamedAndKept(t *testing.T) {
	for text, want := range map[string]string{`{"version":2,"access_token":7}`: "version 2", `{"version":1,"expiry":"SECRET"}`: "damaged", "": "damaged"} {
		s := newSite(t)
		if err := os.WriteFile(string(s.file), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		s.want(t, http.MethodPost, want, 0)
		s.want(t, http.MethodPost, string(s.file), 0)
	}
}
