package cel

import (
	"fmt"
	"math"
	"regexp"

	celgo "cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/functions"
	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/overloads"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/common/types/traits"
	"cel.dev/cel-go/interpreter"
)

// A comparison is a function of two values that pays as it goes.
type comparison func(m *meter, a, b ref.Val) ref.Val

// comparisons take the place of cel-go's own.
var comparisons = map[string]comparison{
	operators.Equals:    (*meter).equal,
	operators.NotEquals: (*meter).unequal,
	operators.In:        (*meter).in,
	"sets.contains":     (*meter).contains,
	"sets.equivalent":   (*meter).equivalent,
	"sets.intersects":   (*meter).intersects,
	"hasAll":            (*meter).contains,
	"hasOnly":           (*meter).within,
	"hasExactly":        (*meter).equivalent,
	"hasAny":            (*meter).intersects,
	overloads.Matches:   (*meter).matches,

	operators.Less:          ordering(func(sign types.Int) bool { return sign < 0 }),
	operators.LessEquals:    ordering(func(sign types.Int) bool { return sign <= 0 }),
	operators.Greater:       ordering(func(sign types.Int) bool { return sign > 0 }),
	operators.GreaterEquals: ordering(func(sign types.Int) bool { return sign >= 0 }),
}

// A strictPlanner replaces the steps of cel-go's plan that would not fail closed.
type strictPlanner struct{ env *celgo.Env }

func (p strictPlanner) decorate(step interpreter.InterpretableV2) (interpreter.InterpretableV2, error) {
	switch step := step.(type) {
	case interpreter.InterpretableCall:
		return p.decorateCall(step)
	case interpreter.InterpretableConstructor:
		if step.Type() == types.MapType {
			return &checkedStep{step, asLiteralMap}, nil
		}
	}
	return step, nil
}

func (p strictPlanner) decorateCall(call interpreter.InterpretableCall) (interpreter.InterpretableV2, error) {
	name := call.Function()
	if comparisons[name] != nil {
		compare, err := comparisonFor(call)
		return &comparisonStep{id: call.ID(), left: call.Args()[0], right: call.Args()[1], compare: compare}, err
	}
	if prices[name] != nil {
		function, err := p.function(name)
		return &pricedStep{id: call.ID(), operands: call.Args(), price: prices[name], function: function}, err
	}
	switch name {
	case operators.Add, operators.Subtract, operators.Multiply, operators.Divide, overloads.TypeConvertDouble, "math.sqrt":
		return &checkedStep{call, finite}, nil
	}
	return call, nil
}

// comparisonFor makes use of a literal operand.
func comparisonFor(call interpreter.InterpretableCall) (comparison, error) {
	left := literalOf(call.Args()[0])
	right := literalOf(call.Args()[1])
	withNull := left == types.NullValue || right == types.NullValue
	pattern, isText := right.(types.String)
	switch name := call.Function(); {
	case name == operators.Equals && withNull:
		return (*meter).sameNullness, nil
	case name == operators.NotEquals && withNull:
		return (*meter).otherNullness, nil
	case name == overloads.Matches && isText:
		return matcher(string(pattern))
	default:
		return comparisons[name], nil
	}
}

func literalOf(step interpreter.InterpretableV2) ref.Val {
	if literal, isLiteral := step.(interpreter.InterpretableConst); isLiteral {
		return literal.Value()
	}
	return nil
}

// function returns cel-go's own form of a function, which chooses among its overloads.
func (p strictPlanner) function(name string) (*functions.Overload, error) {
	bindings, err := p.env.Functions()[name].Bindings()
	if err != nil {
		return nil, err
	}
	for _, binding := range bindings {
		if binding.Operator == name {
			return binding, nil
		}
	}
	return nil, fmt.Errorf("the function %s is not available", name)
}

// matcher compiles a pattern. A match takes time in proportion to the text and to the compiled pattern.
func matcher(pattern string) (comparison, error) {
	size, err := types.RegexProgramSize(pattern)
	if err != nil {
		return nil, err
	}
	compiled, err := regexp.Compile(pattern)
	if err != nil {
		return nil, err
	}
	return func(m *meter, value, _ ref.Val) ref.Val {
		text, isText := value.(types.String)
		if !isText {
			return differentTypes()
		}
		m.spendProduct(1+textSteps(text), int64(size))
		return types.Bool(compiled.MatchString(string(text)))
	}, nil
}

