package mcpwrap

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/internal/jsonedit"
)

// maxServers is far more than a client can run, and lets entries be compared in pairs.
const maxServers = 500

// urlKeys are the names that clients have for a remote server's URL.
var urlKeys = []string{"httpUrl", "serverUrl", "url"}

// An entry is one server of a configuration.
type entry struct {
	path    []string // in the document
	name    string
	project string // the folder that it is for, if the file has several

	kind, command, cwd string
	args               []string
	env                []pair
	disabled           bool

	urlKey, url   string
	headers       []pair
	client        oauthClient
	helpedHeaders bool // by a command that the client runs
}

type pair struct{ name, value string }

// An oauthClient is one that the user has registered by hand.
type oauthClient struct{ id, secret, redirectURL string }

func (e *entry) at(keys ...string) []string { return slices.Concat(e.path, keys) }

func (e *entry) isRemote() bool { return e.command == "" }

// readEntries returns the servers in the order of the file.
func readEntries(doc *jsonedit.Document) ([]*entry, error) {
	sections := [][]string{{"mcpServers"}, {"servers"}, {"mcp", "servers"}}
	for _, project := range doc.Keys("projects") {
		sections = append(sections, []string{"projects", project, "mcpServers"})
	}
	var entries []*entry
	found := false
	for _, section := range sections {
		r := &reader{doc: doc}
		found = found || doc.Get(section...) != nil
		for _, name := range r.keys(section) {
			if len(entries) == maxServers {
				return nil, fmt.Errorf("it has more than the limit of %d servers", maxServers)
			}
			entries = append(entries, r.entry(section, name))
		}
		if r.err != nil {
			return nil, r.err
		}
	}
	if !found {
		return nil, fmt.Errorf("it has neither %q nor %q", "mcpServers", "servers")
	}
	return entries, nil
}

// A reader keeps the first value that is not of the type that it should be.
type reader struct {
	doc *jsonedit.Document
	err error
}

func (r *reader) entry(section []string, name string) *entry {
	e := &entry{path: slices.Concat(section, []string{name}), name: name}
	if section[0] == "projects" {
		e.project = section[1]
	}
	r.keys(e.path)
	e.kind = strings.ToLower(strings.TrimSpace(r.text(e.at("type"))))
	e.command = r.text(e.at("command"))
	e.cwd = r.text(e.at("cwd"))
	e.args = r.texts(e.at("args"))
	e.env = r.pairs(e.at("env"))
	e.headers = r.pairs(e.at("headers"))
	e.disabled = string(r.doc.Get(e.at("disabled")...)) == "true" || string(r.doc.Get(e.at("enabled")...)) == "false"
	e.helpedHeaders = r.doc.Get(e.at("headersHelper")...) != nil
	for _, key := range urlKeys {
		if e.url == "" {
			e.urlKey, e.url = key, r.text(e.at(key))
		}
	}
	e.client = r.client(e)
	return e
}

// client reads Claude Code's and Gemini's "oauth", and Cursor's "auth".
func (r *reader) client(e *entry) oauthClient {
	if id := r.text(e.at("auth", "CLIENT_ID")); id != "" {
		return oauthClient{id: id, secret: r.text(e.at("auth", "CLIENT_SECRET"))}
	}
	client := oauthClient{
		id:          r.text(e.at("oauth", "clientId")),
		secret:      r.text(e.at("oauth", "clientSecret")),
		redirectURL: r.text(e.at("oauth", "redirectUri")),
	}
	if port := r.text(e.at("oauth", "callbackPort")); port != "" {
		client.redirectURL = "http://localhost:" + port + "/callback"
	}
	return client
}

// get returns nil for a value that is absent or null, or that starts with none of firsts.
func (r *reader) get(path []string, firsts, want string) json.RawMessage {
	value := r.doc.Get(path...)
	if value == nil || string(value) == "null" {
		return nil
	}
	if bytes.ContainsAny(value[:1], firsts) {
		return value
	}
	if r.err == nil {
		r.err = fmt.Errorf("line %d: %s must be %s", r.doc.Line(path...), strings.Join(path, "."), want)
	}
	return nil
}

