package patch_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/internal/patch"
)

func TestChanges(t *testing.T) {
	for text, want := range map[string]string{
		"*** Begin Patch\n*** Add File: a b\n+*** Add File: c\n*** End Patch": "[{a b false}]",
		"  *** Delete File: a \r\n*** Update File: b\r\n *** a comment\r\n":   "[{a true} {b false}]",
		"*** Update File: a\n*** Move to: b\n@@\n*** End of File":             "[{a false} {a true} {b false}]",
		"*** Add File: a\n*** Copy File: b":                                   "unknown kind",
		"*** Add File: ":                                                      "no path",
		"--- a\n+++ b":                                                        "names no file",
	} {
		if got := fmt.Sprint(patch.Changes(text)); !strings.Contains(got, want) {
			t.Errorf("%q: got %s, want %s", text, got, want)
		}
	}
}

func FuzzChanges(f *testing.F) {
	f.Add("*** Update File: a\n*** Move to: b\n*** Move to: c")
	f.Fuzz(func(t *testing.T, text string) {
		changes, err := patch.Changes(text)
		if (err == nil) == (changes == nil) {
			t.Errorf("%q: got %v and %v", text, changes, err)
		}
		for _, change := range changes {
			if change.Path == "" || !strings.Contains(text, change.Path) {
				t.Errorf("%q does not name %q", text, change.Path)
			}
		}
	})
}
