package main

import (
	"io"
	"path/filepath"
	"testing"

	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/testkit/cases"
)

func inProcess(args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	argv := append([]string{programName}, args...)
	return int(run(argv, cli.Streams{Stdin: stdin, Stdout: stdout, Stderr: stderr}))
}

func TestCases(t *testing.T) {
	cases.Run(t, inProcess, filepath.Join("testdata", "cases", "conditions.jsonl"), waiting...)
}

// waiting names the cases that need keys which the language does not have yet.
var waiting = []string{
	"the-sheets-example",
	"expr-language",
	"expr-variables",
	"expr-whole-numbers-are-ints",
	"expr-inexact-number-is-unknown",
	"expr-errors-are-unknown",
	"expr-logic-may-decide-without-an-error",
	"expr-equality-across-types-is-unknown",
	"expr-in-needs-an-item-of-that-type",
	"expr-twin-key-is-unknown",
	"expr-cost-limit-is-never-absorbed",
	"when-unknown-only-tightens",
	"when-unknown-keeps-the-rules-obligations",
	"require-otherwise",
	"messages-of-requirements",
	"messages-of-rules",
	"facts",
	"history-succeeded-and-started",
	"history-items",
	"history-and-labels-without-a-session",
	"history-of-redacted-and-withheld-results",
	"labels",
	"budget-sums-are-exact",
	"budget-amounts",
	"budget-per",
	"budget-windows-follow-the-utc-calendar",
	"budget-only-an-admitted-call-spends",
	"budget-several-rules-and-budgets",
	"result-keys",
	"result-pointers-and-patterns-of-all-matched-rules",
	"result-secrets",
	"result-require",
	"load-errors-of-expressions-give-the-line",
	"load-errors-of-history-budgets-and-results",
	"check-warns",
	"test-file-keys",
	"test-exit-codes",
	"history-leaves-out-a-field-over-64-kib",
}
