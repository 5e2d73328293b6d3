package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/toolgate/toolgate/conformance/regress"
	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/runpack"
)

const (
	outDir           = "gait-out"
	latestCheckpoint = "latest"
)

// findRun returns the file that a RUN argument stands for.
func findRun(idOrPath string) (string, error) {
	folders := []string{outDir}
	if home, err := os.UserHomeDir(); err == nil {
		folders = append(folders, filepath.Join(home, ".gait", "runpacks"))
	}
	return runpack.Find(idOrPath, folders...)
}

// resolveSource is the one place where the --from of pack build, capture and
// regress becomes a file.
func resolveSource(from, checkpoint string) (regress.Source, error) {
	if isJSONFile(from) {
		return chainSource(from, checkpoint)
	}
	if checkpoint != latestCheckpoint && checkpoint != "" {
		return regress.Source{}, fmt.Errorf("--checkpoint needs a session chain, and %s is none", from)
	}
	path, err := findRun(from)
	return regress.Source{Path: path}, err
}

// openRun finds and verifies a RUN argument, signatures aside. Close the result.
func openRun(inv *cli.Invocation, idOrPath string) (run *runpack.Runpack, path string, err error) {
	if path, err = findRun(idOrPath); err != nil {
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
