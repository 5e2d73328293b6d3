package gate

import (
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/toolgate/toolgate/internal/condition"
	"github.com/toolgate/toolgate/internal/tidy"
)

// conditions warns of the expressions of a rule, and notes the labels that it waits for in vain.
func (l *linter) conditions(given []string) {
	r := l.rule
	l.expression(r.Match.when, "match", "when")
	for i, q := range r.Require {
		l.expression(q.program, "require", "["+strconv.Itoa(i)+"]")
	}
	l.resultExpressions(r.Result)
	for _, label := range r.Match.Labels {
		if !tidy.Has(given, label) {
			l.add(SeverityInfo, "label_not_given", fmt.Sprintf("reads the label %q, which no tool of this policy gives", label),
				"Add it to a tool's labels, unless another policy on the same store gives it.", "match", "labels")
		}
	}
}

func (l *linter) resultExpressions(s *resultSection) {
	if s == nil {
		return
	}
	for i, q := range s.Require {
		l.expression(q.program, "result", "require", "["+strconv.Itoa(i)+"]")
	}
}

func (l *linter) expression(program condition.Program, keys ...string) {
	if program == nil {
		return
	}
	subject := ""
	if l.rule == nil {
		subject = "a result's require "
	}
	for _, w := range program.Warnings() {
		l.add(SeverityWarning, w.Code, subject+w.Summary, w.Remediation, keys...)
	}
}

// toolConditions is conditions for what stands outside the rules. It returns the labels that tools and servers give.
func (l *linter) toolConditions() (given []string) {
	d := &l.policy.doc
	l.resultExpressions(d.Result)
	for _, name := range slices.Sorted(maps.Keys(d.Tools)) {
		l.resultExpressions(d.Tools[name].Result)
		given = append(given, d.Tools[name].Labels...)
	}
	for _, labels := range d.MCP.serverLabels() {
		given = append(given, labels...)
	}
	given = tidy.Set(given)
	if l.policy.readsLabels {
		return given // an expression may read any of them
	}
	var read []string
	for _, r := range d.Rules {
		read = append(read, r.Match.Labels...)
	}
	read = tidy.Set(read)
	for _, label := range given {
		if !tidy.Has(read, label) {
			l.add(SeverityInfo, "label_not_read", fmt.Sprintf("no rule of this policy reads the label %q", label),
				"Add it to a rule's match.labels, unless another policy on the same store reads it.")
		}
	}
	return given
}