// text takes a number or a boolean as it is written, as clients do.
func (r *reader) text(path []string) string {
	value := r.get(path, `"-0123456789tf`, "a string")
	var text string
	if json.Unmarshal(value, &text) != nil {
		return string(value)
	}
	return text
}

func (r *reader) keys(path []string) []string {
	if r.get(path, "{", "an object") == nil {
		return nil
	}
	return r.doc.Keys(path...)
}

func (r *reader) texts(path []string) []string {
	if r.get(path, "[", "an array") == nil {
		return nil
	}
	var texts []string
	for _, index := range r.doc.Keys(path...) {
		texts = append(texts, r.text(slices.Concat(path, []string{index})))
	}
	return texts
}

func (r *reader) pairs(path []string) []pair {
	var pairs []pair
	for _, name := range r.keys(path) {
		pairs = append(pairs, pair{name, r.text(slices.Concat(path, []string{name}))})
	}
	return pairs
}

// obstacle says why an entry cannot go behind the proxy, or returns "".
func (e *entry) obstacle() string {
	switch {
	case strings.TrimSpace(e.name) == "" || strings.HasPrefix(e.name, "--"):
		return "its name is blank or looks like a flag; rename it"
	case e.command == "" && e.url == "":
		return "it has neither a command nor a URL"
	case e.command != "" && e.url != "":
		return "it has both a command and a URL; keep one of them"
	case !e.isRemote():
		return ""
	case e.kind == "sse", e.kind == "" && e.urlKey != "httpUrl" && endsInSSE(e.url):
		return `it uses the old HTTP+SSE transport; give it "type": "http" and the URL of its Streamable HTTP endpoint`
	case e.kind != "" && !strings.HasSuffix(e.kind, "http"):
		return fmt.Sprintf("the proxy does not speak the transport %q", e.kind)
	case e.helpedHeaders:
		return "the proxy does not run a headersHelper"
	}
	return ""
}

func endsInSSE(text string) bool {
	u, err := url.Parse(text)
	return err == nil && strings.HasSuffix(strings.TrimSuffix(u.Path, "/"), "/sse")
}

// runsProxy reports whether an entry starts the proxy, whoever wrote it.
func (e *entry) runsProxy() bool {
	program := strings.ToLower(e.command[strings.LastIndexAny(e.command, `/\`)+1:])
	return e.isWrapped() || strings.TrimSuffix(program, ".exe") == "mcp-proxy"
}

// isWrapped reports whether an entry is as [Wrap] writes them.
func (e *entry) isWrapped() bool {
	return e.command != "" && slices.Contains(e.proxyArgs(), SessionFlag) && e.flag("--server-name") != ""
}

// proxyArgs returns the arguments that come before a local server's command line.
func (e *entry) proxyArgs() []string {
	if i := slices.Index(e.args, "--"); i >= 0 {
		return e.args[:i]
	}
	return e.args
}

// flags returns each value that a wrapped entry gives one of the proxy's flags.
func (e *entry) flags(name string) []string {
	var values []string
	args := e.proxyArgs()
	for i := 1; i < len(args); i++ {
		if args[i-1] == name {
			values = append(values, args[i])
		}
	}
	return values
}

// flag returns the value that counts, or "".
func (e *entry) flag(name string) string {
	values := e.flags(name)
	if values == nil {
		return ""
	}
	return values[len(values)-1]
}

// upstream returns the URL of a remote server, wrapped or not.
func (e *entry) upstream() string {
	if !e.isWrapped() {
		return e.url
	}
	secretURL, _ := e.variable(e.flag("--upstream-env"))
	return cmp.Or(e.flag("--upstream"), secretURL)
}

func (e *entry) variable(name string) (value string, ok bool) {
	for _, variable := range e.env {
		if variable.name == name {
			return variable.value, true
		}
	}
	return "", false
}
