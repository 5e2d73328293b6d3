package cel

import (
	"fmt"
	"slices"
	"strings"

	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/overloads"
	"cel.dev/cel-go/common/types"

	"github.com/toolgate/toolgate/internal/condition"
)

// warningsOf says what in a checked expression is probably a mistake.
func warningsOf(tree *ast.AST) []condition.Warning {
	var warnings []condition.Warning
	for _, call := range ast.MatchDescendants(ast.NavigateAST(tree), ast.KindMatcher(ast.CallKind)) {
		switch call.AsCall().FunctionName() {
		case operators.Equals, operators.NotEquals, operators.In, overloads.StartsWith, overloads.EndsWith, overloads.Contains:
			warnings = append(warnings, capitalsIn(call.Children())...)
		case operators.Add, operators.Subtract, operators.Multiply, operators.Divide:
			warnings = append(warnings, mixedArithmetic(call.Children())...)
		}
	}
	return slices.Compact(warnings)
}

// capitalsIn warns of text with capitals that is compared with what never has any.
func capitalsIn(operands []ast.NavigableExpr) []condition.Warning {
	var variable string
	var literals []ast.NavigableExpr
	for _, operand := range operands {
		name := variableOf(operand)
		switch {
		case name == "tool" || name == "labels":
			variable = name
		case operand.Kind() == ast.ListKind:
			literals = append(literals, operand.Children()...)
		default:
			literals = append(literals, operand)
		}
	}
	if variable == "" {
		return nil
	}
	var warnings []condition.Warning
	for _, literal := range literals {
		text, _ := stringLiteral(literal)
		if text != strings.ToLower(text) {
			warnings = append(warnings, condition.Warning{
				Code:        "expression_capitals",
				Summary:     fmt.Sprintf("compares %q with %s, which is always in lower case", text, variable),
				Remediation: fmt.Sprintf("Write %q.", strings.ToLower(text)),
			})
		}
	}
	return warnings
}

// mixedArithmetic warns of a double and a JSON value, which is an int whenever it is whole.
func mixedArithmetic(operands []ast.NavigableExpr) []condition.Warning {
	has := func(kind types.Kind) bool {
		return slices.ContainsFunc(operands, func(e ast.NavigableExpr) bool { return e.Type().Kind() == kind })
	}
	if !has(types.DoubleKind) || !has(types.DynKind) {
		return nil
	}
	return []condition.Warning{{
		Code:        "expression_mixed_arithmetic",
		Summary:     "does arithmetic on a double and a JSON value, which cannot be evaluated when that value is a whole number",
		Remediation: "Convert the value first, as in double(args.amount) * 1.2.",
	}}
}
