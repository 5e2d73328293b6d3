package policyfile

import (
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/toolgate/toolgate/gate"
)

// mostWarnings keeps a generated policy from flooding a log.
const mostWarnings = 50

// LoadToServe is Load for a command that goes on to enforce the policy. It writes
// each of lint's warnings on a line, with what to write instead.
func (l Loader) LoadToServe(path string, warnings io.Writer) (*gate.Policy, error) {
	policy, lints, err := l.Lint(path)
	if err != nil {
		// Lint holds the whole document at once, so it may refuse one that still loads.
		policy, loadErr := l.Load(path)
		if loadErr == nil {
			fmt.Fprintf(warnings, "%s: warning: not checked for mistakes: %v\n", path, err)
		}
		return policy, loadErr
	}
	for _, line := range l.Warnings(path, lints) {
		fmt.Fprintln(warnings, line)
	}
	return policy, nil
}

// Warnings returns a line for each warning among the lints of the policy in a file.
func (l Loader) Warnings(path string, lints []gate.Lint) []string {
	var lines []string
	count := 0
	for _, lint := range lints {
		needsMore := lint.Code == "policy.no_provenance" || lint.Code == "policy.tool_unmapped"
		warns := lint.Severity == gate.SeverityWarning || l.BareCalls && needsMore
		if !warns {
			continue
		}
		count++
		if count > mostWarnings {
			continue
		}
		place := path
		if lint.Line > 0 {
			place += ":" + strconv.Itoa(lint.Line)
		}
		line := fmt.Sprintf("%s: warning: %s. %s [%s]", place, lint.Summary, lint.Remediation, lint.Code)
		lines = append(lines, strings.Map(printable, line))
	}
	if count > mostWarnings {
		lines = append(lines, fmt.Sprintf("%s: %d more warnings; the check command lists them all", path, count-mostWarnings))
	}
	return lines
}

// printable keeps a policy's text from steering the terminal.
func printable(r rune) rune {
	if strconv.IsGraphic(r) {
		return r
	}
	return ' '
}
