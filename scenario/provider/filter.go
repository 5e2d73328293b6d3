package provider

import (
	"iter"
	"regexp/syntax"
	"slices"
	"strings"
	"sync"

	"github.com/theory/jsonpath"
	"github.com/theory/jsonpath/registry"
	"github.com/theory/jsonpath/spec"
)

// parser mends two of the library's functions. Both panic on a missing pattern,
// and match anchors "a|b" as "^a" or "b$", so "not_b" would match.
var parser = sync.OnceValue(func() *jsonpath.Parser {
	functions := registry.New()
	for _, name := range []string{"match", "search"} {
		stock := *functions.Get(name)
		*functions.Get(name) = *spec.Extension(name, stock.ReturnType(), stock.Validate, func(args []spec.PathValue) spec.PathValue {
			given := spec.ValueFrom(args[1])
			if given == nil {
				return spec.LogicalFalse
			}
			pattern, isText := given.Value().(string)
			if _, err := syntax.Parse(pattern, syntax.Perl); err != nil || !isText {
				return spec.LogicalFalse
			}
			return stock.Evaluate([]spec.PathValue{args[0], spec.Value("(?:" + pattern + ")")})
		})
	}
	return jsonpath.NewParser(jsonpath.WithRegistry(functions))
})

// unquoted yields the bytes of a valid path that are outside its strings.
func unquoted(path string) iter.Seq2[int, byte] {
	return func(yield func(int, byte) bool) {
		var quote byte
		for i := 0; i < len(path); i++ {
			switch c := path[i]; {
			case c == '\\':
				i++
			case quote != 0:
				if c == quote {
					quote = 0
				}
			case c == '"' || c == '\'':
				quote = c
			case !yield(i, c):
				return
			}
		}
	}
}

// mirrored turns each a > b of a valid path into b < a. The library takes > for
// "neither < nor ==", which holds for any two different booleans, arrays or objects.
func mirrored(path string) string {
	type expression struct{ start, operator int }
	out, open := []byte(path), []expression{{}}
	for i, c := range unquoted(path) {
		switch e := &open[len(open)-1]; c {
		case '[', '(':
			open = append(open, expression{start: i + 1})
		case '>':
			e.operator = i
		case ']', ')', '?', '&', '|', ',':
			if e.operator > 0 {
				right := e.operator + 1
				if out[right] == '=' {
					right++
				}
				copy(out[e.start:i], slices.Concat(out[right:i], []byte{'<'}, out[e.operator+1:right], out[e.start:e.operator]))
			}
			if *e = (expression{start: i + 1}); c == ']' || c == ')' {
				open = open[:max(len(open)-1, 1)]
			}
		}
	}
	return string(out)
}

// filtersAreBounded looks at a valid path. The library evaluates a filter on one
// node in one piece, and unions, descents and filters within it multiply each
// other's cost.
func filtersAreBounded(path string) bool {
	var open []byte                         // brackets and parentheses
	filtering, nested, inner := false, 0, 0 // inner is the depth of the further filter, while it is open
	for i, c := range unquoted(path) {
		switch {
		case c == '[' || c == '(':
			open = append(open, c)
		case (c == ']' || c == ')') && len(open) > 0:
			if open = open[:len(open)-1]; len(open) < inner {
				inner = 0
			}
			if len(open) == 0 {
				filtering, nested = false, 0
			}
		case c == '?' && len(open) == 1:
			filtering = true
		case c == ',' && len(open) > 1 && open[len(open)-1] == '[', c == '$' && inner > 0:
			return false
		case c == '?':
			nested, inner = nested+1, len(open)
		case filtering && strings.HasPrefix(path[i:], ".."):
			nested++
		}
		if nested > 1 {
			return false
		}
	}
	return true
}
