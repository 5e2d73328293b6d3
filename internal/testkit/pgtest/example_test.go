package pgtest

import "fmt"

// A crashed server leaves its status file behind, so the process id counts too.
func Example() {
	const status = "4242\n/data\n1769850000\n15000\n\n127.0.0.1\n0 0\nready   \n"
	fmt.Println(isReady(status, 4242), isReady(status, 4300), isReady(status[:20], 4242))
	// Output: true false false
}
