package mcpwrap

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/internal/jsonedit"
)

const (
	// SessionFlag makes a proxy share its session with the others of its client.
	SessionFlag = "--client-session"
	// ClientSecretVariable holds the secret of an OAuth client that was registered by hand.
	ClientSecretVariable = "MCP_PROXY_CLIENT_SECRET"

	urlVariable    = "MCP_PROXY_UPSTREAM"
	headerVariable = "MCP_PROXY_HEADER_"
)

// An editor changes one entry, and keeps the first error.
type editor struct {
	*entry // as it was read
	object *jsonedit.Document
	err    error
}

// edited returns a copy of a document in which edit has changed these entries.
func edited(doc *jsonedit.Document, entries []*entry, edit func(*editor)) (*jsonedit.Document, error) {
	var paths [][]string
	for _, e := range entries {
		paths = append(paths, e.path)
	}
	doc = doc.Clone()
	return doc, doc.EditEach(paths, func(i int, object *jsonedit.Document) error {
		ed := &editor{entry: entries[i], object: object}
		edit(ed)
		return ed.err
	})
}

func (ed *editor) set(text string, keys ...string) {
	ed.err = cmp.Or(ed.err, ed.object.Set(jsonedit.Quote(text), keys...))
}

func (ed *editor) remove(keys ...string) {
	ed.err = cmp.Or(ed.err, ed.object.Delete(keys...))
}

// emptyIfNull makes way for the items of a value that is null.
func (ed *editor) emptyIfNull(key string) {
	if string(ed.object.Get(key)) == "null" {
		ed.remove(key)
	}
}

func (ed *editor) removeIfEmpty(key string) {
	if len(ed.object.Keys(key)) == 0 {
		ed.remove(key)
	}
}

func (ed *editor) replaceFirstArgs(n int, args []string) {
	ed.emptyIfNull("args")
	if ed.object.Get("args") == nil {
		ed.err = cmp.Or(ed.err, ed.object.Set([]byte("[]"), "args"))
	}
	var items []json.RawMessage
	for _, arg := range args {
		items = append(items, jsonedit.Quote(arg))
	}
	ed.err = cmp.Or(ed.err, ed.object.ReplaceFirst(n, items, "args"))
}

// wrap makes the entry start the proxy with these flags.
func (ed *editor) wrap(proxy string, flags []string) {
	flags = slices.Concat([]string{SessionFlag, "--server-name", ed.name}, flags)
	ed.set(proxy, "command")
	if !ed.isRemote() {
		ed.replaceFirstArgs(0, slices.Concat(flags, []string{"--"}, ed.program()))
		return
	}
	remoteFlags, secrets := ed.asFlags()
	ed.replaceFirstArgs(len(ed.args), append(flags, remoteFlags...))
	for _, secret := range secrets {
		ed.emptyIfNull("env")
		ed.set(secret.value, "env", secret.name)
	}
	if ed.kind != "" {
		ed.set("stdio", "type")
	}
	ed.remove(ed.urlKey)
	ed.remove("headers")
}

// asFlags describes a remote server to the proxy. What may be secret goes in the
// environment, where the client fills in placeholders too.
func (e *entry) asFlags() (flags []string, secrets []pair) {
	flags = []string{"--upstream", e.url}
	if shownURL(e.url) != e.url || strings.Contains(e.url, "${") {
		flags = []string{"--upstream-env", urlVariable}
		secrets = append(secrets, pair{urlVariable, e.url})
	}
	for i, header := range e.headers {
		variable := fmt.Sprint(headerVariable, i+1)
		flags = append(flags, "--header-env", header.name+"="+variable)
		secrets = append(secrets, pair{variable, header.value})
	}
	if e.client.id == "" {
		return flags, secrets
	}
	flags = append(flags, "--client-id", e.client.id)
	if e.client.redirectURL != "" {
		flags = append(flags, "--redirect-url", e.client.redirectURL)
	}
	// Even an empty one is set, or the proxy would inherit another server's.
	return flags, append(secrets, pair{ClientSecretVariable, e.client.secret})
}

// unwrap undoes wrap.
func (ed *editor) unwrap(once spelling) {
	if dashes := len(ed.proxyArgs()); dashes+1 < len(ed.args) {
		ed.set(ed.args[dashes+1], "command")
		ed.replaceFirstArgs(dashes+2, nil)
		ed.removeIfEmpty("args")
		return
	}
	url := cmp.Or(ed.flag("--upstream"), ed.takeVariable(ed.flag("--upstream-env")))
	if url == "" {
		ed.err = fmt.Errorf("%q names no server behind the proxy", ed.name)
		return
	}
	ed.set(url, cmp.Or(once.urlKey, "url"))
	for _, header := range ed.flags("--header") {
		name, value, _ := strings.Cut(header, ":")
		ed.set(strings.TrimSpace(value), "headers", strings.TrimSpace(name))
	}
	for _, header := range ed.flags("--header-env") {
		name, variable, _ := strings.Cut(header, "=")
		ed.set(ed.takeVariable(variable), "headers", name)
	}
	if ed.kind != "" {
		ed.set(cmp.Or(once.kind, "http"), "type")
	}
	ed.remove("env", ClientSecretVariable)
	ed.removeIfEmpty("env")
	ed.remove("command")
	ed.remove("args")
}

// A spelling is what one client calls a remote server's type and URL.
type spelling struct{ kind, urlKey string }

// takeVariable removes a variable from the entry, and returns its value. One that the
// entry does not set comes from the client's environment, by a placeholder.
func (ed *editor) takeVariable(name string) string {
	value, ok := ed.variable(name)
	if !ok && name != "" {
		return "${" + name + "}"
	}
	ed.remove("env", name)
	return value
}
