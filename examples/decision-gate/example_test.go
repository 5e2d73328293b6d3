package main

import "fmt"

func Example() {
	fmt.Println(run([]string{"verify", "../../scenario/testdata/v1/runpack"}))
	// Output:
	// pass: 8 files checked
	// run "build-7" of "ship" is active in the stage "approve"
	// root hash fbbd741eeccdbf550bdba54874b9e9f999a7507098c26e1ab137915ec5e8733e
	// <nil>
}
