package toolrun

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"
	"unicode"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/guardedhttp"
)

const (
	exchangeTimeout = 10 * time.Second
	maxTokenReply   = 1 << 20
	expiryMargin    = 30 * time.Second
)

// A tokenCache holds OAuth2 tokens, and lets one call at a time fetch each.
type tokenCache struct {
	mu     sync.Mutex
	tokens map[canon.Digest]*token
}

// A token's other fields are set before ready is closed, and never change after.
type token struct {
	ready   chan struct{}
	value   string
	expires time.Time // zero if the exchange failed
}

func (t *token) expired(now time.Time) bool {
	select {
	case <-t.ready:
		return !now.Before(t.expires)
	default:
		return false
	}
}

// A tokenUse is one attempt's use of a token.
type tokenUse struct {
	*token
	key    canon.Digest
	cached bool
}

// find returns the token at key, or a new one that the caller must fetch.
func (c *tokenCache) find(key canon.Digest, now time.Time) *tokenUse {
	c.mu.Lock()
	defer c.mu.Unlock()
	if t := c.tokens[key]; t != nil && !t.expired(now) {
		return &tokenUse{t, key, true}
	}
	if c.tokens == nil {
		c.tokens = map[canon.Digest]*token{}
	}
	maps.DeleteFunc(c.tokens, func(_ canon.Digest, t *token) bool { return t.expired(now) })
	c.tokens[key] = &token{ready: make(chan struct{})}
	return &tokenUse{c.tokens[key], key, false}
}

// rejected drops a token that the tool answered 401 to. If it came from the
// cache, a fresh one may do better, and e is changed to say so.
func (c *tokenCache) rejected(use *tokenUse, e *Error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.tokens[use.key] == use.token {
		delete(c.tokens, use.key)
	}
	if use.cached {
		e.Code, e.Reason, e.Retryable = CodeAuthExpired, CodeAuthExpired.reason(), true
	}
}

// token returns an access token for the call's client credentials.
func (r *Runtime) token(ctx context.Context, call *Call) (*tokenUse, *Error) {
	auth := &call.Tool.Auth
	form := url.Values{"grant_type": {"client_credentials"}}
	for _, key := range []string{"client_id", "client_secret"} {
		value, err := r.resolve(ctx, call, auth.SecretRef+":"+key)
		if err != nil {
			return nil, err
		}
		form.Set(key, value)
	}
	if len(auth.Scopes) > 0 {
		form.Set("scope", strings.Join(auth.Scopes, " "))
	}
	key := canon.Sum(fmt.Appendf(nil, "%q", []string{call.Request.Namespace, auth.TokenURL, form.Encode()}))
	for {
		use := r.tokens.find(key, r.opts.Now())
		if !use.cached {
			return use, r.fetch(ctx, call, form, use.token)
		}
		select {
		case <-use.ready:
			if use.value != "" {
				return use, nil
			}
		case <-ctx.Done():
			return nil, interrupted(ctx)
		}
	}
}

func (r *Runtime) fetch(ctx context.Context, call *Call, form url.Values, t *token) *Error {
	defer close(t.ready)
	auth, asked := &call.Tool.Auth, r.opts.Now()
	value, life, err := r.exchange(ctx, auth.TokenURL, form)
	if err == nil {
		if life > expiryMargin {
			life -= expiryMargin
		}
		t.value, t.expires = value, asked.Add(max(life, time.Second))
		return nil
	}
	const format = "the OAuth2 exchange failed: %s"
	e := Errorf(CodeSecretResolutionFailed, format, call.Quote([]byte(err.Error()))).Retry()
	if errors.Is(err, guardedhttp.ErrRefused) {
		e = Errorf(CodeRuntimePolicyInvalid, format, err)
	}
	return e.With("secret_ref", auth.SecretRef).With("auth_profile", string(auth.Profile))
}

func (r *Runtime) exchange(ctx context.Context, tokenURL string, form url.Values) (string, time.Duration, error) {
	ctx, cancel := context.WithTimeout(ctx, exchangeTimeout)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, tokenURL, strings.NewReader(form.Encode()))
	if err != nil {
		return "", 0, fmt.Errorf("%w: tokenURL is not a URL", guardedhttp.ErrRefused)
	}
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	req.Header.Set("Accept", "application/json")
	resp, err := r.egress.RoundTrip(req)
	if err != nil {
		return "", 0, err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return "", 0, fmt.Errorf("the server answered %d", resp.StatusCode)
	}
	var reply struct {
		AccessToken string      `json:"access_token"`
		ExpiresIn   json.Number `json:"expires_in"` // some servers quote it
	}
	err = json.NewDecoder(io.LimitReader(resp.Body, maxTokenReply)).Decode(&reply)
	value := strings.TrimSpace(reply.AccessToken)
	if err != nil || value == "" || strings.ContainsFunc(value, unicode.IsControl) {
		return "", 0, errors.New("the reply has no usable access_token")
	}
	seconds, _ := reply.ExpiresIn.Float64()
	if seconds <= 0 {
		seconds = 3600
	}
	return value, time.Duration(min(seconds, 365*24*3600) * float64(time.Second)), nil
}
