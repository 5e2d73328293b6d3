// Package mcpauth signs in to a remote MCP server by the protocol's authorization
// flow, keeps the token in a private file that several processes may share, and
// refreshes it. No token reaches a log or an error.
package mcpauth

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/modelcontextprotocol/go-sdk/oauthex"

	"github.com/toolgate/toolgate/internal/oauthmeta"
)

const (
	// signInPatience is how long a person has to sign in.
	signInPatience = 5 * time.Minute
	// requestPatience is how long an authorization server has to answer.
	requestPatience = 30 * time.Second
	// signInPause keeps a client that retries from opening one page after another.
	signInPause = 30 * time.Second
)

// Options configures a [Transport].
type Options struct {
	// Dir is the folder for tokens.
	Dir string
	// Account, if set, names one of several sign-ins to the same URL.
	Account string
	// Show asks the user to visit a page, as by [OpenBrowser].
	Show func(page string)
	// ClientID and ClientSecret are of a client that was registered by hand. Without
	// them the Transport registers one.
	ClientID, ClientSecret string
	// RedirectURL is the loopback URL that such a client was registered with. By
	// default any free port is used.
	RedirectURL string
}

// A Transport adds a token to the requests for one server, and gets one when the
// server asks for it.
type Transport struct {
	opts   Options
	server *url.URL
	file   grantFile
	base   http.RoundTripper

	loadOnce sync.Once
	loadErr  error
	grant    atomic.Pointer[grant] // nil before any sign-in
	last     atomic.Pointer[attempt]
}

// An attempt is this process's last sign-in.
type attempt struct {
	ended time.Time
	err   error
}

// New returns the Transport for the server at a URL.
func New(server string, opts Options) (*Transport, error) {
	u, err := url.Parse(server)
	if err != nil {
		return nil, errors.New("the upstream must be an http:// or https:// URL") // which may hold a secret
	}
	opts.RedirectURL = cmp.Or(opts.RedirectURL, "http://127.0.0.1:0/callback")
	redirect, err := url.Parse(opts.RedirectURL)
	if err != nil || redirect.Scheme != "http" || redirect.Port() == "" || !oauthmeta.IsLoopback(redirect) {
		return nil, errors.New("the redirect URL must be on this machine and have a port, such as http://localhost:8080/callback")
	}
	return &Transport{opts: opts, server: u, file: fileFor(opts.Dir, u, opts.Account), base: http.DefaultTransport}, nil
}

// RoundTrip sends a request again if the server refuses its token and a better one
// can be had. A request that brings its own Authorization is left alone.
func (t *Transport) RoundTrip(req *http.Request) (*http.Response, error) {
	if req.Header.Get("Authorization") != "" || oauthmeta.Origin(req.URL) != oauthmeta.Origin(t.server) {
		return t.base.RoundTrip(req)
	}
	held, err := t.current(req.Context())
	if err != nil {
		return nil, err
	}
	for _, remedy := range []remedy{t.byRefresh, t.bySignIn} {
		resp, err := t.send(req, held)
		if err != nil || !asksForToken(resp, held) {
			return resp, err
		}
		better, err := remedy(req, resp, held)
		if err == nil && better == nil {
			return resp, nil
		}
		_ = resp.Body.Close()
		if err != nil {
			return nil, err
		}
		held = better
	}
	return t.send(req, held)
}

// A remedy returns a better grant than one that was refused, or nil.
type remedy func(req *http.Request, refusal *http.Response, refused *grant) (*grant, error)

func (t *Transport) send(req *http.Request, g *grant) (*http.Response, error) {
	req = req.Clone(req.Context())
	if req.GetBody != nil {
		body, err := req.GetBody()
		if err != nil {
			return nil, err
		}
		req.Body = body
	}
	if g != nil {
		req.Header.Set("Authorization", "Bearer "+g.AccessToken)
	}
	return t.base.RoundTrip(req)
}

