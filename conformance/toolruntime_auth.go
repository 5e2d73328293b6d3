package conformance

import (
	"context"
	"encoding/base64"
	"net/url"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/toolgate/toolgate/internal/toolprobe"
	"github.com/toolgate/toolgate/toolrun"
)

const bearer = "Authorization: Bearer "

func authCases() []toolCase {
	return []toolCase{
		{name: "a secret for each namespace", run: func(t *trial) {
			r := t.rig(twoNamespaces)
			r.presents(bearer+"of-a", within("a"), secret("key"))
			r.presents(bearer+"of-b", within("b"), secret("b/key"))
		}},
		{name: "no secret of another namespace", run: func(t *trial) {
			r := t.rig(twoNamespaces)
			for _, ref := range []string{"only", "b/only", "b/key"} {
				r.call("hello", within("a"), secret(ref)).is(noSecret, "secret_ref", ref)
			}
			r.ran(0)
		}},
		{name: "secrets that cannot be had", run: missingSecrets},
		{name: "keys", run: func(t *trial) {
			t.rig(holding("value", "first", "other", "second")).presents(bearer+"second", secret("key:other"))
		}},
		{name: "bearer", run: func(t *trial) {
			r := t.rig(holding("value", " t0ken\n"), func(s *setup) { s.tool.Auth.SecretRef = "key" })
			for _, p := range []toolrun.Profile{"bearer", " Bearer_Token", ""} {
				r.presents(bearer+"t0ken", profile(p))
			}
		}},
		{name: "api_key_header", run: func(t *trial) {
			t.rig(holding("value", "k3y"), func(s *setup) {
				s.tool.Auth = toolrun.Auth{Profile: toolrun.ProfileAPIKeyHeader, SecretRef: "key", HeaderName: keyHeader}
			}).presents(keyHeader + ": k3y")
			t.rig(holding("value", "k3y")).call("hello", secret("key"), profile(toolrun.ProfileAPIKeyHeader)).is(badRuntime)
		}},
		{name: "basic", run: func(t *trial) {
			r := t.rig(holding("value", "u:p", "bare", "up"))
			r.presents("Authorization: Basic dTpw", secret("key"), profile(toolrun.ProfileBasic))
			r.call("hello", secret("key:bare"), profile(toolrun.ProfileBasic)).is(badRuntime)
		}},
		{name: "an unknown profile", run: func(t *trial) {
			t.rig(holding("value", "k3y")).call("hello", secret("key"), profile("kerberos")).is(badRuntime)
		}},
		{name: "no auth", run: func(t *trial) { t.rig(holding("value", "k3y")).presents("") }},
		{name: "OAuth2", run: oauthCache},
		{name: "OAuth2 failures", run: oauthFailures, on: forms(FormHTTP, FormExternal)},
		{name: "a tool that leaks", run: leakedSecrets},
		{name: "what looks like a credential", run: credentialShapes},
		{name: "rotation", run: rotation},
		{name: "the environment", run: environmentSecrets},
	}
}

func profile(p toolrun.Profile) change { return func(q *toolrun.Request) { q.Auth.Profile = p } }

// presents checks the credential that reaches the tool.
func (r *rig) presents(header string, changes ...change) {
	r.same("the credential", r.call(order(toolprobe.Credential), changes...).reported(), header)
}

// holding gives the runtime a secret named key, with these keys and values.
func holding(pairs ...string) func(*setup) {
	data := map[string]string{}
	for i := 0; i < len(pairs); i += 2 {
		data[pairs[i]] = base64.StdEncoding.EncodeToString([]byte(pairs[i+1]))
	}
	return func(s *setup) { s.Secrets = append(s.Secrets, toolrun.Secrets{{Name: "key", Data: data}}) }
}

func twoNamespaces(s *setup) {
	s.also("a", "web_search")
	s.also("b", "web_search")
	s.Secrets = []toolrun.SecretSource{toolrun.Secrets{
		{Namespace: "a", Name: "key", StringData: map[string]string{"value": "of-a"}},
		{Namespace: "b", Name: "key", StringData: map[string]string{"value": "of-b"}},
		{Namespace: "b", Name: "only", StringData: map[string]string{"value": "only-of-b"}},
	}}
}

func missingSecrets(t *trial) {
	r := t.rig(func(s *setup) {
		s.Secrets = []toolrun.SecretSource{toolrun.Secrets{{Name: "key", Data: map[string]string{"empty": "", "bad": "%%%"}}}}
	}, holding("empty", "from a later source", "bad", "from a later source"))
	for _, ref := range []string{"absent", "key:absent", "key:empty", "key:bad"} {
		r.call("hello", secret(ref), tries(3)).is(noSecret, "secret_ref", ref).onAttempt(1)
	}
	r.ran(0)
	t.rig().call("hello", secret("key")).is(noSecret)
}

