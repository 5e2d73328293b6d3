package scenario

import (
	"bytes"
	"encoding/json"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/toolgate/toolgate/internal/exact"
	"github.com/toolgate/toolgate/scenario/internal/document"
)

// A Comparator relates evidence to an expected value. For a pair of types on
// which it is not defined, and for evidence with an error, it gives Unknown.
type Comparator string

// The comparators, in their canonical order.
const (
	Equals                Comparator = "equals"
	NotEquals             Comparator = "not_equals"
	GreaterThan           Comparator = "greater_than"
	GreaterThanOrEqual    Comparator = "greater_than_or_equal"
	LessThan              Comparator = "less_than"
	LessThanOrEqual       Comparator = "less_than_or_equal"
	LexGreaterThan        Comparator = "lex_greater_than"
	LexGreaterThanOrEqual Comparator = "lex_greater_than_or_equal"
	LexLessThan           Comparator = "lex_less_than"
	LexLessThanOrEqual    Comparator = "lex_less_than_or_equal"
	Contains              Comparator = "contains"
	InSet                 Comparator = "in_set"
	DeepEquals            Comparator = "deep_equals"
	DeepNotEquals         Comparator = "deep_not_equals"
	Exists                Comparator = "exists"
	NotExists             Comparator = "not_exists"
)

var comparators = document.Enum(
	Equals, NotEquals, GreaterThan, GreaterThanOrEqual, LessThan, LessThanOrEqual,
	LexGreaterThan, LexGreaterThanOrEqual, LexLessThan, LexLessThanOrEqual,
	Contains, InSet, DeepEquals, DeepNotEquals, Exists, NotExists,
)

// Comparators returns them all, in the order that a [Check] lists them in.
func Comparators() []Comparator { return slices.Clone(comparators) }

// A reading says whether two integers of equal value are identical. Canonical
// JSON writes 1.0 as 1, so in a runpack they may not have been.
type reading bool

const (
	asWritten     reading = false
	integersApart reading = true
)

// compare judges evidence. An empty expected means none.
func (c Comparator) compare(evidence Evidence, expected json.RawMessage, r reading) Truth {
	switch {
	case evidence.Error != nil:
		return Unknown
	case c == Exists || c == NotExists:
		return truth((evidence.Value != nil) == (c == Exists))
	case evidence.Value == nil:
		return Unknown
	case evidence.Value.Kind == ValueBytes:
		return c.compareBytes(evidence.Value.Data, expected)
	}
	got, gotErr := document.Tree(evidence.Value.Data)
	want, wantErr := document.Tree(expected)
	if gotErr != nil || wantErr != nil {
		return Unknown
	}
	return c.compareJSON(got, want, r)
}

func (c Comparator) compareBytes(data, expected json.RawMessage) Truth {
	var got, want Bytes
	if c != Equals && c != NotEquals || got.UnmarshalJSON(data) != nil || want.UnmarshalJSON(expected) != nil {
		return Unknown
	}
	return truth(bytes.Equal(got, want) == (c == Equals))
}

func (c Comparator) compareJSON(got, want any, r reading) Truth {
	switch c {
	case Equals, NotEquals:
		if order, ok := compareNumbers(got, want); ok {
			return truth((order == 0) == (c == Equals))
		}
		return truth(r.within([]any{got}, []any{want}) == (c == Equals))
	case DeepEquals, DeepNotEquals:
		if both[[]any](got, want) || both[map[string]any](got, want) {
			return truth(r.within([]any{got}, []any{want}) == (c == DeepEquals))
		}
	case GreaterThan, GreaterThanOrEqual, LessThan, LessThanOrEqual:
		if order, ok := compareOrdered(got, want); ok {
			return c.accepts(order)
		}
	case LexGreaterThan, LexGreaterThanOrEqual, LexLessThan, LexLessThanOrEqual:
		if both[string](got, want) {
			return c.accepts(strings.Compare(got.(string), want.(string)))
		}
	case Contains:
		if both[string](got, want) {
			return truth(strings.Contains(got.(string), want.(string)))
		}
		if both[[]any](got, want) {
			return truth(r.within(want.([]any), got.([]any)))
		}
	case InSet:
		if set, ok := want.([]any); ok && !is[[]any](got) && !is[map[string]any](got) {
			return truth(r.within([]any{got}, set))
		}
	}
	return Unknown
}

