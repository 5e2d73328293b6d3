package gate

import (
	"bytes"
	"cmp"
	"errors"
	"iter"
	"maps"
	"slices"

	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/condition"
	"github.com/toolgate/toolgate/internal/jsonptr"
	"github.com/toolgate/toolgate/internal/redact"
	"github.com/toolgate/toolgate/internal/results"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/yamldoc"
)

// ReasonResultNotCheckable means that a rule or a tool has a result section, and
// the Guard would never see the result.
const ReasonResultNotCheckable Reason = "result_not_checkable"

// CheckResult is the Guard's check that it can apply the rules on a result.
const CheckResult Check = "result"

// A resultSection applies to what a tool returns, before the model sees it.
type resultSection struct {
	// Redact says what is taken out of it.
	Redact *redaction `yaml:"redact,omitempty" json:",omitzero"`
	// Require lists what must be true of it, or else it is withheld.
	Require []resultRequirement `yaml:"require,omitempty" json:",omitempty"`

	toolKey string // as the file spells it, for a section under tools
}

// A resultRequirement is something that must be true of a result.
type resultRequirement struct {
	// Expr is a CEL expression, which also sees result as the tool gave it.
	Expr yamldoc.Code `yaml:"expr"`
	// Message is what the model is told if it is not true; the expression unless given.
	Message string `yaml:"message,omitempty" json:",omitempty"`

	program condition.Program
}

// A redaction says what becomes [REDACTED].
type redaction struct {
	// Keys are names of members, in any letter case and at any depth.
	Keys []string `yaml:"keys,omitempty" json:",omitempty"`
	// Pointers are JSON Pointers into the result, in which * is every item or member.
	Pointers []string `yaml:"pointers,omitempty" json:",omitempty"`
	// Patterns are RE2 expressions, for any string and for the tool's error.
	Patterns []string `yaml:"patterns,omitempty" json:",omitempty"`
	// Secrets finds private keys, JWTs, passwords in URLs and well-known tokens.
	Secrets bool `yaml:"secrets,omitempty" json:",omitzero"`

	redactor *redact.Redactor
}

func (s *resultSection) compile() (on bool, err error) {
	err = block("redact", &s.Redact, (*redaction).compile)
	return s.Redact != nil || len(s.Require) > 0, err
}

// compileResultConditions compiles the expressions of every result section.
func (p *Policy) compileResultConditions() error {
	if err := p.doc.Result.compileConditions(p); err != nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(p.doc.Tools)) {
		section := p.doc.Tools[name].Result
		if err := section.compileConditions(p); err != nil {
			return at("tools", at(section.toolKey, err))
		}
	}
	for _, r := range p.doc.Rules {
		if err := r.Result.compileConditions(p); err != nil {
			return at("rules", yamldoc.AtIndex(r.source, err))
		}
	}
	return nil
}

func (s *resultSection) compileConditions(p *Policy) (err error) {
	if s == nil {
		return nil
	}
	for i := range s.Require {
		q := &s.Require[i]
		q.Message = tidy.Trim(q.Message)
		q.program, err = p.compileExpression(&q.Expr, true)
		if err != nil {
			return at("result", at("require", yamldoc.AtIndex(i, at("expr", err))))
		}
	}
	return nil
}

func (r *redaction) compile() (on bool, err error) {
	err = cmp.Or(
		eachItem("keys", r.Keys, checkNotBlank),
		eachItem("pointers", r.Pointers, checkPointer),
		eachItem("patterns", r.Patterns, checkPattern),
	)
	if err != nil {
		return false, err
	}
	r.Keys = tidy.LowerSet(r.Keys)
	r.Pointers = tidy.Set(r.Pointers)
	slices.Sort(r.Patterns) // not trimmed, since space counts in a pattern
	r.Patterns = slices.Compact(r.Patterns)
	r.redactor, err = redact.Compile(redact.Rules{Keys: r.Keys, Pointers: r.Pointers, Patterns: r.Patterns, Secrets: r.Secrets})
	return r.Secrets || len(r.Keys)+len(r.Pointers)+len(r.Patterns) > 0, err
}

