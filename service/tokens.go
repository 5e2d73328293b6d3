package service

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/internal/httpaccess"
)

// Tokens are the bearer tokens of [Service.Handler]. Each is printable ASCII with
// no spaces, and no two are the same.
type Tokens struct {
	// Agent opens the calls API and AuthZEN.
	Agent string
	// People holds a token for each person's name. They open the console's routes.
	People map[string]string
}

// Handler returns one handler for agents and people, behind tokens. Neither kind
// of token opens the other's routes, so an agent cannot approve its own call.
//
// On a loopback address it answers only to localhost and the host in Options.URL.
func (s *Service) Handler(tokens Tokens) (http.Handler, error) {
	keys, err := keyringOf(tokens)
	if err != nil {
		return nil, fmt.Errorf("service: %w", err)
	}
	all := s.handler(door{forAgents: keys.admit(forAgents), forPeople: keys.admit(forPeople)})
	names := []string{s.site.Hostname()}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// Elsewhere it has names that it cannot know, such as a load balancer's.
		if httpaccess.LocalAddr(r).IsLoopback() && !httpaccess.KnownHost(r, names) {
			s.fail(w, r, failure{http.StatusForbidden, "this server does not answer to that host name; give it the URL that it is reached at"})
			return
		}
		all.ServeHTTP(w, r)
	}), nil
}

// A key is one token, and whom it lets in.
type key struct {
	secret   httpaccess.Secret
	audience audience
	name     string
}

func (k key) holder() string {
	if k.audience == forAgents {
		return "the agents"
	}
	return fmt.Sprintf("%q", k.name)
}

type keyring []key

func keyringOf(tokens Tokens) (keyring, error) {
	var keys keyring
	if err := keys.add(tokens.Agent, key{audience: forAgents}); err != nil {
		return nil, err
	}
	for _, name := range slices.Sorted(maps.Keys(tokens.People)) {
		person := key{audience: forPeople, name: strings.TrimSpace(name)}
		if person.name == "" {
			return nil, errors.New("a person's token has no name")
		}
		if err := keys.add(tokens.People[name], person); err != nil {
			return nil, err
		}
	}
	return keys, nil
}

func (keys *keyring) add(token string, k key) error {
	if !httpaccess.ValidToken(token) {
		return fmt.Errorf("the token of %s must be printable ASCII with no spaces, and not empty", k.holder())
	}
	k.secret = httpaccess.SecretOf(token)
	if other, isTaken := keys.find(k.secret); isTaken {
		return fmt.Errorf("%s and %s have the same token; each needs one of their own", other.holder(), k.holder())
	}
	*keys = append(*keys, k)
	return nil
}

func (keys *keyring) find(secret httpaccess.Secret) (key, bool) {
	for _, k := range *keys {
		if k.secret.Equal(secret) {
			return k, true
		}
	}
	return key{}, false
}

func (keys *keyring) admit(wanted audience) func(*http.Request) (caller, error) {
	return func(r *http.Request) (caller, error) {
		token, _ := httpaccess.Bearer(r)
		k, isKnown := keys.find(httpaccess.SecretOf(token))
		if !isKnown {
			return caller{}, failure{http.StatusUnauthorized, fmt.Sprintf("send a token for %s, as Authorization: Bearer", wanted)}
		}
		if k.audience != wanted {
			return caller{}, failure{http.StatusForbidden, fmt.Sprintf("this route is for %s, and that token is for %s", wanted, k.audience)}
		}
		return caller{name: k.name}, nil
	}
}
