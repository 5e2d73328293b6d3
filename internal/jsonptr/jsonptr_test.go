package jsonptr_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/toolgate/toolgate/internal/jsonptr"
)

func Example() {
	p, _ := jsonptr.Parse("/edits/*/path")
	p.Walk([]byte(`{"edits": [{"path": "a"}, {"path": "b", "PATH": "c"}]}`), func(value []byte, state jsonptr.State) {
		fmt.Printf("%q twin=%t\n", value, state == jsonptr.Twin)
	})
	// Output:
	// "\"a\"" twin=false
	// "" twin=true
}

func TestWalk(t *testing.T) {
	const doc = `{"a/b": {"~": 1}, "list": [1, 2], "n": null, "s": "x", "\u006b": 3, "Only": 1, "\u017fet": 1}`
	for pointer, want := range map[string][]jsonptr.State{
		"/a~1b/~0": {jsonptr.Found}, "/list/1": {jsonptr.Found}, "/list/*": {jsonptr.Found, jsonptr.Found}, "/k": {jsonptr.Found}, "/n": {jsonptr.Found},
		"/list/2": {jsonptr.Absent}, "/n/x": {jsonptr.Absent}, "/none/x": {jsonptr.Absent},
		"/list/01": {jsonptr.Mismatch}, "/s/x": {jsonptr.Mismatch}, "/only": {jsonptr.Twin}, "/set": {jsonptr.Twin},
	} {
		p, err := jsonptr.Parse(pointer)
		var got []jsonptr.State
		p.Walk([]byte(doc), func(_ []byte, state jsonptr.State) { got = append(got, state) })
		if err != nil || !slices.Equal(got, want) {
			t.Errorf("%s: got %v, %v; want %v", pointer, got, err, want)
		}
	}
}

func FuzzWalk(f *testing.F) {
	f.Add("/a/*/b", []byte(`{"a":[{"b":1},[],{"b"`))
	f.Add("/0", []byte(`[}`))
	f.Fuzz(func(t *testing.T, pointer string, doc []byte) {
		p, _ := jsonptr.Parse(pointer)
		p.Walk(doc, func(value []byte, state jsonptr.State) {
			if state == jsonptr.Found && len(p) > 0 && len(value) == 0 {
				t.Error("found nothing")
			}
		})
	})
}