// matches is for a pattern that is not a literal.
func (m *meter) matches(value, pattern ref.Val) ref.Val {
	text, isText := pattern.(types.String)
	if !isText {
		return differentTypes()
	}
	const mostRepeats = 1000 // in RE2, of any one part
	m.spendProduct(int64(len(text)), mostRepeats)
	match, err := matcher(string(text))
	if err != nil {
		return types.WrapErr(err)
	}
	return match(m, value, pattern)
}

// finite makes an error of a double that has overflowed, or is not a number.
func finite(v ref.Val) ref.Val {
	number, isDouble := v.(types.Double)
	if isDouble && (math.IsInf(float64(number), 0) || math.IsNaN(float64(number))) {
		return types.NewErr("the number is not finite")
	}
	return v
}

func asLiteralMap(v ref.Val) ref.Val {
	if written, isMap := v.(traits.Mapper); isMap {
		return literalMap{written}
	}
	return v
}

// A checkedStep passes a step's value through a function.
type checkedStep struct {
	interpreter.InterpretableV2
	check func(ref.Val) ref.Val
}

func (s *checkedStep) Eval(vars interpreter.Activation) ref.Val {
	return interpreter.EvalActivation(vars, s.Exec)
}

func (s *checkedStep) Exec(frame *interpreter.ExecutionFrame) ref.Val {
	return s.check(s.InterpretableV2.Exec(frame))
}

type comparisonStep struct {
	id          int64
	left, right interpreter.InterpretableV2
	compare     comparison
}

func (s *comparisonStep) ID() int64 { return s.id }

func (s *comparisonStep) Eval(vars interpreter.Activation) ref.Val {
	return interpreter.EvalActivation(vars, s.Exec)
}

func (s *comparisonStep) Exec(frame *interpreter.ExecutionFrame) ref.Val {
	left := s.left.Exec(frame)
	if types.IsError(left) {
		return left
	}
	right := s.right.Exec(frame)
	if types.IsError(right) {
		return right
	}
	m := meterOf(frame)
	answer := s.compare(&m, left, right)
	charge(frame, m)
	return answer
}

// A pricedStep calls one of cel-go's functions once it is paid for, and only on operands with no error inside.
type pricedStep struct {
	id       int64
	operands []interpreter.InterpretableV2
	price    price
	function *functions.Overload
}

func (s *pricedStep) ID() int64 { return s.id }

func (s *pricedStep) Eval(vars interpreter.Activation) ref.Val {
	return interpreter.EvalActivation(vars, s.Exec)
}

func (s *pricedStep) Exec(frame *interpreter.ExecutionFrame) ref.Val {
	operands := make([]ref.Val, len(s.operands))
	for i, operand := range s.operands {
		operands[i] = operand.Exec(frame)
	}
	m := meterOf(frame)
	before := m.left
	for _, operand := range operands {
		if !m.scan(operand) {
			charge(frame, m)
			return types.NewErr("an operand holds an error")
		}
	}
	s.price(&m, operands, before-m.left)
	charge(frame, m)

	f := s.function
	switch {
	case f.OperandTrait != 0 && !operands[0].Type().HasTrait(f.OperandTrait):
		return differentTypes()
	case len(operands) == 1 && f.Unary != nil:
		return f.Unary(operands[0])
	case len(operands) == 2 && f.Binary != nil:
		return f.Binary(operands[0], operands[1])
	}
	return f.Function(operands...)
}

// meterOf returns what an evaluation has left.
func meterOf(frame *interpreter.ExecutionFrame) meter {
	tracker := frame.CostTracker()
	return meter{left: (int64(*tracker.Limit) - int64(tracker.ActualCost())) * stepsPerCost}
}

// charge adds what a meter has spent to the evaluation's cost.
func charge(frame *interpreter.ExecutionFrame, m meter) {
	spent := meterOf(frame).left - m.left
	frame.CostTracker().EvalZeroArity(frame, 0, meteredCall{}, types.Int(spent))
}

type meteredCall struct{}

func (meteredCall) Function() string   { return meteredID }
func (meteredCall) OverloadID() string { return meteredID }
