package main

import (
	"io"
	"path/filepath"
	"testing"

	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/testkit/cases"
)

// notYetMet lists the cases of state.jsonl that the Guard does not meet yet.
var notYetMet = []string{
	"limits/reads-do-not-use-the-destructive-budget",
	"limits/a-delete-uses-the-budget-once",
	"limits/a-delete-uses-the-rate-limit-once",
	"history/a-question-tightens-and-never-loosens",
	"history/an-allow-counts-where-a-question-did-not",
	"arguments/an-empty-key-is-judged",
	"arguments/keys-that-differ-by-a-space-are-judged",
	"arguments/a-rule-sees-the-key-without-the-space",
	"arguments/a-call-with-an-empty-key-is-recorded",
	"shadow/a-repeated-key-is-left-to-the-agent",
	"shadow/arguments-that-are-no-object-are-left-to-the-agent",
}

func TestCases(t *testing.T) {
	gait := func(args []string, stdin io.Reader, stdout, stderr io.Writer) int {
		argv := append([]string{"gait"}, args...)
		return int(run(argv, cli.Streams{Stdin: stdin, Stdout: stdout, Stderr: stderr}))
	}
	for _, name := range []string{"gate", "stricter-gate", "authority", "evidence", "stricter-evidence", "state"} {
		t.Run(name, func(t *testing.T) {
			cases.Run(t, gait, filepath.Join("testdata", "cases", name+".jsonl"), notYetMet...)
		})
	}
}
