// Package exact compares JSON values with no rounding: numbers by their decimal
// value, however many digits they have.
package exact

import (
	"bytes"
	"cmp"
	"strconv"
	"strings"

	"github.com/toolgate/toolgate/internal/jsonptr"
)

// A Number is 0.digits times ten to the exponent. Equal numbers are ==.
type Number struct {
	sign     int
	digits   string // with no zero at either end
	exponent int64
}

// ParseNumber reads a decimal literal. It fails for other text, and for an
// exponent beyond 32 bits.
func ParseNumber(text string) (Number, bool) {
	n := Number{sign: 1}
	if rest, negative := strings.CutPrefix(text, "-"); negative {
		n.sign, text = -1, rest
	}
	if e := strings.IndexAny(text, "eE"); e >= 0 {
		var err error
		if n.exponent, err = strconv.ParseInt(text[e+1:], 10, 32); err != nil {
			return Number{}, false
		}
		text = text[:e]
	}
	whole, fraction, dotted := strings.Cut(text, ".")
	all := whole + fraction
	if whole == "" || dotted && fraction == "" || strings.TrimLeft(all, "0123456789") != "" {
		return Number{}, false
	}
	significant := strings.TrimLeft(all, "0")
	if significant == "" {
		return Number{}, true
	}
	n.exponent += int64(len(significant) - len(fraction))
	n.digits = strings.TrimRight(significant, "0")
	return n, true
}

// Compare returns -1, 0 or +1 as n is less than, equal to or greater than other.
func (n Number) Compare(other Number) int {
	if n.sign != other.sign {
		return cmp.Compare(n.sign, other.sign)
	}
	return n.sign * cmp.Or(cmp.Compare(n.exponent, other.exponent), strings.Compare(n.digits, other.digits))
}

// A Kind is a JSON type.
type Kind byte

// The JSON types.
const (
	Null    Kind = 'n'
	Boolean Kind = 't'
	Numeric Kind = '0'
	String  Kind = '"'
	Array   Kind = '['
	Object  Kind = '{'
)

// KindOf returns the type of a valid JSON value with no space before it.
func KindOf(value []byte) Kind {
	if len(value) == 0 {
		return Null
	}
	switch k := Kind(value[0]); k {
	case Null, Boolean, String, Array, Object:
		return k
	case 'f':
		return Boolean
	}
	return Numeric
}

// Equal reports whether two valid JSON values, with no space around them, are
// the same. Key order, escapes and the spelling of numbers do not matter.
func Equal(a, b []byte) bool {
	kind := KindOf(a)
	if same := bytes.Equal(a, b); same || kind != KindOf(b) {
		return same
	}
	switch kind {
	case Numeric:
		x, xOK := ParseNumber(string(a))
		y, yOK := ParseNumber(string(b))
		return xOK && yOK && x == y
	case String:
		x, _ := jsonptr.Text(a)
		y, _ := jsonptr.Text(b)
		return bytes.Equal(x, y)
	case Array, Object:
		x, y := members(a), members(b)
		for key, value := range x {
			if other, ok := y[key]; !ok || len(x) != len(y) || !Equal(value, other) {
				return false
			}
		}
		return len(x) == len(y)
	}
	return false
}

// members returns an object's values by key, or an array's by index.
func members(doc []byte) map[string][]byte {
	out := map[string][]byte{}
	jsonptr.Members(doc, func(key, value []byte) {
		if KindOf(doc) == Array {
			key = strconv.AppendInt(nil, int64(len(out)), 10)
		}
		out[string(key)] = value
	})
	return out
}

// String returns the one JSON spelling of n.
func (n Number) String() string {
	const plain = 40 // how far the point may move before an exponent is shorter
	var text string
	switch size := int64(len(n.digits)); {
	case n.sign == 0:
		return "0"
	case n.exponent > size+plain || n.exponent < -plain:
		text = "0." + n.digits + "e" + strconv.FormatInt(n.exponent, 10)
	case n.exponent >= size:
		text = n.digits + strings.Repeat("0", int(n.exponent-size))
	case n.exponent > 0:
		text = n.digits[:n.exponent] + "." + n.digits[n.exponent:]
	default:
		text = "0." + strings.Repeat("0", int(-n.exponent)) + n.digits
	}
	if n.sign < 0 {
		return "-" + text
	}
	return text
}
