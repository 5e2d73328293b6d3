package gate

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/kleene"
	"github.com/toolgate/toolgate/internal/yamldoc"
)

// A Severity says how likely a [Lint] is to be a mistake.
type Severity string

// The severities.
const (
	SeverityWarning Severity = "warning"
	SeverityInfo    Severity = "info"
)

// A LintCode is a stable name for a kind of [Lint].
type LintCode string

// A Lint is something in a valid policy that its author may not have meant.
type Lint struct {
	// Code names the kind, such as "policy.rule_shadowed".
	Code LintCode `json:"code"`
	// Severity says how likely it is to be a mistake.
	Severity Severity `json:"severity"`
	// Summary says what is wrong, and Remediation what to do.
	Summary     string `json:"summary"`
	Remediation string `json:"remediation,omitempty"`
	// Rule and Line say where, unless it is about the whole policy.
	Rule string `json:"rule,omitempty"`
	Line int    `json:"line,omitzero"`
}

// Lint is [ParseOptions.Parse] that also says what in the policy is probably a mistake.
func (o ParseOptions) Lint(data []byte) (*Policy, []Lint, error) {
	p, source, err := o.parse(data)
	if err != nil {
		return nil, nil, err
	}
	l := &linter{
		policy:            p,
		source:            source,
		shadows:           newShadows(p),
		matchedOperations: map[string]bool{},
		classes:           map[intent.Target]intent.EndpointClass{},
		perIdentity:       map[string][]*rule{},
	}
	l.whole()
	l.unusedBudgets()
	l.sections()
	labels := l.toolConditions()
	for _, r := range slices.SortedFunc(slices.Values(p.doc.Rules), func(a, b *rule) int { return a.source - b.source }) {
		l.rule = r
		l.emptyLists()
		if why := r.Match.impossible(); why != "" {
			l.warn("rule_never_matches", "match", "can never match: "+why, "Correct the match, or delete the rule.")
		} else {
			l.shadowed()
		}
		l.outranked()
		l.targets()
		l.freeze()
		l.lists()
		l.words()
		l.switchedOff()
		l.tiedAllowlists()
		l.sharedCounters()
		l.readOnly()
		l.provenance()
		l.sharedHistory()
		l.conditions(labels)
	}
	return p, l.found, nil
}

type linter struct {
	policy *Policy
	source *yamldoc.Document
	rule   *rule
	found  []Lint

	shadows           *shadows
	matchedOperations map[string]bool // those that some rule lists
	classes           map[intent.Target]intent.EndpointClass
	mixedTools        []string           // those that read one target and write another
	perIdentity       map[string][]*rule // the rules so far with a limit of that scope, by its key
	patternPairs      int                // compared so far
}

func (l *linter) path(keys ...string) []string {
	return append([]string{"rules", "[" + strconv.Itoa(l.rule.source) + "]"}, keys...)
}

func (l *linter) add(severity Severity, code, summary, remediation string, keys ...string) {
	lint := Lint{Code: LintCode("policy." + code), Severity: severity, Summary: summary, Remediation: remediation}
	if l.rule != nil {
		lint.Rule = l.rule.Name
		lint.Summary = fmt.Sprintf("rule %q %s", l.rule.Name, summary)
		lint.Line = l.source.Locate(&yamldoc.Error{Path: l.path(keys...)}).Line
	} else if len(keys) > 0 && keys[0] != "" {
		lint.Line = l.source.Locate(&yamldoc.Error{Path: keys}).Line
	}
	l.found = append(l.found, lint)
}

func (l *linter) warn(code, key, summary, remediation string) {
	l.add(SeverityWarning, code, summary, remediation, key)
}

func (l *linter) whole() {
	d := &l.policy.doc
	if len(d.Rules) == 0 {
		l.warn("no_rules", "", "the policy has no rules", "Add a rule for each tool that should be allowed.")
	}
	if d.DefaultVerdict == Allow {
		l.warn("default_allow", "", "a call that no rule matches is allowed, even a destructive one", "Set default_verdict to block or require_approval.")
	}
	if !slices.ContainsFunc(d.Rules, func(r *rule) bool { return r.Effect != Allow }) {
		l.warn("no_non_allow_rules", "", "no rule blocks a call or asks for approval", "Name the tools that must not run unasked.")
	}
}

// shadowed finds a rule that others overrule for all its tools, and one that a
// milder rule hides for a tool which it names.
func (l *linter) shadowed() {
	const instead = "Give it a lower priority number, or narrow the other rule."
	r := l.rule
	var by, milder *rule
	var milderFor string
	decides := false
	for _, tool := range r.Match.toolsOrAll() {
		rival := l.shadows.of(r, tool)
		if rival == nil {
			decides = true
			continue
		}
		by = rival
		if r.Effect.Stricter(rival.Effect) {
			milder = rival
			milderFor = tool
		}
	}
	if !decides {
		l.warn("rule_shadowed", "match", fmt.Sprintf("never decides: %q matches whenever it does, and wins", by.Name), instead)
	} else if milder != nil {
		l.warn("rule_shadowed", "match", fmt.Sprintf("never decides on %q: the milder %q matches whenever it does, and wins", milderFor, milder.Name), instead)
	}
}