// eachItem checks the items of a list, while they still have their places in the file.
func eachItem(key string, list []string, check func(string) error) error {
	for i, item := range list {
		if err := check(item); err != nil {
			return at(key, yamldoc.AtIndex(i, err))
		}
	}
	return nil
}

func checkNotBlank(text string) error {
	if tidy.Trim(text) == "" {
		return errRequired
	}
	return nil
}

func checkPointer(text string) error {
	_, err := jsonptr.Parse(tidy.Trim(text))
	return cmp.Or(checkNotBlank(text), err)
}

func checkPattern(text string) error {
	if text == "" {
		return errors.New("an empty pattern redacts nothing")
	}
	_, err := redact.Compile(redact.Rules{Patterns: []string{text}})
	return err
}

// hasResultSections reports whether any call can have rules on its result.
func (d *document) hasResultSections() bool {
	for _, entry := range d.Tools {
		if entry.Result != nil {
			return true
		}
	}
	return d.Result != nil || slices.ContainsFunc(d.Rules, func(r *rule) bool { return r.Result != nil })
}

// resultRules joins the sections of the policy, of the call's tools and of the
// matched rules. It returns nil if there are none.
func (r *reading) resultRules(matched []MatchedRule) *results.Rules {
	var sections []*resultSection
	add := func(s *resultSection) {
		if s != nil && !slices.Contains(sections, s) {
			sections = append(sections, s)
		}
	}
	for _, action := range actionsByStep(r.in) {
		for entry := range r.policy.entriesFitting(action.ToolName()) {
			add(entry.Result)
		}
	}
	for _, m := range matched {
		add(m.rule.Result)
	}
	specific := sections != nil
	add(r.policy.doc.Result)
	if sections == nil {
		return nil
	}

	rules := &results.Rules{Specific: specific}
	for _, s := range sections {
		if s.Redact != nil {
			rules.Redactor = redact.Join(rules.Redactor, s.Redact.redactor)
		}
		for _, q := range s.Require {
			rules.Require = append(rules.Require, results.Requirement{Expr: string(q.Expr), Message: q.Message, Program: q.program})
		}
	}
	return rules
}

// resultInput returns what the requirements on a result will see, and asks in needs
// for what Facts lacks of that. It holds only what they name, since it may be stored.
func (r *reading) resultInput(require []results.Requirement, needs *Needs) *condition.Input {
	c := r.call(r.in.Call(), 0)
	input := *c.variables()
	input.Args = nil
	input.Facts = nil
	input.Calls = map[string][]PastCall{}
	for _, q := range require {
		reads := q.Program.Reads()
		if reads.Facts {
			input.Facts = bytes.Clone(r.facts.Host)
			needs.Facts = needs.Facts || r.facts.Host == nil
		}
		for _, tool := range slices.Concat(reads.Started, reads.Succeeded) {
			if calls, known := r.facts.Calls[tool]; known {
				input.Calls[tool] = calls
			} else {
				needs.Calls = tidy.Set(append(needs.Calls, tool))
			}
		}
	}
	return &input
}

// actionsByStep returns an intent's actions by the numbers that [MatchedRule] gives
// them: the call, or what carries a script, and then the script's steps.
func actionsByStep(in *intent.Normalized) []*intent.Action {
	return append([]*intent.Action{cmp.Or(in.Carrier(), in.Call())}, in.Steps()...)
}

// entriesFitting yields every tools entry that fits a name, and not only the best.
// An entry for one tool must not free it from what a pattern keeps from the model.
func (p *Policy) entriesFitting(tool string) iter.Seq[toolEntry] {
	return func(yield func(toolEntry) bool) {
		name := tidy.Lower(tool)
		if entry, ok := p.doc.Tools[name]; ok && !yield(entry) {
			return
		}
		for _, pattern := range p.toolPatterns {
			if nameFits(pattern, name) && !yield(p.doc.Tools[pattern]) {
				return
			}
		}
	}
}
