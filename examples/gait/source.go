package main

import (
	"errors"
	"io/fs"
	"syscall"

	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/runsource"
	"github.com/toolgate/toolgate/runpack"
)

const outDir = runsource.OutDir

// openRun finds and verifies a RUN argument, signatures aside. Close the result.
func openRun(inv *cli.Invocation, idOrPath string) (run *runpack.Runpack, path string, err error) {
	path, err = runsource.Find(idOrPath)
	if err != nil {
		return nil, "", err
	}
	run, err = cli.Watch(inv, path, runpack.Options{}, runpack.OpenFile)
	return run, path, err
}

// reads wraps a command that uses evidence rather than judges it: to such a
// command, a file that fails verification is bad input.
func reads(act cli.Action) cli.Action {
	return func(inv *cli.Invocation) (cli.Report, error) {
		rep, err := act(inv)
		_, decided := errors.AsType[*cli.Failure](err)
		if err == nil || decided || errors.Is(err, runpack.ErrDuplicateEntry) || diskFailed(err) {
			return rep, err
		}
		return rep, &cli.Failure{Exit: cli.ExitInvalid, Err: err, Hint: cli.Classify(err).Hint}
	}
}

// diskFailed tells a write that went wrong from a path that could never work.
func diskFailed(err error) bool {
	_, writing := errors.AsType[*durable.WriteError](err)
	return writing && !errors.Is(err, syscall.ENOTDIR) && !errors.Is(err, syscall.EISDIR) && !errors.Is(err, fs.ErrExist)
}
