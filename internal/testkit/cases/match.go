package cases

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"math/big"
	"slices"
)

// Differences lists where the JSON got departs from want, with places that
// start at name.
//
// An expected object is a subset. Arrays match item by item, and
// {"$contains": […]} matches an array that holds those items. Null and an absent
// member match false, 0, "", [] and {}. Numbers are compared exactly, by value.
func Differences(name string, want, got []byte) []string {
	wanted, err := decode(want)
	if err != nil {
		return []string{fmt.Sprintf("%s: the expectation %v", name, err)}
	}
	found, err := decode(got)
	if err != nil {
		return []string{fmt.Sprintf("%s %v", name, err)}
	}
	return compare(name, wanted, found)
}

func decode(data []byte) (any, error) {
	if !json.Valid(data) {
		return nil, fmt.Errorf("is not one JSON value: %.200q", data)
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	var value any
	err := decoder.Decode(&value)
	return value, err
}

func compare(at string, want, got any) []string {
	if want == nil && isEmpty(got) || got == nil && isEmpty(want) {
		return nil
	}
	switch want := want.(type) {
	case map[string]any:
		if items, ok := want["$contains"].([]any); ok {
			return compareContents(at, items, got)
		}
		if got, ok := got.(map[string]any); ok {
			return compareObjects(at, want, got)
		}
	case []any:
		if got, ok := got.([]any); ok && len(got) == len(want) {
			return compareArrays(at, want, got)
		}
	case json.Number:
		if got, ok := got.(json.Number); ok && sameNumber(want, got) {
			return nil
		}
	default:
		if want == got {
			return nil
		}
	}
	return []string{fmt.Sprintf("%s: want %s, got %s", at, show(want), show(got))}
}

func compareObjects(at string, want, got map[string]any) (faults []string) {
	for _, key := range slices.Sorted(maps.Keys(want)) {
		faults = append(faults, compare(at+"."+key, want[key], got[key])...)
	}
	return faults
}

func compareArrays(at string, want, got []any) (faults []string) {
	for i := range want {
		faults = append(faults, compare(fmt.Sprintf("%s[%d]", at, i), want[i], got[i])...)
	}
	return faults
}

func compareContents(at string, want []any, got any) (faults []string) {
	items, _ := got.([]any)
	for _, wanted := range want {
		matches := func(item any) bool { return len(compare(at, wanted, item)) == 0 }
		if !slices.ContainsFunc(items, matches) {
			faults = append(faults, fmt.Sprintf("%s: lacks %s, got %s", at, show(wanted), show(got)))
		}
	}
	return faults
}

func isEmpty(value any) bool {
	switch value := value.(type) {
	case map[string]any:
		return len(value) == 0
	case []any:
		return len(value) == 0
	case json.Number:
		return sameNumber(value, "0")
	default:
		return value == nil || value == false || value == ""
	}
}

func sameNumber(a, b json.Number) bool {
	x, okX := new(big.Rat).SetString(a.String())
	y, okY := new(big.Rat).SetString(b.String())
	return okX && okY && x.Cmp(y) == 0
}

func show(value any) string {
	text, _ := json.Marshal(value) // it was decoded from JSON
	return fmt.Sprintf("%.300s", text)
}
