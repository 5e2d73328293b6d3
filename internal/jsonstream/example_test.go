package jsonstream_test

import (
	"fmt"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/jsonstream"
)

func Example() {
	var run struct {
		ID string `json:"id"`
	}
	err := jsonstream.Split(strings.NewReader(`{"timeline": [1, {"a": 2}], "id": "run_1"}`), 64, "timeline", &run, func(item []byte) error {
		fmt.Printf("%s\n", item)
		return nil
	})
	fmt.Println(run.ID, err)
	// Output:
	// 1
	// {"a": 2}
	// run_1 <nil>
}

func ExampleCount() {
	var counts map[string]jsonstream.Count
	err := canon.Unmarshal([]byte(`{"list": [{}, [1, 2], null], "none": [], "text": "a,b"}`), &counts)
	fmt.Println(counts, err)
	// Output: map[list:3 none:0 text:0] <nil>
}