func oauth(path string) func(*setup) {
	return func(s *setup) {
		holding("client_id", "the-client", "client_secret", "s3 & cr3t")(s)
		s.tool.Auth = toolrun.Auth{Profile: toolrun.ProfileOAuth2, SecretRef: "key", TokenURL: s.server.URL + path, Scopes: []string{"read", "write"}}
	}
}

func oauthCache(t *trial) {
	var seconds atomic.Int64
	r := t.rig(oauth("/token"), func(s *setup) { s.Now = func() time.Time { return time.Unix(seconds.Load(), 0) } })
	r.presents(bearer + "access-1")
	seconds.Store(59)
	r.presents(bearer + "access-1")
	seconds.Store(60) // the token lives for 90 seconds, less a margin of 30
	r.presents(bearer + "access-2")
	r.presents(bearer+"access-3", func(q *toolrun.Request) { q.Auth.Scopes = []string{"admin"} })
	t.same("the form", must(url.ParseQuery(r.server.requests("/token")[0].body)), url.Values{
		"grant_type": {"client_credentials"}, "client_id": {"the-client"}, "client_secret": {"s3 & cr3t"}, "scope": {"read write"},
	})
}

func oauthFailures(t *trial) {
	down := t.rig(oauth("/down"))
	down.call("hello").is("error secret_resolution_failed tool_secret_resolution_failed true")
	down.ran(0)

	r := t.rig(oauth("/token"))
	r.presents(bearer + "access-1")
	r.call(httpStatus(401)).is("error auth_expired tool_auth_expired true")
	r.call(httpStatus(401)).is(unauthenticated) // a fresh token cannot have expired
	r.presents(bearer + "access-3")
}

func leakedSecrets(t *trial) {
	const value = "Zq8vLw2nXr5tKd7mYb4c"
	r := t.rig(holding("value", value))
	for where, class := range map[string]string{"result": succeeded, "error": failedForGood, "crash": failedForNow} {
		a := r.call(toolprobe.Order{Do: toolprobe.Leak, Text: where}.String(), secret("key")).is(class)
		seen := asJSON(a.Response) + asJSON(r.recordsOf(a.Response))
		for _, part := range []string{value[:6], base64.StdEncoding.EncodeToString([]byte(value))[:8]} {
			if strings.Contains(seen, part) {
				t.failf("the secret shows when the tool gives it away in its %s: %s", where, seen)
			}
		}
		t.same("the "+where+" is marked as redacted", strings.Contains(seen, "[REDACTED]"), true)
	}
}

func credentialShapes(t *trial) {
	const message = `a BEARER one b X-Api-Key: two c api-key = three d Password:four e sk-0123456789 f {"token":"five"} g Authorization: Basic six, a harmless token`
	a := t.rig().call(failing("error", `{"message":`+asJSON(message)+`}`)).is(failedForGood)
	t.same("the message", strings.ReplaceAll(a.Error.Message, "[REDACTED]", "_"),
		`a BEARER _ b X-Api-Key: _ c api-key = _ d Password:_ e _ f {"token":"_"} g Authorization: Basic _ a harmless token`)
}

func rotation(t *trial) {
	var reads atomic.Int64
	r := t.rig(func(s *setup) {
		s.Secrets = []toolrun.SecretSource{toolrun.SecretFunc(func(context.Context, toolrun.SecretRef) (string, error) {
			return "v" + strings.Repeat("i", int(reads.Add(1))), nil
		})}
	})
	r.presents(bearer+"vi", secret("key"))
	r.presents(bearer+"vii", secret("key"))
}

func (t *trial) setenv(name, value string) {
	if err := os.Setenv(name, value); err != nil {
		panic(err)
	}
}

// environmentSecrets leaves its variables set, since other runs of the suite in
// this process may be reading them.
func environmentSecrets(t *trial) {
	t.setenv("TOOLGATE_PROBE_SECRET_SEARCH_KEY", "prefixed")
	t.setenv("TOOLGATE_PROBE_BARE", "bare")
	r := t.rig(twoNamespaces, func(s *setup) { s.Secrets = append(s.Secrets, toolrun.EnvSecrets("TOOLGATE_PROBE_SECRET_", "a")) })
	r.presents(bearer+"prefixed", within("a"), secret("search-key"))
	r.call("hello", within("a"), secret("TOOLGATE_PROBE_BARE")).is(noSecret)
	r.call("hello", within("b"), secret("search-key")).is(noSecret)
}
