// Package policyfile works on policies that are kept in files: it loads, lints
// and formats them, and compares two of them on intents.
package policyfile

import (
	"bytes"
	"os"
	"path/filepath"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/textfile"
)

// A Loader reads policies with its options, which say what language they may use.
// The zero value reads what [gate.LoadPolicy] does.
type Loader struct {
	Options gate.ParseOptions
	// BareCalls says that the policy will only see names and arguments, so that
	// lint's notes on rules which need more are warnings.
	BareCalls bool
}

// read returns a file's bytes, and options whose errors name it.
func (l Loader) read(path string) ([]byte, gate.ParseOptions, error) {
	options := l.Options
	options.File = path
	data, err := textfile.Read(path, canon.DefaultMaxBytes)
	if err != nil {
		return nil, options, &ReadError{Err: err}
	}
	return data, options, nil
}

// A ReadError says that a policy's file could not be read at all.
type ReadError struct{ Err error }

// Error names the file and the cause.
func (e *ReadError) Error() string { return e.Err.Error() }

// Unwrap returns the cause.
func (e *ReadError) Unwrap() error { return e.Err }

// Load compiles the policy in a file.
func (l Loader) Load(path string) (*gate.Policy, error) {
	data, options, err := l.read(path)
	if err != nil {
		return nil, err
	}
	return options.Parse(data)
}

// Lint is Load, and also says what in the policy is probably a mistake.
func (l Loader) Lint(path string) (*gate.Policy, []gate.Lint, error) {
	data, options, err := l.read(path)
	if err != nil {
		return nil, nil, err
	}
	return options.Lint(data)
}

// Formatted is a policy in its normal form.
type Formatted struct {
	Policy  *gate.Policy
	Text    []byte
	Changed bool // whether the file holds another text
}

// Format returns the normal form of the policy in a file.
func (l Loader) Format(path string) (Formatted, error) {
	data, options, err := l.read(path)
	if err != nil {
		return Formatted{}, err
	}
	text, err := options.Format(data)
	if err != nil {
		return Formatted{}, err
	}
	policy, err := l.Options.Parse(text)
	if err != nil {
		return Formatted{}, err
	}
	return Formatted{Policy: policy, Text: text, Changed: !bytes.Equal(data, text)}, nil
}

// Replace writes over a file of the user's, and keeps its mode and any link to it.
func Replace(path string, text []byte) error {
	path, err := filepath.EvalSymlinks(path)
	if err != nil {
		return err
	}
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	if err := durable.WriteFile(path, text); err != nil {
		return err
	}
	return os.Chmod(path, info.Mode().Perm())
}
