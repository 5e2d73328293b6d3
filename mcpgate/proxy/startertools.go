package proxy

import (
	"fmt"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/tidy"
)

// A toolEntry is one entry of a starter's tools section. It serves all the tools
// of one name, on whichever server.
type toolEntry struct {
	name    string
	targets []guessedTarget
	labels  []string
}

// toolEntries returns those that have something to say, in the order of the listings.
func toolEntries(servers []*guessedServer) []*toolEntry {
	var entries []*toolEntry
	byName := map[string]*toolEntry{}
	anyTool := &toolEntry{name: "*"}
	for _, s := range servers {
		for _, g := range s.guesses {
			entry := byName[tidy.Lower(g.tool)]
			if entry == nil {
				entry = &toolEntry{name: g.tool, targets: slices.Clone(g.targets)}
				byName[tidy.Lower(g.tool)] = entry
				entries = append(entries, entry)
			}
			entry.merge(g.targets)
			own := slices.DeleteFunc(g.labels(), func(label string) bool { return slices.Contains(s.labels, label) })
			entry.labels = tidy.Set(append(entry.labels, own...))
		}
		if s.Name == "" {
			anyTool.labels = s.labels
		}
		if !s.isListed() && !s.Remote {
			anyTool.merge(usualPaths())
		}
	}
	if anyTool.targets != nil { // a server that was not listed may have a tool of any of these names
		for _, entry := range entries {
			if entry.targets != nil || entry.labels != nil {
				entry.merge(usualPaths())
			}
		}
	}
	return slices.DeleteFunc(append(entries, anyTool), func(e *toolEntry) bool { return e.targets == nil && e.labels == nil })
}

// usualPaths is where a tool that was never listed most likely takes a file.
func usualPaths() []guessedTarget {
	return []guessedTarget{{pointer: "/path", kind: intent.KindPath, operation: opRead, optional: true}}
}

// merge makes the entry fit one more tool. An argument that only some have is optional.
func (e *toolEntry) merge(targets []guessedTarget) {
	for i := range e.targets {
		own := &e.targets[i]
		j := slices.IndexFunc(targets, own.isSameAs)
		own.optional = own.optional || j < 0 || targets[j].optional
		if j >= 0 && own.operation == opRead {
			own.operation = targets[j].operation
		}
	}
	for _, t := range targets {
		if !slices.ContainsFunc(e.targets, t.isSameAs) {
			t.optional = true
			e.targets = append(e.targets, t)
		}
	}
}

// text returns what follows the entry's name and anchor.
func (e *toolEntry) text() string {
	labels := "labels: [" + strings.Join(e.labels, ", ") + "]"
	if e.targets == nil {
		return " {" + labels + "}"
	}
	var b strings.Builder
	if e.labels != nil {
		b.WriteString("\n    " + labels)
	}
	b.WriteString("\n    targets:")
	for _, t := range e.targets {
		fmt.Fprintf(&b, "\n      - {arg: %s, kind: %s, operation: %s", scalar(t.pointer), t.kind, t.operation)
		if t.optional {
			b.WriteString(`, default: ""`)
		}
		b.WriteString("}")
	}
	return b.String()
}

// tools writes the section. An entry that is like an earlier one names that.
func (w *policyWriter) tools(entries []*toolEntry) {
	if len(entries) == 0 {
		return
	}
	w.WriteString(`
# Which arguments name the things that a tool touches, and what it brings into a
# session. A relative path starts at the proxy's --workspace.
tools:
`)
	uses := map[string]int{}
	for _, e := range entries {
		uses[e.text()]++
	}
	anchors := map[string]string{}
	for _, e := range entries {
		text := e.text()
		fmt.Fprintf(w, "  %s:", scalar(e.name))
		if anchor := anchors[text]; anchor != "" {
			fmt.Fprintf(w, " *%s\n", anchor)
			continue
		}
		if uses[text] > 1 && e.targets != nil && isPlain(e.name, "") {
			anchors[text] = "as_" + e.name
			fmt.Fprintf(w, " &%s", anchors[text])
		}
		w.WriteString(text + "\n")
	}
}
