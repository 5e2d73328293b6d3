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
	doc *jsonedit.Document
	*entry
	err error
}

func (ed *editor) set(text string, keys ...string) {
	ed.err = cmp.Or(ed.err, ed.doc.Set(jsonedit.Quote(text), ed.at(keys...)...))
}

func (ed *editor) remove(keys ...string) {
	ed.err = cmp.Or(ed.err, ed.doc.Delete(ed.at(keys...)...))
}

// emptyIfNull makes way for the items of a value that is null.
func (ed *editor) emptyIfNull(key string) {
	if string(ed.doc.Get(ed.at(key)...)) == "null" {
		ed.remove(key)
	}
}

func (ed *editor) removeIfEmpty(key string) {
	if len(ed.doc.Keys(ed.at(key)...)) == 0 {
		ed.remove(key)
	}
}

func (ed *editor) replaceFirstArgs(n int, args []string) {
	ed.emptyIfNull("args")
	if ed.doc.Get(ed.at("args")...) == nil {
		ed.err = cmp.Or(ed.err, ed.doc.Set([]byte("[]"), ed.at("args")...))
	}
	var items []json.RawMessage
	for _, arg := range args {
		items = append(items, jsonedit.Quote(arg))
	}
	ed.err = cmp.Or(ed.err, ed.doc.ReplaceFirst(n, items, ed.at("args")...))
}

// wrapEntry makes an entry start the proxy with these flags.
func wrapEntry(doc *jsonedit.Document, e *entry, proxy string, flags []string) error {
	ed := &editor{doc: doc, entry: e}
	flags = slices.Concat([]string{SessionFlag, "--server-name", e.name}, flags)
	ed.set(proxy, "command")
	if !e.isRemote() {
		ed.replaceFirstArgs(0, slices.Concat(flags, []string{"--"}, e.program()))
		return ed.err
	}
	remoteFlags, secrets := e.asFlags()
	ed.replaceFirstArgs(len(e.args), append(flags, remoteFlags...))
	for _, secret := range secrets {
		ed.emptyIfNull("env")
		ed.set(secret.value, "env", secret.name)
	}
	if e.kind != "" {
		ed.set("stdio", "type")
	}
	ed.remove(e.urlKey)
	ed.remove("headers")
	return ed.err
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
	if e.client.secret != "" {
		secrets = append(secrets, pair{ClientSecretVariable, e.client.secret})
	}
	return flags, secrets
}

// unwrapEntry undoes wrapEntry.
func unwrapEntry(doc *jsonedit.Document, e *entry, once spelling) error {
	ed := &editor{doc: doc, entry: e}
	if dashes := len(e.proxyArgs()); dashes+1 < len(e.args) {
		ed.set(e.args[dashes+1], "command")
		ed.replaceFirstArgs(dashes+2, nil)
		ed.removeIfEmpty("args")
		return ed.err
	}
	url := cmp.Or(e.flag("--upstream"), ed.takeVariable(e.flag("--upstream-env")))
	if url == "" {
		return fmt.Errorf("line %d: %s names no server behind the proxy", doc.Line(e.path...), e.name)
	}
	ed.set(url, cmp.Or(once.urlKey, "url"))
	for _, header := range e.flags("--header") {
		name, value, _ := strings.Cut(header, ":")
		ed.set(strings.TrimSpace(value), "headers", strings.TrimSpace(name))
	}
	for _, header := range e.flags("--header-env") {
		name, variable, _ := strings.Cut(header, "=")
		ed.set(ed.takeVariable(variable), "headers", name)
	}
	if e.kind != "" {
		ed.set(cmp.Or(once.kind, "http"), "type")
	}
	ed.remove("env", ClientSecretVariable)
	ed.removeIfEmpty("env")
	ed.remove("command")
	ed.remove("args")
	return ed.err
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
