package version_test

import (
	"fmt"

	"github.com/toolgate/toolgate/toolrun/internal/version"
)

func Example() {
	for _, v := range []string{"", " V1 ", "v1.3", "v1.", "v2"} {
		fmt.Printf("%q %t\n", v, version.Supported(v))
	}
	// Output:
	// "" true
	// " V1 " true
	// "v1.3" true
	// "v1." false
	// "v2" false
}
