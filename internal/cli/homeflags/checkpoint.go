package homeflags

import (
	"crypto"
	"flag"
	"fmt"
	"io"
	"strings"

	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/evidence/witness"
)

// Tree returns the Merkle tree over the place's records.
func (p Place) Tree() *evidence.Tree {
	if p.DB != nil {
		return p.DB.Tree()
	}
	return evidence.FolderTree(p.Path)
}

// Checkpoint is the flags --origin and --trust of a command that may make a checkpoint.
type Checkpoint struct {
	origin string
	trust  *Trust
}

// DeclareCheckpoint declares the flags.
func DeclareCheckpoint(flags *flag.FlagSet) *Checkpoint {
	c := &Checkpoint{trust: DeclareTrust(flags, "a trust `file`, whose witnesses are asked to cosign the checkpoint")}
	flags.StringVar(&c.origin, "origin", "", "the log's `name`, such as example.com/agents, which its first checkpoint fixes (default: made from the log's id)")
	return c
}

// Options loads the trust file. Its Warn writes to warnings.
func (c *Checkpoint) Options(signer crypto.Signer, warnings io.Writer) (evidence.CheckpointOptions, error) {
	trust, err := c.trust.Load()
	return evidence.CheckpointOptions{
		Signer:    signer,
		Origin:    strings.TrimSpace(c.origin),
		Trust:     trust,
		Witnesses: witness.Client{},
		Warn:      func(err error) { fmt.Fprintln(warnings, "warning:", err) },
	}, err
}

// Trust is the flag --trust.
type Trust struct {
	path  string
	given bool
}

// DeclareTrust declares the flag.
func DeclareTrust(flags *flag.FlagSet, usage string) *Trust {
	t := new(Trust)
	flags.Var(t, "trust", usage)
	return t
}

// String returns the file's name.
func (t *Trust) String() string { return t.path }

// Set takes the file's name.
func (t *Trust) Set(path string) error {
	t.path = path
	t.given = true
	return nil
}

// Load returns nil without the flag. An empty name, as from an unset variable, is an error.
func (t *Trust) Load() (*evidence.Trust, error) {
	if !t.given {
		return nil, nil //nolint:nilnil // no trust file is a choice
	}
	trust, err := evidence.LoadTrust(t.path)
	if err != nil {
		return nil, fmt.Errorf("--trust: %w", err)
	}
	return trust, nil
}
