package conformance

import (
	"fmt"
	"reflect"
)

// difference shows how two plain values differ, or returns "".
func difference(want, got any) string {
	if reflect.DeepEqual(want, got) {
		return ""
	}
	return fmt.Sprintf("(-want +got)\n- %.2000s\n+ %.2000s", asJSON(want), asJSON(got))
}
