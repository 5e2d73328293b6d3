package proxy

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/tidy"
)

// manyLabelled is the number of tools from which a label that they share is
// given to their server instead, to keep the policy short.
const manyLabelled = 7

// A Listing is what is known of one server when a starter policy is written.
type Listing struct {
	// Name is what the server's proxy is given as Options.Server.Name. A server that
	// stands alone needs none.
	Name string
	// Tools are those that it lists. Nil means that it could not be asked, and a
	// person then approves each of its calls.
	Tools []Tool
	// Folders are where its paths must lie: see [GuessFolders].
	Folders []string
	// Remote says that it runs on another machine, so that its paths are not ours.
	Remote bool
}

// StarterPolicy returns a commented policy for a server's tools, as YAML. It allows
// tools that look like readers; asks a person about the others; keeps every local
// path inside folders and away from secrets; redacts secrets in results; asks before
// a session that has read both private data and the web sends anything out; and
// blocks tools that the server adds later. All of that is a guess, for a person to check.
func StarterPolicy(tools []Tool, folders []string) ([]byte, error) {
	if len(folders) == 0 {
		return nil, errors.New("a starter policy needs at least one folder")
	}
	return StarterPolicyFor([]Listing{{Tools: append([]Tool{}, tools...), Folders: folders}})
}

// StarterPolicyFor is [StarterPolicy] for several servers, which share the policy.
func StarterPolicyFor(listings []Listing) ([]byte, error) {
	var servers []*guessedServer
	taken := map[string]bool{}
	for _, listing := range listings {
		name := tidy.Lower(listing.Name)
		if taken[name] || name == "" && len(listings) > 1 {
			return nil, fmt.Errorf("each server needs a name of its own, whatever the letter case, and %q is not one", listing.Name)
		}
		taken[name] = true
		servers = append(servers, guessServer(listing))
	}
	secrets, err := secretsOfTheHook()
	if err != nil {
		return nil, err
	}

	w := new(policyWriter)
	w.heading(servers)
	w.tools(toolEntries(servers))
	w.secretsRule(secrets)
	for _, server := range servers {
		w.rulesOf(server)
	}
	if _, err := gate.ParsePolicy(w.Bytes()); err != nil {
		return nil, fmt.Errorf("the servers' tools give no valid policy: %w", err)
	}
	return w.Bytes(), nil
}

// A guessedServer is what a starter makes of one listing.
type guessedServer struct {
	Listing
	guesses []*guess
	// unnameable are the tools that a policy cannot tell from others.
	unnameable []string
	// labels are given to every call.
	labels []string
}

func guessServer(listing Listing) *guessedServer {
	s := &guessedServer{Listing: listing}
	if !s.isListed() {
		s.labels = []string{labelPrivate, labelUntrusted}
		return s
	}
	count := map[string]int{}
	for _, t := range listing.Tools {
		count[tidy.Lower(t.Name)]++
	}
	for _, g := range guessTools(listing.Tools) {
		if count[tidy.Lower(g.tool)] > 1 || strings.Contains(g.tool, "*") || tidy.Trim(g.tool) != g.tool {
			s.unnameable = append(s.unnameable, g.tool)
		} else {
			s.guesses = append(s.guesses, g)
		}
	}
	s.labels = s.commonLabels()
	return s
}

// commonLabels returns those that all the labelled tools give, if there are many.
// Where nearly all give both, the few others change nothing.
func (s *guessedServer) commonLabels() []string {
	labels := []string{labelPrivate, labelUntrusted}
	labelled := len(s.toolsThat(func(g *guess) bool { return g.labels() != nil }))
	if labelled < manyLabelled {
		return nil
	}
	withBoth := len(s.toolsThat(func(g *guess) bool { return slices.Equal(g.labels(), labels) }))
	if 4*withBoth >= 3*labelled {
		return labels
	}
	return tidy.Set(slices.DeleteFunc(labels, func(label string) bool {
		return len(s.toolsThat(func(g *guess) bool { return slices.Contains(g.labels(), label) })) < labelled
	}))
}

func (s *guessedServer) isListed() bool { return s.Tools != nil }

func (s *guessedServer) toolsThat(fit func(*guess) bool) (names []string) {
	for _, g := range s.guesses {
		if fit(g) {
			names = append(names, g.tool)
		}
	}
	return names
}
