package conformance

import (
	"fmt"
	"strings"

	"github.com/google/go-cmp/cmp"
)

// difference shows how two plain values differ, or returns "".
func difference(want, got any) string {
	diff := cmp.Diff(want, got)
	if diff == "" {
		return ""
	}
	return fmt.Sprintf("(-want +got)\n%.4000s", strings.TrimRight(diff, "\n"))
}
