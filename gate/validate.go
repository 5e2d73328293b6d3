package gate

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/internal/yamldoc"
)

// The parts of a policy are structs that normalise and check themselves in a
// compile method, with these helpers. Their yaml tags are the keys of the file.
// Their json tags are the names under which Gait hashes them, so the digest of
// a policy is simply the digest of its compiled document.

var errRequired = errors.New("a value is required")

func at(key string, err error) error { return yamldoc.At(key, err) }

func oneOf[S ~string](key string, value S, choices ...S) error {
	return at(key, wire.OneOf(value, choices...))
}

func notNegative[N int | int64](key string, n N) error {
	if n < 0 {
		return at(key, errors.New("the number must not be negative"))
	}
	return nil
}

func requiredText(key string, s *string) error {
	*s = tidy.Trim(*s)
	if *s == "" {
		return at(key, errRequired)
	}
	return nil
}

func trimSets(lists ...*[]string) {
	for _, list := range lists {
		*list = tidy.Set(*list)
	}
}

func lowerSets(lists ...*[]string) {
	for _, list := range lists {
		*list = tidy.LowerSet(*list)
	}
}

// enumSet makes a list a lower-case set, each of whose items must be a choice.
func enumSet[S ~string](key string, list *[]S, choices []S) error {
	for i, item := range *list {
		item = tidy.Lower(item)
		if item != "" && !slices.Contains(choices, item) {
			return at(key, yamldoc.AtIndex(i, wire.OneOf(item, choices...)))
		}
	}
	*list = tidy.LowerSet(*list)
	return nil
}

// refusal checks what a constraint does to a call that breaks it.
func refusal(key string, v *Verdict, unset Verdict) error {
	*v = cmp.Or(tidy.Lower(*v), unset)
	if *v == "" {
		return nil
	}
	return oneOf(key, *v, Block, RequireApproval)
}

// aliased merges a verdict that has two spellings into the first.
func aliased(key string, v *Verdict, aliasKey string, alias *Verdict, unset Verdict) error {
	main, other := tidy.Lower(*v), tidy.Lower(*alias)
	*v, *alias = cmp.Or(main, other, unset), ""
	switch {
	case *v == "":
		return at(key, errRequired)
	case main == "" && other != "":
		key = aliasKey
	case other != "" && other != main:
		return at(aliasKey, fmt.Errorf("this is another name for %s, and the two disagree", key))
	}
	return oneOf(key, *v, v.Values()...)
}

// block compiles an optional block, and drops it if nothing turns it on.
func block[T any](key string, p **T, compile func(*T) (on bool, err error)) error {
	return at(key, inline(p, compile))
}

// inline is block for keys that stand among their parent's.
func inline[T any](p **T, compile func(*T) (on bool, err error)) error {
	if *p == nil {
		return nil
	}
	on, err := compile(*p)
	if !on {
		*p = nil
	}
	return err
}

// lacks reports whether a list is set and does not hold the value.
func lacks[S ~string](set []S, value S) bool { return len(set) > 0 && !tidy.Has(set, value) }

// hasAll reports whether a set holds every wanted item.
func hasAll(set, wanted []string) bool {
	return !slices.ContainsFunc(wanted, func(item string) bool { return !tidy.Has(set, item) })
}
