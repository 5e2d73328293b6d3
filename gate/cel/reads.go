package cel

import (
	"fmt"
	"strings"

	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/types"

	"github.com/toolgate/toolgate/internal/condition"
	"github.com/toolgate/toolgate/internal/tidy"
)

// readsOf finds what an expression names of the arguments, the facts and the session.
func readsOf(tree *ast.AST, scope condition.Scope) (condition.Reads, error) {
	var reads condition.Reads
	for _, ident := range ast.MatchDescendants(ast.NavigateAST(tree), ast.KindMatcher(ast.IdentKind)) {
		variable := variableOf(ident)
		switch variable {
		case "args":
			reads.Args = true
		case "facts":
			reads.Facts = true
		case "labels":
			reads.Labels = true
		case "succeeded", "started":
			tool, err := toolAfter(ident, scope)
			if err != nil {
				place, _ := tree.SourceInfo().GetOffsetRange(ident.ID())
				return condition.Reads{}, &condition.Error{Offset: int(place.Start), Message: err.Error()}
			}
			if variable == "started" {
				reads.Started = append(reads.Started, tool)
			} else {
				reads.Succeeded = append(reads.Succeeded, tool)
			}
		}
	}
	reads.Started = tidy.LowerSet(reads.Started)
	reads.Succeeded = tidy.LowerSet(reads.Succeeded)
	return reads, nil
}

// variableOf returns the name of the policy's variable that e is, or "" if it is
// something else, such as a name that a macro has bound.
func variableOf(e ast.NavigableExpr) string {
	if e.Kind() != ast.IdentKind {
		return ""
	}
	name, isGlobal := strings.CutPrefix(e.AsIdent(), ".")
	if isGlobal {
		return name
	}
	for child := e; ; {
		parent, found := child.Parent()
		if !found {
			return name
		}
		if parent.Kind() == ast.ComprehensionKind && binds(parent.AsComprehension(), name, child.ID()) {
			return ""
		}
		child = parent
	}
}

// binds reports whether a loop gives a name a meaning of its own in one of its parts.
func binds(loop ast.ComprehensionExpr, name string, part int64) bool {
	switch part {
	case loop.IterRange().ID(), loop.AccuInit().ID():
		return false
	case loop.Result().ID():
		return name == loop.AccuVar()
	}
	return name == loop.AccuVar() || name == loop.IterVar() || name == loop.IterVar2()
}

// toolAfter returns the tool's name that follows succeeded or started.
func toolAfter(ident ast.NavigableExpr, scope condition.Scope) (string, error) {
	tool, found := literalKey(ident)
	if !found {
		return "", fmt.Errorf(`%[1]s needs a tool's name, as in size(%[1]s.get_order) > 0 or size(%[1]s["orders.get"]) > 0`, ident.AsIdent())
	}
	if scope.CheckTool == nil {
		return tool, nil
	}
	return tool, scope.CheckTool(tool)
}

func literalKey(ident ast.NavigableExpr) (string, bool) {
	parent, found := ident.Parent()
	if !found {
		return "", false
	}
	if parent.Kind() == ast.SelectKind {
		// has() would be true of a tool that never ran.
		return parent.AsSelect().FieldName(), !parent.AsSelect().IsTestOnly()
	}
	if parent.Kind() != ast.CallKind || parent.AsCall().FunctionName() != operators.Index {
		return "", false
	}
	return stringLiteral(parent.AsCall().Args()[1])
}

func stringLiteral(e ast.Expr) (string, bool) {
	if e.Kind() != ast.LiteralKind {
		return "", false
	}
	text, isString := e.AsLiteral().(types.String)
	return string(text), isString
}
