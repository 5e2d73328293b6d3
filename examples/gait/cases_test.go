package main

import (
	"io"
	"path/filepath"
	"testing"

	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/testkit/cases"
)

func TestCases(t *testing.T) {
	gait := func(args []string, stdin io.Reader, stdout, stderr io.Writer) int {
		argv := append([]string{"gait"}, args...)
		return int(run(argv, cli.Streams{Stdin: stdin, Stdout: stdout, Stderr: stderr}))
	}
	for _, name := range []string{"gate", "stricter-gate", "authority", "evidence", "stricter-evidence", "state", "silent"} {
		t.Run(name, func(t *testing.T) {
			cases.Run(t, gait, filepath.Join("testdata", "cases", name+".jsonl"))
		})
	}
}