func is[T any](v any) bool {
	_, ok := v.(T)
	return ok
}

func both[T any](a, b any) bool { return is[T](a) && is[T](b) }

func (c Comparator) accepts(order int) Truth {
	if order == 0 {
		return truth(strings.HasSuffix(string(c), "_or_equal"))
	}
	return truth((order > 0) == strings.Contains(string(c), "greater"))
}

// within reports whether each of items is identical to a member of set.
func (r reading) within(items, set []any) bool {
	members := make(map[string]bool, len(set))
	for _, member := range set {
		members[string(appendIdentity(nil, member, 'i'))] = true
	}
	mark := byte('i')
	if r == integersApart {
		mark = 'j'
	}
	return !slices.ContainsFunc(items, func(item any) bool { return !members[string(appendIdentity(nil, item, mark))] })
}

// appendIdentity writes a text that two values share exactly when they are
// identical. An integer gets the mark, so it is never identical to a float.
func appendIdentity(out []byte, v any, mark byte) []byte {
	switch v := v.(type) {
	case json.Number:
		digits, integer := decimal(v)
		if integer {
			out = append(out, mark)
		}
		out = append(out, digits...)
	case string:
		out = strconv.AppendQuote(out, v)
	case bool:
		out = strconv.AppendBool(out, v)
	case []any:
		out = append(out, '[')
		for _, item := range v {
			out = appendIdentity(out, item, mark)
		}
		out = append(out, ']')
	case map[string]any:
		out = append(out, '{')
		for _, key := range slices.Sorted(maps.Keys(v)) {
			out = appendIdentity(strconv.AppendQuote(out, key), v[key], mark)
		}
		out = append(out, '}')
	}
	return append(out, ',')
}

// decimal returns a number's value: the digits of an integer that fits 64 bits,
// or else the shortest digits of the nearest double.
func decimal(n json.Number) (digits string, integer bool) {
	if i, err := strconv.ParseInt(string(n), 10, 64); err == nil {
		return strconv.FormatInt(i, 10), true
	}
	if _, err := strconv.ParseUint(string(n), 10, 64); err == nil {
		return string(n), true
	}
	f, _ := n.Float64() // out of range gives an infinity, which is no decimal
	if f == 0 {
		f = 0 // not -0
	}
	return strconv.FormatFloat(f, 'e', -1, 64), false
}

func compareNumbers(a, b any) (order int, ok bool) {
	if !both[json.Number](a, b) {
		return 0, false
	}
	aDigits, _ := decimal(a.(json.Number))
	bDigits, _ := decimal(b.(json.Number))
	x, xOK := exact.ParseNumber(aDigits)
	y, yOK := exact.ParseNumber(bDigits)
	return x.Compare(y), xOK && yOK
}

// compareOrdered orders two numbers, two instants or two dates.
func compareOrdered(a, b any) (order int, ok bool) {
	if !both[string](a, b) {
		return compareNumbers(a, b)
	}
	for _, parse := range []func(string) (time.Time, bool){document.Instant, parseDate} {
		x, xOK := parse(a.(string))
		y, yOK := parse(b.(string))
		if xOK && yOK {
			return x.Compare(y), true
		}
	}
	return 0, false
}

// parseDate reads year-month-day, padded or not.
func parseDate(text string) (time.Time, bool) {
	parts := strings.SplitN(text, "-", 4)
	if len(parts) != 3 {
		return time.Time{}, false
	}
	var n [3]int
	for i, part := range parts {
		value, err := strconv.ParseUint(part, 10, 16)
		if err != nil {
			return time.Time{}, false
		}
		n[i] = int(value)
	}
	date := time.Date(n[0], time.Month(n[1]), n[2], 0, 0, 0, 0, time.UTC)
	return date, n[0] <= 9999 && date.Year() == n[0] && int(date.Month()) == n[1] && date.Day() == n[2]
}
