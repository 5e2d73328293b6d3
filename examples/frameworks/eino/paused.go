package main

import (
	"context"
	"errors"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
)

// An outcome is the agent's reply, unless the run has paused for a person.
type outcome struct {
	reply  string
	paused bool
}

func (o outcome) String() string {
	if o.paused {
		return "(paused for approval)"
	}
	return o.reply
}

// A folder keeps paused conversations, one file for each session.
type folder string

func (f folder) path(session string) string {
	return filepath.Join(string(f), url.QueryEscape(session)+".paused")
}

// Set saves one of Eino's checkpoints.
func (f folder) Set(_ context.Context, session string, checkpoint []byte) error {
	return os.WriteFile(f.path(session), checkpoint, 0o600)
}

// Get returns what Set saved.
func (f folder) Get(_ context.Context, session string) ([]byte, bool, error) {
	checkpoint, err := os.ReadFile(f.path(session))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, false, nil
	}
	return checkpoint, err == nil, err
}
