package gate

import (
	"fmt"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/tidy"
)

// mostPatternPairs bounds the comparisons of allowlists in one policy.
const mostPatternPairs = 2_000_000

// partner returns a rule that shares a tool with the current one and fits, or nil.
// Of each such pair, only one rule finds the other.
func (l *linter) partner(fits func(other *rule) bool) *rule {
	r := l.rule
	indexed := r.Match.ToolNames != nil && r.Match.ToolPatterns == nil
	for _, tool := range r.Match.toolsOrAll() {
		for other := range l.policy.rivals(tool) {
			otherIndexed := other.Match.ToolNames != nil && other.Match.ToolPatterns == nil
			ours := other.order < r.order || indexed && !otherIndexed
			if other == r || !ours || other.Effect == Block {
				continue
			}
			shared := otherIndexed || other.Match.holdsName(tool) || !indexed && slices.ContainsFunc(other.Match.toolsOrAll(), r.Match.holdsName)
			if shared && fits(other) {
				return other
			}
		}
	}
	return nil
}

// tiedAllowlists finds two rules that apply to the same calls, where no target can pass both.
func (l *linter) tiedAllowlists() {
	r, e := l.rule, l.rule.Endpoint
	if r.Effect == Block || e == nil || e.allowPaths == nil && e.allowDomains == nil {
		return
	}
	other := l.partner(func(other *rule) bool {
		if other.Priority != r.Priority || other.Endpoint == nil {
			return false
		}
		if !l.shadows.overlap(r, other) {
			return false
		}
		return l.disjoint(e.allowPaths, other.Endpoint.allowPaths, pathsMayMeet) || l.disjoint(e.allowDomains, other.Endpoint.allowDomains, domainsMayMeet)
	})
	if other != nil {
		l.warn("allowlists_disjoint", "endpoint", fmt.Sprintf("ties with %q, so a target must be on both their allowlists, which have nothing in common", other.Name),
			"Put the entries in one rule's list.")
	}
}

func (l *linter) disjoint(a, b *patternList, mayMeet func(a, b string) bool) bool {
	if a == nil || b == nil {
		return false
	}
	for _, one := range a.resolved {
		for _, other := range b.resolved {
			l.patternPairs++
			if l.patternPairs > mostPatternPairs || mayMeet(one, other) {
				return false
			}
		}
	}
	return true
}

const wildcards = "*?[]"

func pathsMayMeet(a, b string) bool {
	// Where a relative pattern leads depends on the call.
	if namesFolders([]string{a, b}) || tidy.IsAbs(a) != tidy.IsAbs(b) || strings.HasPrefix(a, "~") != strings.HasPrefix(b, "~") {
		return true
	}
	i, j := strings.IndexAny(a, wildcards), strings.IndexAny(b, wildcards)
	if i < 0 || j < 0 {
		return pathFits(a, b) || pathFits(b, a) || a == "**" || b == "**"
	}
	if !strings.HasPrefix(a[:i], b[:j]) && !strings.HasPrefix(b[:j], a[:i]) {
		return false
	}
	return endingsMayMeet(a, b)
}

func domainsMayMeet(a, b string) bool {
	if !strings.ContainsAny(a, wildcards) || !strings.ContainsAny(b, wildcards) {
		return domainFits(a, b) || domainFits(b, a)
	}
	return endingsMayMeet(a, b)
}

// endingsMayMeet compares what follows the last wildcard of two patterns.
func endingsMayMeet(a, b string) bool {
	a = a[strings.LastIndexAny(a, wildcards)+1:]
	b = b[strings.LastIndexAny(b, wildcards)+1:]
	return strings.HasSuffix(a, b) || strings.HasSuffix(b, a)
}

// sharedCounters finds limits that differ, although they count the same calls: a
// counter belongs to a window and a scope, and not to a rule.
func (l *linter) sharedCounters() {
	if l.rule.Effect == Block {
		return
	}
	l.sharedCounter("rate_limit", func(r *rule) *Limit { return r.RateLimit })
	l.sharedCounter("destructive_budget", func(r *rule) *Limit { return r.DestructiveBudget })
}

