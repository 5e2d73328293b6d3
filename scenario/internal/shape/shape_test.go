package shape_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/scenario/internal/shape"
)

func Example() {
	schema := []byte(`{"type":"array","items":{"type":"string"}}`)
	fmt.Println(shape.Suited(schema, []string{"equals", "contains", "exists"}))
	fmt.Println(new(shape.Cache).Validate(schema, []byte(`["a",1]`)))
	// Output:
	// [contains exists]
	// at /1: expected string, but got number
}

func TestCostIsBounded(t *testing.T) {
	var doubling strings.Builder
	for i := range 60 {
		fmt.Fprintf(&doubling, `"%d":{"allOf":[{"$ref":"#/$defs/%d"},{"$ref":"#/$defs/%[2]d"}]},`, i, i+1)
	}
	for name, c := range map[string]struct{ schema, value string }{
		"many subschemas":    {`{"allOf":[` + strings.Repeat("true,", 10_000) + `{}]}`, `1`},
		"long paths":         {`{"properties":{"` + strings.Repeat("k", 100_000) + `":{"allOf":[` + strings.Repeat("{},", 100) + `{}]}}}`, `1`},
		"doubling in place":  {`{"$ref":"#/$defs/0","$defs":{` + doubling.String() + `"60":{}}}`, `1`},
		"doubling downwards": {`{"allOf":[{"items":{"$ref":"#"}},{"items":{"$ref":"#"}}]}`, strings.Repeat("[", 60) + strings.Repeat("]", 60)},
	} {
		schema, err := shape.Compile([]byte(c.schema))
		if err == nil {
			err = schema.Validate([]byte(c.value))
		}
		if !errors.Is(err, canon.ErrLimit) {
			t.Errorf("%s: %.200v", name, err)
		}
	}
	var cache shape.Cache
	for range 2 { // each value has its own allowance
		if err := cache.Validate([]byte(`{"items":{"anyOf":[{"const":1},{"const":0}]}}`), []byte("["+strings.Repeat("0,", 40_000)+"0]")); err != nil {
			t.Error(err)
		}
	}
}