// asksForToken reports whether another token could change an answer.
func asksForToken(resp *http.Response, held *grant) bool {
	if resp.StatusCode != http.StatusUnauthorized && resp.StatusCode != http.StatusForbidden {
		return false
	}
	challenges, _ := oauthex.ParseWWWAuthenticate(resp.Header.Values("WWW-Authenticate")) // a broken one says nothing
	i := slices.IndexFunc(challenges, func(c oauthex.Challenge) bool { return c.Scheme == "bearer" })
	if resp.StatusCode == http.StatusUnauthorized {
		return i >= 0 || len(challenges) == 0
	}
	if i < 0 || challenges[i].Params["error"] != "insufficient_scope" {
		return false
	}
	return slices.ContainsFunc(strings.Fields(challenges[i].Params["scope"]), func(scope string) bool {
		return held == nil || !slices.Contains(held.Scopes, scope)
	})
}

// current returns the grant to try first, or nil.
func (t *Transport) current(ctx context.Context) (*grant, error) {
	t.loadOnce.Do(func() {
		var stored *grant
		stored, t.loadErr = t.file.load()
		t.grant.Store(stored)
	})
	held := t.grant.Load()
	if t.loadErr != nil || held == nil || !held.isDue() {
		return held, t.loadErr
	}
	fresh, err := t.replace(ctx, held, t.refresh)
	if err != nil && time.Now().Before(held.Expiry) {
		return held, nil
	}
	return cmp.Or(fresh, t.grant.Load()), err
}

func (t *Transport) byRefresh(req *http.Request, refusal *http.Response, refused *grant) (*grant, error) {
	if refused != nil && refusal.StatusCode == http.StatusUnauthorized {
		fresh, err := t.replace(req.Context(), refused, t.refresh)
		if fresh != nil || err != nil {
			return fresh, err
		}
	}
	return t.bySignIn(req, refusal, refused)
}

func (t *Transport) bySignIn(req *http.Request, refusal *http.Response, refused *grant) (*grant, error) {
	if req.Method != http.MethodPost { // nobody is waiting for a stream or for a session's end
		return nil, nil
	}
	challenge := &http.Response{StatusCode: refusal.StatusCode, Header: refusal.Header.Clone(), Body: io.NopCloser(strings.NewReader(""))}
	return t.replace(req.Context(), refused, func(ctx context.Context, stored *grant) (*grant, error) {
		if last := t.last.Load(); last != nil && last.isRecent(challenge) {
			return nil, last.err
		}
		granted, err := t.signIn(ctx, challenge, stored)
		if err != nil {
			err = fmt.Errorf("it answered with status %d, and signing in failed: %w", challenge.StatusCode, err)
		}
		t.last.Store(&attempt{time.Now(), err})
		return granted, err
	})
}

// isRecent reports whether it is too soon to ask the user again. A sign-in that
// worked does not hold up one for more scopes.
func (a *attempt) isRecent(challenge *http.Response) bool {
	return time.Since(a.ended) < signInPause && (a.err != nil || challenge.StatusCode == http.StatusUnauthorized)
}

// replace returns a grant other than stale, or nil: the one that another request or
// process has stored meanwhile, or else the one that obtain returns. Only one obtains
// at a time, since a refresh token is good once. That goes on if ctx ends, so that
// what the authorization server has issued is not lost.
func (t *Transport) replace(ctx context.Context, stale *grant, obtain func(context.Context, *grant) (*grant, error)) (*grant, error) {
	unlock, err := t.file.lock(ctx)
	if err != nil {
		return nil, err
	}
	type outcome struct {
		grant *grant
		err   error
	}
	done := make(chan outcome, 1)
	go func() {
		detached, cancel := context.WithTimeout(context.WithoutCancel(ctx), signInPatience)
		defer cancel()
		g, err := t.replaceLocked(detached, stale, obtain)
		unlock()
		done <- outcome{g, err}
	}()
	select {
	case got := <-done:
		return got.grant, got.err
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

func (t *Transport) replaceLocked(ctx context.Context, stale *grant, obtain func(context.Context, *grant) (*grant, error)) (*grant, error) {
	stored, err := t.file.load()
	if err != nil {
		return nil, err
	}
	t.grant.Store(stored)
	if stored != nil && !stored.isDue() && (stale == nil || stored.AccessToken != stale.AccessToken) {
		return stored, nil
	}
	obtained, err := obtain(ctx, stored)
	if obtained == nil {
		return nil, err
	}
	t.grant.Store(obtained)
	return obtained, t.file.save(obtained)
}
