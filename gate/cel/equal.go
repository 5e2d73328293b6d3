package cel

import (
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/common/types/traits"
)

// Plain CEL says that values of different types are unequal, which would let
// ["cn"] past country != "cn", and it passes over an error inside a container.
// These comparisons give an error in both cases.

func differentTypes() ref.Val { return types.NewErr("the values are of different types") }

// sameType reports whether two values are of one JSON type.
func sameType(a, b ref.Val) bool {
	return a.Type() == b.Type() || isNumber(a) && isNumber(b)
}

func isNumber(v ref.Val) bool {
	switch v.(type) {
	case types.Int, types.Uint, types.Double:
		return true
	}
	return false
}

// both joins two answers that are both needed, so an error outweighs false.
func both(a, b ref.Val) ref.Val {
	if types.IsError(a) || b == types.True {
		return a
	}
	return b
}

func not(v ref.Val) ref.Val {
	if truth, isBool := v.(types.Bool); isBool {
		return !truth
	}
	return v
}

func (m *meter) equal(a, b ref.Val) ref.Val {
	m.spend(1 + min(textSteps(a), textSteps(b)))
	if types.IsError(a) || types.IsError(b) || !sameType(a, b) {
		return differentTypes()
	}
	switch left := a.(type) {
	case traits.Lister:
		return m.equalLists(left, b.(traits.Lister))
	case traits.Mapper:
		right := b.(traits.Mapper)
		m.spend(unreadSteps(left) + unreadSteps(right))
		return m.equalMaps(left, right)
	case *types.Optional:
		right := b.(*types.Optional)
		if left.HasValue() && right.HasValue() {
			return m.equal(left.GetValue(), right.GetValue())
		}
	}
	same := a.Equal(b)
	if same == types.True && roundedAway(a, b) != 0 {
		return types.False
	}
	return same
}

func (m *meter) equalLists(a, b traits.Lister) ref.Val {
	if a.Size() != b.Size() {
		return types.False
	}
	var all ref.Val = types.True
	for i := range types.Int(sizeOf(a)) {
		m.spend(stepsPerItem)
		all = both(all, m.equal(a.Get(i), b.Get(i)))
	}
	return all
}

func (m *meter) equalMaps(a, b traits.Mapper) ref.Val {
	if types.IsError(a.Size()) || types.IsError(b.Size()) {
		return notJSON()
	}
	if a.Size() != b.Size() {
		return types.False
	}
	var all ref.Val = types.True
	for keys := a.Iterator(); keys.HasNext() == types.True; {
		key := keys.Next()
		present := m.in(key, b)
		all = both(all, present)
		if present == types.True {
			all = both(all, m.equal(a.Get(key), b.Get(key)))
		}
	}
	// A key that only b has may be a twin of one of a's.
	for keys := b.Iterator(); all == types.False && keys.HasNext() == types.True; {
		all = both(all, m.in(keys.Next(), a))
	}
	return all
}

func (m *meter) in(value, container ref.Val) ref.Val {
	m.spend(stepsPerItem + textSteps(value))
	if types.IsError(value) {
		return value
	}
	switch c := container.(type) {
	case *object:
		return c.Contains(value)
	case traits.Mapper:
		m.spend(sizeOf(c))
		if lacksKeyType(c, value) {
			return differentTypes()
		}
		return c.Contains(value)
	case traits.Lister:
		return m.inList(value, c)
	}
	return differentTypes()
}

func (m *meter) inList(value ref.Val, list traits.Lister) ref.Val {
	var answer ref.Val = types.False
	hasType := false
	for i := range types.Int(sizeOf(list)) {
		m.spend(1)
		item := list.Get(i)
		if !types.IsError(item) && !sameType(value, item) {
			continue
		}
		hasType = true
		same := m.equal(value, item)
		if same == types.True {
			return same
		}
		answer = both(answer, same)
	}
	if !hasType && sizeOf(list) > 0 {
		return differentTypes()
	}
	return answer
}

// lacksKeyType reports whether a map has keys, and none of the type of key.
func lacksKeyType(container traits.Mapper, key ref.Val) bool {
	for keys := container.Iterator(); keys.HasNext() == types.True; {
		if sameType(key, keys.Next()) {
			return false
		}
	}
	return sizeOf(container) > 0
}

// contains reports whether a list has every item of another.
func (m *meter) contains(list, wanted ref.Val) ref.Val {
	container, isList := list.(traits.Lister)
	items, alsoList := wanted.(traits.Lister)
	if !isList || !alsoList {
		return differentTypes()
	}
	var all ref.Val = types.True
	for i := range types.Int(sizeOf(items)) {
		all = both(all, m.in(items.Get(i), container))
	}
	return all
}

func (m *meter) within(items, list ref.Val) ref.Val { return m.contains(list, items) }

func (m *meter) equivalent(a, b ref.Val) ref.Val { return both(m.contains(a, b), m.contains(b, a)) }

// intersects looks from both sides, so that the order of its operands hides no item of the wrong type.
func (m *meter) intersects(a, b ref.Val) ref.Val {
	found := m.anyIn(a, b)
	if found != types.False {
		return found
	}
	return m.anyIn(b, a)
}

func (m *meter) anyIn(wanted, list ref.Val) ref.Val {
	container, isList := list.(traits.Lister)
	items, alsoList := wanted.(traits.Lister)
	if !isList || !alsoList {
		return differentTypes()
	}
	var answer ref.Val = types.False
	for i := range types.Int(sizeOf(items)) {
		found := m.in(items.Get(i), container)
		if found == types.True {
			return found
		}
		answer = both(answer, found)
	}
	return answer
}

func (m *meter) unequal(a, b ref.Val) ref.Val { return not(m.equal(a, b)) }

// sameNullness is == against a literal null, with which any value may be compared.
func (*meter) sameNullness(a, b ref.Val) ref.Val { return types.Bool(a.Type() == b.Type()) }

func (m *meter) otherNullness(a, b ref.Val) ref.Val { return not(m.sameNullness(a, b)) }