func (l *linter) sharedCounter(key string, limitOf func(*rule) *Limit) {
	r, limit := l.rule, limitOf(l.rule)
	if limit == nil {
		return
	}
	shares := func(other *rule) bool {
		theirs := limitOf(other)
		if theirs == nil || theirs.Window != limit.Window || theirs.Scope != limit.Scope || theirs.Requests == limit.Requests {
			return false
		}
		if limit.Scope == PerTool || r.Match.Identities == nil {
			return true
		}
		return slices.ContainsFunc(r.Match.Identities, func(identity string) bool { return !lacks(other.Match.Identities, identity) })
	}
	var other *rule
	if limit.Scope == PerIdentity {
		earlier := l.perIdentity[key]
		if i := slices.IndexFunc(earlier, shares); i >= 0 {
			other = earlier[i]
		}
		if len(earlier) < maxRivals {
			l.perIdentity[key] = append(earlier, r)
		}
	} else {
		other = l.partner(shares)
	}
	if other != nil {
		l.warn("shared_counter", key, fmt.Sprintf("shares the counter of its %s with %q, whose limit differs, so the calls of each use up the other's", key, other.Name),
			"Give them different windows or scopes, or the same number of requests.")
	}
}

// readOnly finds a rule for reading that also allows a tool which reads and writes.
func (l *linter) readOnly() {
	r, t := l.rule, l.rule.Match.Target
	if r.Effect != Allow || t == nil || l.mixedTools == nil {
		return
	}
	if !l.namesReadsAlone(t) {
		return
	}
	for _, tool := range l.mixedTools {
		if r.Match.holdsName(tool) && !l.writesAreCaught(tool) {
			l.warn("read_only_rule_writes", "match", fmt.Sprintf("is for reading, but also allows %q, which reads one target and writes another", tool),
				"Name the tools that only read in tool_names, or add a stricter rule for fs.write and fs.delete.")
			return
		}
	}
}

func (l *linter) namesReadsAlone(t *targetMatch) bool {
	if t.EndpointClasses != nil {
		changes := slices.Contains(t.EndpointClasses, intent.ClassFSWrite) || slices.Contains(t.EndpointClasses, intent.ClassFSDelete)
		return !changes && slices.Contains(t.EndpointClasses, intent.ClassFSRead)
	}
	other := func(operation string) bool { return l.classOf(intent.KindPath, operation) != intent.ClassFSRead }
	return t.DestinationOps != nil && !slices.ContainsFunc(t.DestinationOps, other)
}

// writesAreCaught reports whether another rule decides on a writing tool before the current one can allow it.
func (l *linter) writesAreCaught(tool string) bool {
	for other := range l.policy.rivals(tool) {
		wins := other.Priority < l.rule.Priority || other.Priority == l.rule.Priority && other.Effect != Allow
		if !wins || !other.Match.holdsName(tool) {
			continue
		}
		keys := l.shadows.keysOf(other)
		if len(keys) == 0 {
			return true
		}
		t := other.Match.Target
		if len(keys) == 1 && t != nil && (slices.Contains(t.EndpointClasses, intent.ClassFSWrite) || slices.Contains(t.DestinationOps, "write")) {
			return true
		}
	}
	return false
}

// provenance finds rules on where arguments came from, which a bare call does not say.
func (l *linter) provenance() {
	r := l.rule
	key := "dataflow"
	if r.Dataflow == nil {
		key = "provenance_sources"
		if r.Match.ProvenanceSources == nil || r.Effect == Allow {
			return
		}
	}
	mapped := func(tool string) bool {
		_, found := l.policy.toolEntry(tool)
		if found || !strings.Contains(tool, "*") {
			return found
		}
		for name := range l.policy.doc.Tools {
			if nameFits(tool, name) {
				return true
			}
		}
		return false
	}
	// A tool that is not mapped may be meant for intents that bring their provenance.
	severity := SeverityInfo
	if slices.ContainsFunc(r.Match.toolsOrAll(), mapped) {
		severity = SeverityWarning
	}
	l.add(severity, "no_provenance", "has "+key+", which never fires for a bare call, since that has no provenance",
		"Use after_tools or labels, unless the host gives arg_provenance.", key)
}

func (l *linter) sharedHistory() {
	if l.rule.Effect == Allow && l.rule.Match.AfterTools != nil {
		l.warn("after_tools_allows", "match", "allows a call after another tool, but callers that name no session share their identity's history, so one's call unlocks it for all",
			"Have the host name a session for every call, or make the rule require_approval.")
	}
}
