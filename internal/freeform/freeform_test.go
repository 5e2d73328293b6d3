package freeform_test

import (
	"fmt"

	"github.com/toolgate/toolgate/internal/freeform"
)

func Example() {
	for _, text := range []string{`{"b": 1.50, "a": null}`, `{}`, `[]`, `{"ids": [9007199254740993]}`} {
		stored, err := freeform.Stored([]byte(text))
		fmt.Printf("%s|%v\n", stored, err)
	}
	// Output:
	// {"a":null,"b":1.5}|<nil>
	// |<nil>
	// |want an object
	// |at /ids/0: an integer is too large for canonical JSON to hold exactly; write it as a string
}
