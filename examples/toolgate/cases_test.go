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
	cases.Run(t, inProcess, filepath.Join("testdata", "cases", "conditions.jsonl"))
	cases.Run(t, inProcess, filepath.Join("testdata", "cases", "hook.jsonl"))
}
