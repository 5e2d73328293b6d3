package policyfile

import (
	"bytes"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/filecache"
)

// writePause is how long a changed file must stay as it is. Half of a policy can
// be a valid policy that lacks its last rules.
const writePause = 50 * time.Millisecond

// An Enforcer judges by one policy at a time, as a Guard does.
type Enforcer interface {
	Policy() *gate.Policy
	SetPolicy(*gate.Policy) error
}

// A Reloader keeps a Guard's policy in step with a file. If the file cannot be read
// or does not load, the last good policy stays. It is safe for concurrent use.
type Reloader struct {
	path  string
	guard Enforcer
	log   *slog.Logger

	mu        sync.Mutex
	cache     filecache.Cache[[]byte]
	content   []byte
	complaint string
}

// NewReloader returns a Reloader for the file at path. With "" it does nothing.
func NewReloader(path string, guard Enforcer, log *slog.Logger) *Reloader {
	return &Reloader{path: path, guard: guard, log: log}
}

// Reload costs one stat while the file stays as it is. Run it before each call, so
// that a call which follows an edit is judged by the edit.
func (r *Reloader) Reload() {
	if r.path == "" {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	content, err := r.read()
	if err == nil && r.content != nil && bytes.Equal(content, r.content) {
		return
	}
	if err == nil {
		r.content, err = r.adopt(content)
	}
	if err == nil {
		r.complaint = ""
	} else if err.Error() != r.complaint {
		r.complaint = err.Error()
		r.log.Error("the policy was not reloaded; the last good one stays", "error", err)
	}
}

func (r *Reloader) read() ([]byte, error) {
	return r.cache.Load(r.path, func(data []byte) ([]byte, error) { return data, nil })
}

// adopt puts a file's content in force, and returns the content that it settled on.
func (r *Reloader) adopt(content []byte) ([]byte, error) {
	for range 20 {
		options := gate.ParseOptions{File: r.path, Engine: r.guard.Policy().Engine()}
		policy, err := options.Parse(content)
		if err == nil && policy.Digest() == r.guard.Policy().Digest() {
			// An edit that does nothing, such as a limit of 0, keeps the digest.
			if r.content != nil {
				r.warnOfMistakes(options, content)
			}
			return content, nil
		}
		time.Sleep(writePause)
		again, readErr := r.read()
		switch {
		case readErr != nil:
			return nil, readErr
		case !bytes.Equal(again, content):
			content = again
			continue
		case len(bytes.TrimSpace(content)) == 0:
			return append([]byte{}, content...), errors.New(r.path + " is empty")
		case err != nil:
			return content, err
		}
		if err := r.guard.SetPolicy(policy); err != nil {
			return content, err
		}
		r.log.Info("the policy was reloaded", "digest", policy.Digest())
		r.warnOfMistakes(options, content)
		return content, nil
	}
	return nil, errors.New(r.path + " keeps changing")
}

func (r *Reloader) warnOfMistakes(options gate.ParseOptions, content []byte) {
	_, lints, err := options.Lint(content)
	if err != nil {
		r.log.Warn("the policy was not checked for mistakes", "error", err)
		return
	}
	loader := Loader{BareCalls: true}
	for _, warning := range loader.Warnings(options.File, lints) {
		r.log.Warn(warning)
	}
}
