// Package procgroup runs a child so that it, and whatever it starts, can be
// ended together and cannot flood its parent.
package procgroup

import (
	"os/exec"
	"sync"
	"time"
)

// Contain makes the end of cmd's context kill its whole process tree, and keeps
// Wait from hanging on pipes that a survivor holds open. cmd must come from
// exec.CommandContext.
func Contain(cmd *exec.Cmd) {
	isolate(cmd)
	cmd.Cancel = func() error { return Kill(cmd) }
	cmd.WaitDelay = time.Second
}

// A Buffer keeps the first Limit bytes that are written to it, and drops the
// rest. It is safe for concurrent use.
type Buffer struct {
	Limit int

	mu         sync.Mutex
	data       []byte
	overflowed bool
}

// Write never fails, so that the child is not blocked or broken.
func (b *Buffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	keep := min(len(p), b.Limit-len(b.data))
	b.data, b.overflowed = append(b.data, p[:keep]...), b.overflowed || keep < len(p)
	return len(p), nil
}

// Bytes returns what was kept.
func (b *Buffer) Bytes() []byte {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.data
}

// Overflowed reports whether anything was dropped.
func (b *Buffer) Overflowed() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.overflowed
}
