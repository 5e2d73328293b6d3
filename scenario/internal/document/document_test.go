package document_test

import (
	"fmt"
	"reflect"
	"testing"

	"github.com/toolgate/toolgate/scenario/internal/document"
)

func Example() {
	type request struct {
		Name  string  `json:"name"`
		Count int     `json:"count" wire:"positive"`
		Note  *string `json:"note"`
	}
	for _, text := range []string{`{"name":"a","count":1,"more":true}`, `{"count":1}`, `{"name":"a","count":0}`} {
		fmt.Println(document.Decode([]byte(text), new(request)))
	}
	// Output:
	// <nil>
	// at /name: is required
	// at /count: must be at least 1
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(`{"a":[1.0,9007199254740993]}`), false)
	f.Add([]byte("a: &x [1, {b: 2.0}]\nc: *x"), true)
	f.Fuzz(func(t *testing.T, data []byte, yaml bool) {
		tree, err := document.Parse(data, yaml)
		if err != nil {
			return
		}
		text, err := document.MarshalTree(tree)
		if again, againErr := document.Parse(text, false); err != nil || againErr != nil || !reflect.DeepEqual(tree, again) {
			t.Errorf("%q does not survive as %s: %v, %v", data, text, err, againErr)
		}
	})
}
