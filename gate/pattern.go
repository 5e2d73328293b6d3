package gate

import (
	"path"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/tidy"
)

// resolveAll returns the list as the second reading sees it: the list itself,
// if resolving changes no item.
func resolveAll(list []string, resolve func(string) string) []string {
	if !slices.ContainsFunc(list, func(s string) bool { return resolve(s) != s }) {
		return list
	}
	out := make([]string, len(list))
	for i, s := range list {
		out[i] = resolve(s)
	}
	return tidy.Set(out)
}

// A valueList is a set of exact target values.
type valueList struct{ written, resolved []string }

// newValueList returns nil for an empty list.
func newValueList(list *[]string) *valueList {
	*list = tidy.Set(*list)
	if *list == nil {
		return nil
	}
	return &valueList{*list, resolveAll(*list, tidy.Path)}
}

func (l *valueList) has(c *call, t intent.Target) bool {
	if t.Kind != intent.KindPath {
		return tidy.Has(l.written, t.Value)
	}
	if c.either(tidy.Has(l.written, t.Value), tidy.Has(l.resolved, t.Value)) {
		return true
	}
	return c.facts.Mapping.fitsRelative(t.Value, func(p string) bool { return tidy.Has(l.resolved, p) })
}

// A patternList is a set of path or domain patterns.
type patternList struct {
	written, resolved []string
	same              bool
}

// newPatternList returns nil for an empty list.
func newPatternList(list []string, resolve func(string) string) *patternList {
	if list == nil {
		return nil
	}
	resolved := resolveAll(list, resolve)
	return &patternList{list, resolved, slices.Equal(list, resolved)}
}

// fit tests a value against the patterns as written and as resolved.
func (l *patternList) fit(value string, fits func(pattern, value string) bool) (asWritten, resolved bool) {
	if l == nil {
		return false, false
	}
	asWritten = anyFits(l.written, value, fits)
	if l.same {
		return asWritten, asWritten
	}
	return asWritten, anyFits(l.resolved, value, fits)
}

func anyFits(patterns []string, value string, fits func(pattern, value string) bool) bool {
	for _, pattern := range patterns {
		if fits(pattern, value) {
			return true
		}
	}
	return false
}

// firstFit returns the first pattern that a value fits, or "".
func firstFit(patterns []string, value string, fits func(pattern, value string) bool) string {
	for _, pattern := range patterns {
		if fits(pattern, value) {
			return pattern
		}
	}
	return ""
}

// underAny reports whether a clean path is one of the roots, or lies below one.
func underAny(p string, roots []string) bool {
	return slices.ContainsFunc(roots, func(root string) bool { return tidy.Under(p, root) })
}

// globFits is path.Match, where text also fits itself.
func globFits(pattern, text string) bool {
	if pattern == text {
		return true
	}
	ok, _ := path.Match(pattern, text) // a malformed pattern fits nothing else
	return ok
}

func pathFits(pattern, p string) bool {
	if root, ok := strings.CutSuffix(pattern, "/**"); ok {
		if rest, below := strings.CutPrefix(p, root); below && (rest == "" || rest[0] == '/') {
			return true
		}
	}
	return globFits(pattern, p)
}

// deniedPathFits is pathFits where a ** segment also stands for any number of
// segments. Only denylists read patterns this widely.
func deniedPathFits(pattern, p string) bool {
	if pathFits(pattern, p) {
		return true
	}
	if !strings.Contains(pattern, "**") {
		return false
	}
	want, have := strings.Split(pattern, "/"), strings.Split(p, "/")
	// On a mismatch the last ** takes one segment more; earlier ones need never change.
	i, j, star, taken := 0, 0, -1, 0
	for j < len(have) {
		switch {
		case i < len(want) && want[i] == "**":
			star = i
			taken = j
			i++
		case i < len(want) && globFits(want[i], have[j]):
			i++
			j++
		case star >= 0:
			taken++
			i = star + 1
			j = taken
		default:
			return false
		}
	}
	return !slices.ContainsFunc(want[i:], func(segment string) bool { return segment != "**" })
}

func domainFits(pattern, domain string) bool {
	return strings.HasPrefix(pattern, "*.") && strings.HasSuffix(domain, pattern[1:]) || globFits(pattern, domain)
}

// nameFits matches a tool name against a pattern in which * stands for any text.
func nameFits(pattern, name string) bool {
	head, pattern, wild := strings.Cut(pattern, "*")
	name, ok := strings.CutPrefix(name, head)
	if !ok || !wild {
		return ok && name == ""
	}
	for {
		part, rest, more := strings.Cut(pattern, "*")
		if !more {
			return strings.HasSuffix(name, part)
		}
		_, name, ok = strings.Cut(name, part)
		if !ok {
			return false
		}
		pattern = rest
	}
}

// expandBraces spells out a shell's {a,b}. It returns nil for a pattern that has
// none, or that would grow past a few kilobytes.
func expandBraces(pattern string) []string {
	const mostBytes = 4096
	end := strings.IndexByte(pattern, '}')
	start := strings.LastIndexByte(pattern[:max(end, 0)], '{')
	if start < 0 || !strings.Contains(pattern[start:end], ",") || len(pattern) > mostBytes {
		return nil
	}
	const mostGroups = 4
	if strings.Count(pattern, "{") > mostGroups {
		return nil
	}
	var expanded []string
	size := 0
	for choice := range strings.SplitSeq(pattern[start+1:end], ",") {
		one := pattern[:start] + tidy.Trim(choice) + pattern[end+1:]
		spellings := []string{one}
		if strings.Contains(one, "{") && strings.Contains(one, ",") {
			spellings = expandBraces(one)
		}
		size += len(one) * len(spellings)
		if spellings == nil || size > mostBytes {
			return nil
		}
		expanded = append(expanded, spellings...)
	}
	return expanded
}
