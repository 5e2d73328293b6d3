package intent

import (
	"slices"
	"strings"

	"github.com/toolgate/toolgate/internal/tidy"
)

// resolveTargets returns the targets as they really are, whatever their spelling
// and their claims. It returns nil when they are just as written.
func resolveTargets(targets []Target, tool string) []Target {
	name := toolName{name: tool}
	var out []Target
	for i := range targets {
		t := targets[i]
		t.resolve(&name)
		unresolved := t.EndpointDomain == "" && (t.Kind == KindHost || t.Kind == KindURL)
		if out == nil && (t != targets[i] || unresolved) {
			out = slices.Clone(targets)
		}
		if out != nil {
			out[i] = t
		}
	}
	return out
}

func (t *Target) resolve(tool *toolName) {
	class := t.EndpointClass
	switch t.Kind {
	case KindPath:
		t.Value = tidy.Path(t.Value)
		switch byOperation := pathClass(t.Operation); {
		case byOperation != "":
			class = byOperation
		case (class == ClassFSRead || class == ClassFSWrite) && tool.scan().deletes:
			class = ClassFSDelete
		case class == ClassFSRead && tool.scan().creates:
			class = ClassFSWrite
		}
	case KindHost, KindURL:
		t.EndpointDomain = domainOf(t.Value)
		plausible := class == ClassNetHTTP || strings.HasPrefix(string(class), "ui.") || class == ClassNetDNS && t.Operation == ""
		if !plausible {
			class = t.inferClass(tool)
		}
	case KindOther:
		if slices.Contains(execWords, t.Operation) {
			class = ClassProcExec
		}
	}
	t.EndpointClass = class
	t.Destructive = t.Destructive || class.destroys()
	t.ReadOnlyHint = t.ReadOnlyHint && !t.Destructive && class != ClassFSWrite
}

const (
	letters = "abcdefghijklmnopqrstuvwxyz"
	digits  = "0123456789"
)

// domainOf returns the host that a client would connect to, or "" if clients
// could disagree about it.
func domainOf(value string) string {
	value = strings.Map(func(r rune) rune {
		if 'A' <= r && r <= 'Z' { // not Unicode's lower case, which turns look-alikes into ASCII
			return r - 'A' + 'a'
		}
		return r
	}, value)
	// Browsers read a backslash as a slash. Other clients read on, to a host after an @.
	domain, other := hostIn(strings.ReplaceAll(value, `\`, "/")), hostIn(value)
	if other != "" && other != domain {
		return ""
	}
	return domain
}

func hostIn(rest string) string {
	if scheme, after, ok := strings.Cut(rest, "://"); ok && only(scheme, letters+digits+"+.-") && only(scheme[:1], letters) {
		rest = after
	} else {
		rest = strings.TrimPrefix(rest, "//")
	}
	if end := strings.IndexAny(rest, "/?#"); end >= 0 {
		rest = rest[:end]
	}
	rest = rest[strings.LastIndexByte(rest, '@')+1:]
	if colon := strings.LastIndexByte(rest, ':'); colon >= 0 && only(rest[colon+1:], digits) {
		rest = rest[:colon]
	}
	alphabet := letters + digits + "._-"
	if strings.HasPrefix(rest, "[") && strings.HasSuffix(rest, "]") {
		rest, alphabet = rest[1:len(rest)-1], digits+"abcdef:."
	}
	if !only(rest, alphabet) {
		return ""
	}
	return strings.TrimRight(rest, ".")
}

// only reports whether s is one or more characters of the alphabet.
func only(s, alphabet string) bool { return s != "" && strings.TrimLeft(s, alphabet) == "" }
