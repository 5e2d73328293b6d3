package runpack

import (
	"cmp"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/relationship"
)

// ordered meets the contract's demands on a producer. Unlike
// relationship.Normalize it drops nothing but repeats: these are another
// program's records, and may use kinds that this version does not know.
func ordered(e *relationship.Envelope) *relationship.Envelope {
	if e == nil {
		return nil
	}
	out := *e
	out.EntityRefs, out.Edges = sortedSet(e.EntityRefs, compareRefs), sortedSet(e.Edges, compareEdges)
	if e.PolicyRef != nil {
		policy := *e.PolicyRef
		policy.PolicyDigest = tidy.Lower(policy.PolicyDigest)
		out.PolicyRef = &policy
	}
	return &out
}

// sortedSet copies items only if it must change them.
func sortedSet[T comparable](items []T, compare func(a, b T) int) []T {
	for i := 1; i < len(items); i++ {
		if compare(items[i-1], items[i]) >= 0 {
			return slices.Compact(slices.SortedFunc(slices.Values(items), compare))
		}
	}
	return items
}

func compareRefs(a, b relationship.Ref) int {
	return cmp.Or(cmp.Compare(a.Kind, b.Kind), strings.Compare(a.ID, b.ID))
}

func compareEdges(a, b relationship.Edge) int {
	return cmp.Or(cmp.Compare(a.Kind, b.Kind), compareRefs(a.From, b.From), compareRefs(a.To, b.To))
}
