package main

import "fmt"

func Example() {
	call, err := moduleCall([]byte(`{"input": "hello", "auth": {"headers": {"X-Key": "k"}}}`))
	fmt.Printf("%q %q %v\n", call.Input, call.Credential, err)
	// Output: "hello" "X-Key: k" <nil>
}
