package proxy

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/tidy"
)

// lineWidth is where a starter's lists go on in the next line.
const lineWidth = 100

// A policyWriter writes a starter policy.
type policyWriter struct{ bytes.Buffer }

func (w *policyWriter) heading(servers []*guessedServer) {
	w.WriteString(`# A starter policy, guessed from what each server says of its tools. Read it before
# you rely on it: a tool can do more than its name says. To allow a tool, or to be
# asked about it, move its name to another rule.

# A tool that no rule names is blocked and hidden, such as one that a server adds later.
`)
	for _, s := range servers {
		for _, name := range s.unnameable {
			fmt.Fprintf(w, "# So is %q, whose name a policy cannot tell from another.\n", name)
		}
	}
	w.WriteString("default_verdict: block\nmcp:\n  hide_blocked: true\n")
	key := "  # What any call to a server brings into a session: private data, or what strangers wrote.\n  labels:\n"
	for _, s := range servers {
		if s.Name != "" && s.labels != nil {
			fmt.Fprintf(w, "%s    %s: [%s]\n", key, scalar(s.Name), strings.Join(s.labels, ", "))
			key = ""
		}
	}
	w.WriteString("\n# Keys and tokens are taken out of what tools return.\nresult:\n  redact: {secrets: true}\n")
}

// secretFiles are patterns of the files where secrets are usually kept.
type secretFiles struct {
	Denied []string `yaml:"path_denylist"`
	Except []string `yaml:"path_denylist_except"`
}

// secretsOfTheHook returns the list of the coding agents' starter, without the
// patterns that are about the text of a shell line.
func secretsOfTheHook() (secretFiles, error) {
	var policy struct {
		Rules []struct {
			Name     string      `yaml:"name"`
			Endpoint secretFiles `yaml:"endpoint"`
		} `yaml:"rules"`
	}
	if err := yaml.Unmarshal(gate.StarterCodingAgents.Text(""), &policy); err != nil {
		return secretFiles{}, err
	}
	isForShell := func(pattern string) bool { return strings.Contains(pattern, "[*]") || strings.Contains(pattern, "!") }
	for _, r := range policy.Rules {
		if r.Name == "check-secrets" {
			// A server may run as another user, whose configuration folder is not ${config}.
			denied := append(slices.DeleteFunc(r.Endpoint.Denied, isForShell), "**/toolgate/state.db*")
			return secretFiles{Denied: denied, Except: slices.DeleteFunc(r.Endpoint.Except, isForShell)}, nil
		}
	}
	return secretFiles{}, errors.New("the coding agents' starter has no rule named check-secrets")
}

func (w *policyWriter) secretsRule(secrets secretFiles) {
	w.WriteString(`
rules:
  # Where secrets are usually kept: denied to file: resources, and by each rule with *secrets.
  - name: secrets
    effect: allow
    match: {tool_names: [resources/read]}
    endpoint: &secrets
      ignore_case: true
`)
	w.list("path_denylist", secrets.Denied)
	w.list("path_denylist_except", secrets.Except)
}

// A starterRule is one rule about one server.
type starterRule struct {
	name, comment string
	effect        gate.Verdict
	// tools are those that it is for. A rule with none is left out, unless it is for all.
	tools  []string
	forAll bool
	// condition is one more line of its match.
	condition string
	// checksPaths holds its calls to the server's folders, and away from secrets.
	checksPaths bool
	message     string
}

func (w *policyWriter) rulesOf(s *guessedServer) {
	rules := s.rulesForAnyTool()
	if s.isListed() {
		rules = s.rulesByTool()
	}
	for _, r := range rules {
		if s.Name != "" {
			r.name = s.Name + "-" + r.name
		}
		w.rule(s, r)
	}
	// It has one name on every server, so that its reason is one too.
	w.rule(s, starterRule{
		name:      "no-leaks",
		comment:   "These can send data out. Even if you allow one above, it asks once a session has both labels.",
		effect:    gate.RequireApproval,
		tools:     s.toolsThat((*guess).sends),
		forAll:    !s.isListed(),
		condition: "labels: [" + labelPrivate + ", " + labelUntrusted + "]",
		message:   "This session has read both private data and what strangers wrote, and this call can send data out.",
	})
}

