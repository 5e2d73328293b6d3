package proxy

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/tidy"
)

// StarterPolicy returns a commented policy for a server's tools, as YAML. It maps
// the arguments that look like paths, URLs and hosts; allows tools that look like
// readers; asks a person about the others; keeps every path inside folders; and
// blocks tools that the server adds later. All of that is a guess, for a person to check.
func StarterPolicy(tools []Tool, folders []string) ([]byte, error) {
	if len(folders) == 0 {
		return nil, errors.New("a starter policy needs at least one folder")
	}
	s := &starter{folders: folders}
	s.WriteString(`# A starter policy, guessed from the names and schemas of the server's tools.
# Read it before you rely on it: a tool can do more than its name says.

# A tool that no rule names is blocked, such as one that the server adds later.
default_verdict: block
`)
	guesses := s.guess(tools)
	s.mappings(guesses)
	s.rules(guesses)
	if _, err := gate.ParsePolicy(s.Bytes()); err != nil {
		return nil, fmt.Errorf("the server's tools give no valid policy: %w", err)
	}
	return s.Bytes(), nil
}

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

// StarterPolicyFor is [StarterPolicy] for several servers, which share the policy.
func StarterPolicyFor(servers []Listing) ([]byte, error) {
	var tools []Tool
	var folders []string
	for _, server := range servers {
		tools = append(tools, server.Tools...)
		folders = append(folders, server.Folders...)
	}
	return StarterPolicy(tools, folders)
}

type starter struct {
	bytes.Buffer
	folders []string
}

// guess leaves out the tools that a policy cannot name on their own.
func (s *starter) guess(tools []Tool) (guesses []guess) {
	count := map[string]int{}
	for _, t := range tools {
		count[tidy.Lower(t.Name)]++
	}
	for _, t := range tools {
		if count[tidy.Lower(t.Name)] > 1 || strings.Contains(t.Name, "*") || tidy.Trim(t.Name) != t.Name {
			fmt.Fprintf(s, "# So is %q, whose name a policy cannot tell from another.\n", t.Name)
		} else {
			guesses = append(guesses, guessTool(t))
		}
	}
	return guesses
}

func (s *starter) mappings(guesses []guess) {
	if guesses != nil {
		s.WriteString("\n# Which arguments name the things that a tool touches. Rules judge only these.\n" +
			"# A relative path is taken from the proxy's --workspace, so set that to the\n# folder that the server takes it from.\ntools:\n")
	}
	for _, g := range guesses {
		fmt.Fprintf(s, "  # %s\n  %s:\n    risk_class: %s\n", g.summary(), scalar(g.name), g.risk())
		if g.targets != nil {
			s.WriteString("    targets:\n")
		}
		for _, t := range g.targets {
			fmt.Fprintf(s, "      - {arg: %s, kind: %s, operation: %s", scalar(t.pointer), t.kind, t.operation)
			if t.optional {
				s.WriteString(", optional: true")
			}
			s.WriteString("}\n")
		}
	}
}

func (s *starter) rules(guesses []guess) {
	heading := "\nrules:"
	for _, r := range []struct {
		name, comment   string
		harmless, paths bool
	}{
		{"read-files", "Reading is allowed inside these folders, except where secrets are usually kept.", true, true},
		{"change-files", "A person approves each change, and only inside these folders.", false, true},
		{"read-other", "These seem only to read, and take no path.", true, false},
		{"ask-first", "These may change something, reach the network or reveal a secret.", false, false},
	} {
		named := slices.DeleteFunc(slices.Clone(guesses), func(g guess) bool { return g.harmless() != r.harmless || g.touches(intent.KindPath) != r.paths })
		if len(named) == 0 {
			continue
		}
		effect := gate.RequireApproval
		if r.harmless {
			effect = gate.Allow
		}
		fmt.Fprintf(s, "%s\n  # %s\n  - name: %s\n    effect: %s\n    match:\n      tool_names:\n", heading, r.comment, r.name, effect)
		for _, g := range named {
			fmt.Fprintf(s, "        - %s\n", scalar(g.name))
		}
		if heading = ""; r.paths {
			s.endpoint()
		}
	}
}

func (s *starter) endpoint() {
	s.WriteString("    endpoint:\n      path_allowlist:\n")
	for _, folder := range s.folders {
		fmt.Fprintf(s, "        - %s\n", scalar(strings.TrimRight(tidy.Path(folder), "/")+"/**"))
	}
	s.WriteString("      path_denylist: # in any letter case, since some disks ignore it\n")
	for name := range strings.FieldsSeq(".env .env.* .ssh/** .aws/** .gnupg/** toolgate/private.key toolgate/state.db*") {
		fmt.Fprintf(s, "        - %s # %s\n", scalar("**/"+anyCase(name)), name)
	}
}

// anyCase takes a pattern in lower case.
func anyCase(pattern string) string {
	var b strings.Builder
	for _, r := range pattern {
		if unicode.IsLower(r) {
			fmt.Fprintf(&b, "[%c%c]", r, unicode.ToUpper(r))
		} else {
			b.WriteRune(r)
		}
	}
	return b.String()
}

// scalar quotes all but plain names. Go's escapes are YAML's too.
func scalar(s string) string {
	const letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ/"
	if s == "" || strings.Trim(s, letters+"0123456789_-") != "" || !strings.Contains(letters, s[:1]) || hasWord(" null true false yes no on off y n ", strings.ToLower(s)) {
		return strconv.Quote(s)
	}
	return s
}
