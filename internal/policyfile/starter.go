package policyfile

import (
	_ "embed"
	"errors"
	"os"
)

// Starter is a commented policy to start from.
//
//go:embed starter.yaml
var Starter []byte

// WriteNew writes a policy, unless the file is there. A team commits it, so it is not private.
func WriteNew(path string, text []byte) (written bool, err error) {
	if exists(path) {
		return false, nil
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err != nil {
		return false, err
	}
	_, err = file.Write(text)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return false, errors.Join(err, os.Remove(path)) // a part of a policy may load, and forbid less
	}
	return true, nil
}