func (l *linter) emptyLists() {
	for _, section := range [][]string{nil, {"match"}, {"endpoint"}, {"dataflow"}, {"freeze_window"}, {"sandbox"}, {"result"}, {"result", "redact"}} {
		for _, key := range l.source.EmptyLists(l.path(section...)...) {
			if key != "reason_codes" && key != "violations" {
				l.add(SeverityWarning, "empty_list", "has an empty "+key+", which restricts nothing", "Fill the list, or delete the key.", append(section, key)...)
			}
		}
	}
}

func (l *linter) targets() {
	r, m := l.rule, &l.rule.Match
	byTarget := m.namesTargets()
	hasLists := r.Endpoint != nil && r.Endpoint.hasLists()
	if r.Effect == Allow && byTarget && (r.Endpoint == nil || r.Endpoint.PathAllowlist == nil && r.Endpoint.DomainAllowlist == nil) {
		l.warn("allow_any_target", "match", "allows a call when any one target fits, whatever its other targets are",
			"Add an endpoint allowlist, which checks every target.")
	}
	if !byTarget && !hasLists {
		return
	}
	// A policy with no tools section may be meant for intents that bring their targets.
	severity := SeverityWarning
	if len(l.policy.doc.Tools) == 0 {
		severity = SeverityInfo
	}
	for _, name := range slices.Concat(m.ToolNames, m.ToolPatterns) {
		entry, _ := l.policy.toolEntry(name)
		covered := entry.Targets != nil || name == "resources/read" // whose target is its URI
		for key, entry := range l.policy.doc.Tools {
			if covered || m.ToolPatterns == nil {
				break
			}
			covered = entry.Targets != nil && nameFits(name, key)
		}
		if !covered {
			l.add(severity, "tool_unmapped", fmt.Sprintf("judges the targets of %q, but no tools entry gives a bare call of it any", name),
				"Map its arguments under tools, unless the host supplies the targets.", "match")
		}
	}
}

func (l *linter) freeze() {
	f := l.rule.FreezeWindow
	if f != nil && (f.badZone || slices.ContainsFunc(f.Windows, func(w freezeWindow) bool { return !w.valid })) {
		l.warn("freeze_invalid", "freeze_window", "has a freeze with an unknown time zone or an unreadable window, which blocks its calls",
			"Use an IANA zone, and times such as 2026-12-24T00:00:00 with the start before the end.")
	}
}

// impossible says why no call can fit a match, or returns "".
func (m *match) impossible() string {
	switch d := m.Delegation; {
	case noneKnown(m.TargetKinds, intent.KindOther.Values()), m.Target != nil && noneKnown(m.Target.DestinationKinds, intent.KindOther.Values()):
		return "it lists no kind of target that exists"
	case noneKnown(m.ProvenanceSources, intent.SourceUser.Values()):
		return "it lists no provenance source that exists"
	case d != nil && d.MaxDelegationDepth != nil && *d.MaxDelegationDepth == 0 && d.AllowedDelegatorIdentities != nil:
		return "a chain of depth 0 has no delegator"
	case m.ToolPatterns == nil && m.ToolNames != nil && !slices.ContainsFunc(m.ToolNames, func(name string) bool { return !strings.Contains(name, "*") }):
		return "tool_names takes no patterns; use tool_patterns"
	}
	for _, t := range m.argTests {
		if t.impossible() {
			return "no value of " + t.text + " satisfies all its operators"
		}
	}
	return ""
}

func noneKnown[S ~string](listed, known []S) bool {
	return listed != nil && !slices.ContainsFunc(listed, func(s S) bool { return slices.Contains(known, s) })
}

func (t *argTest) impossible() bool {
	if t.Exists != nil && !*t.Exists {
		return len(t.operators) > 1
	}
	candidates := t.InSet
	if t.Equals != "" {
		candidates = []yamldoc.Literal{t.Equals}
	}
	if candidates != nil {
		return !slices.ContainsFunc(candidates, func(v yamldoc.Literal) bool { return t.holds(&argument{value: []byte(v)}) == kleene.True })
	}
	for _, low := range t.bounds {
		for _, high := range t.bounds {
			if low.side > high.side && (!low.admits(high.limit) || !high.admits(low.limit)) {
				return true
			}
		}
	}
	return t.bounds != nil && (t.Matches != nil || t.readsShell())
}
