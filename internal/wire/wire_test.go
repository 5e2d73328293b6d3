package wire_test

import (
	"fmt"

	"github.com/toolgate/toolgate/internal/wire"
)

func Example() {
	fmt.Println(wire.CheckSchema("gait.gate.trace", "1.4.0", "gait.gate.trace"))
	fmt.Println(wire.CheckSchema("gait.gate.trace", "10.0.0", "gait.gate.trace"))
	// Output:
	// <nil>
	// schema_version is "10.0.0"; only major version 1 is supported
}
