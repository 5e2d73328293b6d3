package cel

import (
	"cmp"
	"math/big"

	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/common/types/traits"
)

// Plain CEL rounds an integer to compare it with a double, which would let
// 10000000000000001 past n <= 1e16. These comparisons do not.

// ordering returns the comparison that holds for the given signs of a - b.
func ordering(holds func(sign types.Int) bool) comparison {
	return func(m *meter, a, b ref.Val) ref.Val {
		m.spend(1 + min(textSteps(a), textSteps(b)))
		left, hasOrder := a.(traits.Comparer)
		if !hasOrder {
			return differentTypes()
		}
		sign, ordered := left.Compare(b).(types.Int)
		if !ordered {
			return differentTypes()
		}
		return types.Bool(holds(cmp.Or(sign, roundedAway(a, b))))
	}
}

// roundedAway returns the sign of a - b, for two values that CEL takes for equal.
func roundedAway(a, b ref.Val) types.Int {
	if a.Type() == b.Type() || !isNumber(a) || !isNumber(b) {
		return 0
	}
	return types.Int(exactly(a).Cmp(exactly(b)))
}

func exactly(number ref.Val) *big.Float {
	switch number := number.(type) {
	case types.Int:
		return new(big.Float).SetInt64(int64(number))
	case types.Uint:
		return new(big.Float).SetUint64(uint64(number))
	}
	return big.NewFloat(float64(number.(types.Double)))
}
