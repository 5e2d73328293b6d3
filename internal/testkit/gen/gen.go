// Package gen makes awkward values for property tests. Importing it fixes
// rapid's seed, so that a run is repeatable; -rapid.seed picks another.
package gen

import (
	"encoding/json"
	"flag"
	"fmt"
	"math"
	"reflect"
	"strconv"
	"strings"
	"time"
	"unicode/utf16"

	"pgregory.net/rapid"
)

func init() {
	if err := flag.Set("rapid.seed", "8785"); err != nil {
		panic(err)
	}
	if err := flag.Set("rapid.nofailfile", "true"); err != nil {
		panic(err)
	}
}

// Text draws strings that are rich in what canonical JSON treats specially.
func Text() *rapid.Generator[string] {
	awkward := []rune("aAbz09 _-/\"\\<>&\x00\b\t\n\r\x1f\x7f\u0080\u00a0é€\u2028\u3000\ud7ff\ue000\ufb33\ufffd\uffff😀\U00010000\U0010ffff")
	return rapid.OneOf(rapid.StringOfN(rapid.RuneFrom(awkward), 0, 12, -1), rapid.StringMatching(`[a-f0-9]{0,20}`), rapid.String())
}

// Number draws JSON number literals, hard ones above all.
func Number() *rapid.Generator[string] {
	return rapid.OneOf(
		rapid.SampledFrom(strings.Fields(`0 -0 -0.0 1.0 1e0 1E+2 100e-2 0.000001 0.0000001 1e21 999999999999999900000 1e-7 5e-324 1e-400
			1.7976931348623157e308 9007199254740992 9007199254740993 -9007199254740993 333333333.33333329 1152921504606846976`)),
		rapid.StringMatching(`-?(0|[1-9][0-9]{0,24})(\.[0-9]{1,20})?([eE][-+]?[0-9]{1,2})?`),
		rapid.Map(rapid.Float64Range(-math.MaxFloat64, math.MaxFloat64), func(f float64) string { return strconv.FormatFloat(f, 'e', -1, 64) }),
	)
}

// JSON draws a valid JSON text with random spacing, escapes and key order.
func JSON(t *rapid.T) string { return value(t, 3) }

// Object is JSON for an object, whose keys stay distinct and non-empty when trimmed.
func Object(t *rapid.T) string { return object(t, 3) }

func value(t *rapid.T, depth int) string {
	switch kind := rapid.IntRange(0, 2+2*min(depth, 1)).Draw(t, "kind"); kind {
	case 0:
		return rapid.SampledFrom([]string{"null", "true", "false"}).Draw(t, "literal")
	case 1:
		return Number().Draw(t, "number")
	case 2:
		return quote(t, Text().Draw(t, "string"))
	case 3:
		return object(t, depth)
	}
	items := make([]string, rapid.IntRange(0, 4).Draw(t, "items"))
	for i := range items {
		items[i] = value(t, depth-1)
	}
	return "[" + strings.Join(items, space(t)+",") + space(t) + "]"
}

func object(t *rapid.T, depth int) string {
	key := Text().Filter(func(s string) bool { return strings.TrimSpace(s) != "" })
	members := rapid.SliceOfNDistinct(key, 0, 6, strings.TrimSpace).Draw(t, "keys")
	for i, name := range members {
		members[i] = quote(t, name) + space(t) + ":" + space(t) + value(t, depth-1)
	}
	return "{" + strings.Join(members, ","+space(t)) + space(t) + "}"
}

func space(t *rapid.T) string {
	return rapid.SampledFrom([]string{"", "", " ", "\r\n\t"}).Draw(t, "space")
}

func quote(t *rapid.T, s string) string {
	escapeAll := rapid.Bool().Draw(t, "escape")
	var b strings.Builder
	for _, r := range s {
		if !escapeAll && r >= ' ' && r != '"' && r != '\\' {
			b.WriteRune(r)
			continue
		}
		for _, unit := range utf16.Encode([]rune{r}) {
			fmt.Fprintf(&b, `\u%04X`, unit)
		}
	}
	return `"` + b.String() + `"`
}

// Filled draws a T whose exported fields, at any depth, are each zero or random.
// A field added to T is thus covered with no change to the test. A
// json.RawMessage gets canonical JSON.
func Filled[T any](t *rapid.T) T {
	var v T
	fill(t, reflect.ValueOf(&v).Elem())
	return v
}

func fill(t *rapid.T, v reflect.Value) {
	switch p := v.Addr().Interface().(type) {
	case *time.Time:
		*p = time.Unix(rapid.Int64Range(0, 1<<33).Draw(t, "seconds"), rapid.SampledFrom([]int64{0, 5e8, 1, 123456789}).Draw(t, "nanos")).UTC()
		return
	case *json.RawMessage:
		*p = json.RawMessage(rapid.SampledFrom([]string{`{"a":1}`, `{"k":["é",null],"z":{}}`}).Draw(t, "raw"))
		return
	}
	switch kind := v.Kind(); {
	case kind == reflect.String:
		v.SetString(Text().Draw(t, "text"))
	case kind == reflect.Bool:
		v.SetBool(true)
	case v.CanInt():
		v.SetInt(rapid.Int64().Draw(t, "int"))
	case v.CanFloat():
		v.SetFloat(rapid.Float64Range(-1e30, 1e30).Draw(t, "float"))
	case kind == reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		fill(t, v.Elem())
	case kind == reflect.Slice:
		n := rapid.IntRange(0, 3).Draw(t, "length")
		v.Set(reflect.MakeSlice(v.Type(), n, n))
		for i := range n {
			fill(t, v.Index(i))
		}
	case kind == reflect.Struct:
		for i := range v.NumField() {
			if v.Field(i).CanSet() && rapid.IntRange(0, 2).Draw(t, "set") > 0 {
				fill(t, v.Field(i))
			}
		}
	}
}
