// Package runsource finds what a user means by the name of a recorded run: a
// run id, a runpack, a checkpoint of a session chain, a capture receipt or a job.
package runsource

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/toolgate/toolgate/conformance/regress"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/runpack"
	"github.com/toolgate/toolgate/session"
)

const (
	// OutDir is the folder where Gait's commands put what they make.
	OutDir = "gait-out"
	// Latest names a chain's last checkpoint.
	Latest = "latest"
)

// Find returns the runpack that a run id or a path stands for.
func Find(idOrPath string) (string, error) {
	folders := []string{OutDir}
	if home, err := os.UserHomeDir(); err == nil {
		folders = append(folders, filepath.Join(home, ".gait", "runpacks"))
	}
	return runpack.Find(idOrPath, folders...)
}

// IsJSON tells a chain, a trace or a receipt from a run id or a runpack, by its name.
func IsJSON(name string) bool {
	return strings.EqualFold(filepath.Ext(tidy.Trim(name)), ".json")
}

// IsTrace reports whether a name is that of a JSON file other than a session chain.
func IsTrace(name string) bool {
	if !IsJSON(name) {
		return false
	}
	_, err := session.LoadChain(name)
	return err != nil
}

// Resolve is Find that also takes a session chain, which it verifies. The
// checkpoint is a number from 1, or else Latest or "".
func Resolve(name, checkpoint string) (regress.Source, error) {
	if checkpoint == Latest {
		checkpoint = ""
	}
	if IsJSON(name) {
		return resolveChain(name, checkpoint)
	}
	if checkpoint != "" {
		return regress.Source{}, fmt.Errorf("--checkpoint needs a session chain, and %s is none", name)
	}
	path, err := Find(name)
	return regress.Source{Path: path}, err
}

func resolveChain(path, checkpoint string) (regress.Source, error) {
	index := 0 // the last
	if checkpoint != "" {
		number, err := strconv.Atoi(checkpoint)
		if err != nil || number < 1 {
			return regress.Source{}, fmt.Errorf("--checkpoint is %q, want %s or a number from 1", checkpoint, Latest)
		}
		index = number
	}
	found, err := session.VerifyChain(path, session.VerifyOptions{})
	if err != nil {
		return regress.Source{}, err
	}
	source := regress.Source{SessionChain: path, SessionRunID: found.RunID}
	source.Path, source.CheckpointIndex, err = found.Runpack(index)
	return source, err
}

// FollowReceipt returns the run that a capture receipt points at, and any other
// name as it is.
func FollowReceipt(name string) (string, error) {
	if !IsJSON(name) {
		return name, nil
	}
	receipt, err := regress.LoadCapture(tidy.Trim(name))
	if errors.Is(err, regress.ErrNotCapture) {
		return name, nil
	}
	if err != nil {
		return "", err
	}
	return receipt.Run()
}

// JobPath returns where a job is: under root for a bare id, unless the working
// folder has a job by that name.
func JobPath(idOrPath, root string) string {
	const stateFile = "state.json"
	if idOrPath == stateFile || strings.ContainsAny(idOrPath, `/\`) {
		return idOrPath
	}
	if _, err := os.Stat(filepath.Join(idOrPath, stateFile)); err == nil {
		return idOrPath
	}
	return filepath.Join(root, idOrPath)
}

// DiffChains compares two session chains, without verifying them.
func DiffChains(leftPath, rightPath string) (*runpack.Difference, error) {
	if !IsJSON(leftPath) || !IsJSON(rightPath) {
		return nil, errors.New("a session chain can be compared only with another")
	}
	left, err := session.LoadChain(leftPath)
	if err != nil {
		return nil, err
	}
	right, err := session.LoadChain(rightPath)
	if err != nil {
		return nil, err
	}
	return session.DiffChains(left, right), nil
}
