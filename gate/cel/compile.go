package cel

import (
	"fmt"
	"strings"
	"sync"

	celgo "cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/ext"

	"github.com/toolgate/toolgate/internal/condition"
	"github.com/toolgate/toolgate/internal/kleene"
)

// The environments are built on first use, so that a policy with no expression
// does not pay for them.
var (
	callEnv   = sync.OnceValues(newCallEnv)
	resultEnv = sync.OnceValues(newResultEnv)
)

func newCallEnv() (*celgo.Env, error) {
	object := celgo.MapType(celgo.StringType, celgo.DynType)
	history := celgo.MapType(celgo.StringType, celgo.ListType(object))
	return celgo.NewEnv(
		celgo.Variable("args", object),
		celgo.Variable("facts", object),
		celgo.Variable("tool", celgo.StringType),
		celgo.Variable("identity", celgo.StringType),
		celgo.Variable("session", celgo.StringType),
		celgo.Variable("server", celgo.StringType),
		celgo.Variable("now", celgo.TimestampType),
		celgo.Variable("labels", celgo.ListType(celgo.StringType)),
		celgo.Variable("succeeded", history),
		celgo.Variable("started", history),

		// The versions are fixed, since each function of a later one must first be
		// made strict and given a cost.
		celgo.OptionalTypes(celgo.OptionalTypesVersion(2)),
		ext.Strings(ext.StringsVersion(5)),
		ext.Lists(ext.ListsVersion(5)),
		ext.Sets(),
		ext.Math(),
		ext.Bindings(),
		ext.TwoVarComprehensions(),

		celgo.CrossTypeNumericComparisons(true),
		celgo.EnableErrorOnBadPresenceTest(true),
		celgo.DefaultUTCTimeZone(true),
		celgo.ASTValidators(celgo.ValidateDurationLiterals(), celgo.ValidateTimestampLiterals(), celgo.ValidateRegexLiterals()),
	)
}

func newResultEnv() (*celgo.Env, error) {
	env, err := callEnv()
	if err != nil {
		return nil, err
	}
	return env.Extend(celgo.Variable("result", celgo.DynType))
}

type compiler struct{ costLimit uint64 }

// Compile parses, checks and plans an expression.
func (c compiler) Compile(source string, scope condition.Scope) (_ condition.Program, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = &condition.Error{Message: fmt.Sprintf("the expression cannot be compiled: %v", cause)}
		}
	}()
	newEnv := callEnv
	if scope.Result {
		newEnv = resultEnv
	}
	env, err := newEnv()
	if err != nil {
		return nil, err
	}

	checked, issues := env.Compile(source)
	if issues.Err() != nil {
		return nil, firstIssue(source, issues)
	}
	output := checked.OutputType()
	if output.Kind() != types.BoolKind && output.Kind() != types.DynKind {
		return nil, &condition.Error{Message: fmt.Sprintf("the expression must be true or false, but its type is %s", output)}
	}
	reads, err := readsOf(checked.NativeRep(), scope)
	if err != nil {
		return nil, err
	}
	plan, err := env.Program(checked,
		celgo.CustomDecoratorV2(strictPlanner{env}.decorate),
		celgo.CostTracking(costs{}),
		celgo.CostLimit(c.costLimit),
	)
	if err != nil {
		return nil, &condition.Error{Message: err.Error()}
	}
	return &program{plan: plan, reads: reads, warnings: warningsOf(checked.NativeRep())}, nil
}

func firstIssue(source string, issues *celgo.Issues) error {
	issue := issues.Errors()[0]
	offset := max(issue.Location.Column(), 0)
	lines := strings.SplitAfter(source, "\n")
	for i := 0; i < issue.Location.Line()-1 && i < len(lines); i++ {
		offset += len([]rune(lines[i]))
	}
	message := strings.TrimSuffix(issue.Message, " (in container '')")
	if strings.HasPrefix(message, "undeclared reference") {
		message += "; the variables are args, tool, identity, session, server, now, facts, " +
			"succeeded, started and labels, and in a result's require, result"
	}
	return &condition.Error{Offset: offset, Message: message}
}

type program struct {
	plan     celgo.Program
	reads    condition.Reads
	warnings []condition.Warning
}

func (p *program) Reads() condition.Reads        { return p.reads }
func (p *program) Warnings() []condition.Warning { return p.warnings }

// Eval relies on cel-go to turn a panic, which is how the cost limit stops it, into an error.
func (p *program) Eval(in *condition.Input) kleene.Truth {
	value, _, err := p.plan.Eval(variablesOf(in))
	truth, isBool := value.(types.Bool)
	if err != nil || !isBool {
		return kleene.Unknown
	}
	return kleene.Of(bool(truth))
}