func (s *guessedServer) rulesForAnyTool() []starterRule {
	rules := []starterRule{{
		name:    "ask-first",
		comment: "This server's tools could not be listed, so each call asks. Once the server answers,\n  # put the rules that \"mcp-proxy init --server-name\" prints for it in place of its rules here.",
		effect:  gate.RequireApproval,
		forAll:  true,
	}}
	if s.Remote {
		return rules
	}
	files := starterRule{name: "files", comment: "Its paths keep to these folders.", effect: gate.RequireApproval, forAll: true, checksPaths: true}
	files.condition = "target_kinds: [path]"
	return append(rules, files)
}

func (s *guessedServer) rulesByTool() []starterRule {
	those := func(harmless, takePaths bool) []string {
		return s.toolsThat(func(g *guess) bool { return g.harmless() == harmless && g.touches(intent.KindPath) == takePaths })
	}
	const allow, ask = gate.Allow, gate.RequireApproval
	savers := s.toolsThat(func(g *guess) bool { return g.harmless() && slices.ContainsFunc(g.targets, guessedTarget.savesAFile) })
	rules := []starterRule{
		{name: "read-files", comment: "These seem only to read.", effect: allow, tools: those(true, true), checksPaths: true},
		{name: "save-files", comment: "They ask when they are told to save to a file.", effect: ask, tools: savers, condition: "endpoint_classes: [fs.write]"},
		{name: "change-files", comment: "These may change files, or show lines of files that are denied.", effect: ask, tools: those(false, true), checksPaths: true},
		{name: "read-other", comment: "These seem only to read, and take no local path.", effect: allow, tools: those(true, false)},
		{name: "ask-first", comment: "These may change something, reach the network or reveal a secret.", effect: ask, tools: those(false, false)},
	}
	byKindArgument := map[string][]string{}
	for _, g := range s.guesses {
		if pointer := g.kindArgument(); pointer != "" && g.harmless() {
			byKindArgument[pointer] = append(byKindArgument[pointer], g.tool)
		}
	}
	for _, pointer := range slices.Sorted(maps.Keys(byKindArgument)) {
		condition := "args: {" + scalar(pointer) + ": {matches: '(?is).*secret.*'}}"
		rules = append(rules, starterRule{name: "cluster-secrets", comment: "A cluster's Secrets hold credentials.", effect: ask, tools: byKindArgument[pointer], condition: condition})
	}
	return rules
}

func (w *policyWriter) rule(s *guessedServer, r starterRule) {
	if r.tools == nil && !r.forAll {
		return
	}
	fmt.Fprintf(w, "\n  # %s\n  - name: %s\n    effect: %s\n", r.comment, scalar(r.name), r.effect)
	if s.Name != "" || r.tools != nil || r.condition != "" {
		w.WriteString("    match:\n")
	}
	if s.Name != "" {
		w.list("servers", []string{s.Name})
	}
	if r.condition != "" {
		fmt.Fprintf(w, "      %s\n", r.condition)
	}
	w.list("tool_names", r.tools)
	if r.checksPaths {
		w.endpoint(s)
	}
	if r.message != "" {
		fmt.Fprintf(w, "    message: %s\n", r.message)
	}
}

func (w *policyWriter) endpoint(s *guessedServer) {
	if s.Remote || len(s.Folders) == 0 {
		w.WriteString("    endpoint: *secrets\n")
		return
	}
	var patterns []string
	for _, folder := range s.Folders {
		patterns = append(patterns, strings.TrimRight(tidy.Path(folder), "/")+"/**")
	}
	w.WriteString("    endpoint:\n      <<: *secrets\n")
	w.list("path_allowlist", patterns)
}

// list writes a key of a rule's section, unless it has no items.
func (w *policyWriter) list(key string, items []string) {
	if len(items) == 0 {
		return
	}
	line := "      " + key + ": [" + scalar(items[0])
	for _, item := range items[1:] {
		item = scalar(item)
		if len(line)+len(item) > lineWidth {
			w.WriteString(line + ",\n")
			line = "        " + item
		} else {
			line += ", " + item
		}
	}
	w.WriteString(line + "]\n")
}

// scalar quotes all but plain names. Go's escapes are YAML's too.
func scalar(s string) string {
	const keywords wordList = " null true false yes no on off y n "
	if isPlain(s, "/") && !keywords.has(strings.ToLower(s)) {
		return s
	}
	return strconv.Quote(s)
}

// isPlain reports whether a name is a letter and then letters, digits, _ and -. More may count as letters.
func isPlain(s, more string) bool {
	letters := "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ" + more
	return s != "" && strings.Contains(letters, s[:1]) && strings.Trim(s, letters+"0123456789_-") == ""
}
