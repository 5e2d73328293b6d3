package gate

import (
	"cmp"
	"errors"
	"slices"

	"github.com/toolgate/toolgate/internal/condition"
	"github.com/toolgate/toolgate/internal/kleene"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/yamldoc"
)

// An Engine compiles a policy's expressions. Package gate/cel has the one there is,
// and the zero Engine refuses them.
type Engine = condition.Engine

// The reasons that expressions give.
const (
	// ReasonRequirementNotMet means that an entry of a rule's require is false.
	ReasonRequirementNotMet Reason = "requirement_not_met"
	// ReasonConditionNotEvaluable means that an expression is neither true nor false.
	ReasonConditionNotEvaluable Reason = "condition_not_evaluable"
)

var errNoEngine = errors.New("this is an expression, which the toolgate command reads, " +
	"and in Go, ParsePolicy and LoadPolicy of package gate/cel")

// Engine returns the one that the policy was read with.
func (p *Policy) Engine() Engine { return p.engine }

// A requirement is something that must be true of every call that its rule matches.
type requirement struct {
	// Expr is a CEL expression.
	Expr yamldoc.Code `yaml:"expr"`
	// Message is what the model is told if it is not true; the expression unless given.
	Message string `yaml:"message,omitempty" json:",omitempty"`
	// Otherwise is the verdict if it is not true: block unless given, or require_approval.
	Otherwise Verdict `yaml:"otherwise,omitempty"`

	program condition.Program
}

// compileExpression compiles and trims an expression. The tools must have been
// compiled. With seesResult it may name result.
func (p *Policy) compileExpression(source *yamldoc.Code, seesResult bool) (condition.Program, error) {
	written := string(*source)
	*source = tidy.Trim(*source)
	if *source == "" {
		return nil, errRequired
	}
	compiler := condition.CompilerOf(p.engine)
	if compiler == nil {
		return nil, errNoEngine
	}
	program, err := compiler.Compile(written, condition.Scope{Result: seesResult, CheckTool: p.doc.Tools.checkRemembered})
	if fault, ok := errors.AsType[*condition.Error](err); ok {
		return nil, yamldoc.Within(fault.Offset, fault)
	}
	if err != nil {
		return nil, err
	}
	if program.Reads().Labels {
		p.readsLabels = true
	}
	return program, nil
}

// compileConditions compiles the rules' expressions, in the order of the file.
func (p *Policy) compileConditions() error {
	for _, r := range p.doc.Rules {
		if err := r.compileConditions(p); err != nil {
			return at("rules", yamldoc.AtIndex(r.source, err))
		}
	}
	return p.compileResultConditions()
}

func (r *rule) compileConditions(p *Policy) (err error) {
	if r.Match.When != nil {
		r.Match.when, err = p.compileExpression(r.Match.When, false)
		if err != nil {
			return at("match", at("when", err))
		}
	}
	for i := range r.Require {
		if err := r.Require[i].compile(p); err != nil {
			return at("require", yamldoc.AtIndex(i, err))
		}
	}
	return nil
}

func (q *requirement) compile(p *Policy) (err error) {
	q.Message = tidy.Trim(q.Message)
	q.program, err = p.compileExpression(&q.Expr, false)
	return cmp.Or(at("expr", err), refusal("otherwise", &q.Otherwise, Block))
}

// judge reports a requirement that is not true.
func (q *requirement) judge(c *call, result *ruling) {
	truth, _ := c.evaluate(q.program)
	if truth == kleene.True {
		return
	}
	reason := ReasonRequirementNotMet
	if truth == kleene.Unknown {
		reason = ReasonConditionNotEvaluable
	}
	result.add(q.Otherwise, breach(CheckRule, reason, cmp.Or(q.Message, string(q.Expr))))
}

// whenHolds evaluates a match's expression.
func (m *match) whenHolds(c *call) kleene.Truth {
	truth, lacked := c.evaluate(m.when)
	if truth == kleene.Unknown && lacked {
		// Whether later rules are reached at all depends on this one.
		c.wantsNoMore = true
	}
	return truth
}

func unknownCondition(source yamldoc.Code) Finding {
	return Finding{
		Check:  CheckRule,
		Reason: ReasonConditionNotEvaluable,
		Detail: "the condition " + string(source) + " could not be evaluated: a value is missing, or has an unexpected type",
	}
}

// evaluate runs an expression on the call, and notes what it named that Facts lacks.
func (c *call) evaluate(program condition.Program) (truth kleene.Truth, lacked bool) {
	truth = program.Eval(c.variables())
	if c.wantsNoMore {
		return truth, false
	}
	reads := program.Reads()
	if reads.Facts && c.facts.Host == nil {
		c.wantsFacts = true
		lacked = true
	}
	if truth != kleene.Unknown {
		return truth, lacked // no history could change the answer
	}
	tools := reads.Started
	if c.context.SessionID != "" {
		tools = slices.Concat(tools, reads.Succeeded)
	}
	for _, tool := range tools {
		if _, known := c.facts.Calls[tool]; !known {
			c.wantsCalls = append(c.wantsCalls, tool)
			lacked = true
		}
	}
	return truth, lacked
}

// variables returns what expressions see of the call.
func (c *call) variables() *condition.Input {
	if c.input == nil {
		c.input = &condition.Input{
			Args:     c.action.ExactArgs(),
			Tool:     c.action.ToolName(),
			Identity: c.context.Identity,
			Session:  c.context.SessionID,
			Server:   c.facts.Server,
			Now:      c.facts.Now,
			Facts:    c.facts.Host,
			Labels:   c.labels(),
			Calls:    c.pastCalls(),
		}
	}
	return c.input
}
