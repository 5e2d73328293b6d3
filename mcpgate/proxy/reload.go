package proxy

import (
	"bytes"
	"errors"
	"sync"
	"time"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/filecache"
	"github.com/toolgate/toolgate/internal/policyfile"
)

// writePause is how long a changed file must stay as it is. Half of a policy can
// be a valid policy that lacks its last rules.
const writePause = 50 * time.Millisecond

// A policyFile is what was last made of Options.PolicyFile.
type policyFile struct {
	mu        sync.Mutex
	cache     filecache.Cache[[]byte]
	content   []byte
	complaint string
}

// reloadPolicy costs one stat while the file stays as it is. Since it runs before
// each call, a call that follows an edit is judged by the edit.
func (p *Proxy) reloadPolicy() {
	if p.opts.PolicyFile == "" {
		return
	}
	f := &p.policy
	f.mu.Lock()
	defer f.mu.Unlock()
	read := func() ([]byte, error) {
		return f.cache.Load(p.opts.PolicyFile, func(data []byte) ([]byte, error) { return data, nil })
	}
	content, err := read()
	if err == nil && f.content != nil && bytes.Equal(content, f.content) {
		return
	}
	if err == nil {
		f.content, err = p.adopt(content, read)
	}
	if err == nil {
		f.complaint = ""
	} else if err.Error() != f.complaint {
		f.complaint = err.Error()
		p.log.Error("the policy was not reloaded; the last good one stays", "error", err)
	}
}

// adopt puts a file's content in force, and returns the content that it settled on.
func (p *Proxy) adopt(content []byte, read func() ([]byte, error)) ([]byte, error) {
	guard := p.gate.Guard
	for range 20 {
		options := gate.ParseOptions{File: p.opts.PolicyFile, Engine: guard.Policy().Engine()}
		policy, err := options.Parse(content)
		if err == nil && policy.Digest() == guard.Policy().Digest() {
			// An edit that does nothing, such as a limit of 0, keeps the digest.
			if p.policy.content != nil {
				p.warnOfMistakes(options, content)
			}
			return content, nil
		}
		time.Sleep(writePause)
		again, readErr := read()
		switch {
		case readErr != nil:
			return nil, readErr
		case !bytes.Equal(again, content):
			content = again
			continue
		case len(bytes.TrimSpace(content)) == 0:
			return append([]byte{}, content...), errors.New(p.opts.PolicyFile + " is empty")
		case err != nil:
			return content, err
		}
		if err := guard.SetPolicy(policy); err != nil {
			return content, err
		}
		p.log.Info("the policy was reloaded", "digest", policy.Digest())
		p.warnOfMistakes(options, content)
		return content, nil
	}
	return nil, errors.New(p.opts.PolicyFile + " keeps changing")
}

func (p *Proxy) warnOfMistakes(options gate.ParseOptions, content []byte) {
	_, lints, err := options.Lint(content)
	if err != nil {
		p.log.Warn("the policy was not checked for mistakes", "error", err)
		return
	}
	loader := policyfile.Loader{BareCalls: true}
	for _, warning := range loader.Warnings(options.File, lints) {
		p.log.Warn(warning)
	}
}
