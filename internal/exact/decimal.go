package exact

import "math/big"

// MaxDigits bounds a decimal on each side of its point, so that no sum is slow.
const MaxDigits = 1000

// ParseDecimal reads a decimal literal for arithmetic. It fails past [MaxDigits].
func ParseDecimal(text string) (*big.Rat, bool) {
	n, ok := ParseNumber(text)
	if !ok || n.exponent > MaxDigits || int64(len(n.digits))-n.exponent > MaxDigits {
		return nil, false
	}
	return new(big.Rat).SetString(n.String())
}

// FormatDecimal spells a sum of decimals with all its digits, and no exponent.
func FormatDecimal(sum *big.Rat) string {
	places, _ := sum.FloatPrec()
	return sum.FloatString(places)
}
