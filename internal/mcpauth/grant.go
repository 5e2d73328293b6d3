package mcpauth

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"
	"golang.org/x/oauth2"

	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/textfile"
)

const (
	grantVersion  = 1
	maxGrantBytes = 1 << 20
	// refreshLead is how long before its expiry a token is refreshed.
	refreshLead = 10 * time.Second
)

// A grant is what a sign-in leaves: the tokens, and all that refreshing them takes.
// It is never changed once it is made.
type grant struct {
	Version      int       `json:"version"`
	Resource     string    `json:"resource"`
	TokenURL     string    `json:"token_url"`
	ClientID     string    `json:"client_id"`
	ClientSecret string    `json:"client_secret,omitempty"`
	AuthMethod   string    `json:"token_endpoint_auth_method,omitempty"`
	Scopes       []string  `json:"scopes,omitempty"`
	AccessToken  string    `json:"access_token"`
	RefreshToken string    `json:"refresh_token,omitempty"`
	Expiry       time.Time `json:"expiry,omitzero"`
}

// authMethods names the ways in which a client presents itself, as RFC 7591 does.
var authMethods = map[oauth2.AuthStyle]string{oauth2.AuthStyleInParams: "client_secret_post", oauth2.AuthStyleInHeader: "client_secret_basic"}

func (g *grant) authStyle() oauth2.AuthStyle {
	for style, name := range authMethods {
		if name == g.AuthMethod {
			return style
		}
	}
	return oauth2.AuthStyleAutoDetect
}

func (g *grant) isDue() bool {
	return g.RefreshToken != "" && !g.Expiry.IsZero() && time.Until(g.Expiry) < refreshLead
}

func (g grant) with(token *oauth2.Token) *grant {
	g.AccessToken, g.RefreshToken, g.Expiry = token.AccessToken, token.RefreshToken, token.Expiry
	return &g
}

// A grantFile is the path of one server's grant.
type grantFile string

// fileFor names the file by the server's host, for a person, and by a digest of its URL
// and the account.
func fileFor(dir string, server *url.URL, account string) grantFile {
	key := server.String()
	if account != "" {
		key += "\n" + account
	}
	digest := sha256.Sum256([]byte(key))
	return grantFile(filepath.Join(dir, fmt.Sprintf("%.100s-%x.json", url.QueryEscape(server.Hostname()), digest[:12])))
}

// load returns nil if there is no file.
func (f grantFile) load() (*grant, error) {
	g, err := textfile.Load(string(f), maxGrantBytes, parseGrant)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return g, err
}

func parseGrant(data []byte) (*grant, error) {
	g := new(grant)
	err := json.Unmarshal(data, g)
	switch {
	case g.Version > grantVersion:
		return nil, fmt.Errorf("the sign-in is of version %d, and this program reads version %d", g.Version, grantVersion)
	case err != nil, g.Version != grantVersion, g.AccessToken == "":
		return nil, errors.New("the sign-in is damaged; delete the file to sign in again") // err might quote a token
	}
	return g, nil
}

func (f grantFile) save(g *grant) error {
	data, err := json.MarshalIndent(g, "", "  ")
	if err != nil {
		return err
	}
	return durable.WriteFile(string(f), append(data, '\n'))
}

// lock keeps out other goroutines as well as other processes.
func (f grantFile) lock(ctx context.Context) (unlock func(), err error) {
	dir := filepath.Dir(string(f))
	if err := durable.MkdirIgnored(dir); err != nil {
		return nil, err
	}
	if err := os.Chmod(dir, 0o700); err != nil {
		return nil, err
	}
	lock := flock.New(string(f) + ".lock")
	if _, err := lock.TryLockContext(ctx, 20*time.Millisecond); err != nil {
		return nil, fmt.Errorf("waiting for another sign-in to the same server: %w", err)
	}
	return func() { _ = lock.Unlock() }, nil // the system frees it in any case
}
