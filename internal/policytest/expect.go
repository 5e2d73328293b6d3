package policytest

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/exact"
	"github.com/toolgate/toolgate/internal/tidy"
)

// failures compares an outcome with what the call expects.
func (c Call) failures(got Outcome) []string {
	var lines []string
	if c.Want != "" && c.Want != got.Verdict {
		lines = append(lines, fmt.Sprintf("want %s, got %s", c.Want, got.Verdict))
	}
	for _, reason := range c.Reasons {
		same := func(own gate.Reason) bool { return tidy.Lower(own) == tidy.Lower(reason) }
		if !slices.ContainsFunc(got.Reasons, same) {
			lines = append(lines, fmt.Sprintf("want the reason %s, got [%s]", reason, tidy.Join(got.Reasons, ", ")))
		}
	}
	if !strings.Contains(got.Message, c.Says) {
		lines = append(lines, fmt.Sprintf("the model is not told %q", c.Says))
	}
	switch {
	case c.Returns == nil:
	case got.Result == nil:
		lines = append(lines, fmt.Sprintf("want the result %.2000s, got none", c.Returns))
	case !exact.Equal(c.Returns, bytes.TrimSpace(got.Result)):
		lines = append(lines, fmt.Sprintf("want the result %.2000s, got %.2000s", c.Returns, got.Result))
	}
	return lines
}

// Report returns lines for a person: first where the call stands, then what failed,
// and what helps to see why. It has none if nothing failed.
func (o Outcome) Report() []string {
	if len(o.Failures) == 0 {
		return nil
	}
	lines := []string{fmt.Sprintf("%s:%d: %s", o.File, o.Line, o.Tool)}
	lines = append(lines, o.Failures...)
	if o.Note != "" {
		lines = append(lines, "note: "+strings.TrimSpace(o.Note))
	}
	lines = append(lines, "matched rules: "+cmp.Or(o.Rules, "none"))
	if o.Message != "" {
		lines = append(lines, "the model is told: "+o.Message)
	}
	return lines
}
