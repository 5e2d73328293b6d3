package mcpprovider

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os/exec"

	"github.com/toolgate/toolgate/internal/procgroup"
	"github.com/toolgate/toolgate/scenario/internal/frame"
)

var errClosed = errors.New("closed")

// A child is a running provider.
type child struct {
	stdin  io.WriteCloser
	stdout io.ReadCloser
	stop   func()
}

// spawn starts a child that lives until it is stopped or life ends.
func spawn(life context.Context, command []string) (*child, error) {
	ctx, kill := context.WithCancel(life)
	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	procgroup.Contain(cmd)
	stdin, inErr := cmd.StdinPipe()
	stdout, outErr := cmd.StdoutPipe()
	err := errors.Join(inErr, outErr)
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		kill()
		return nil, err
	}
	return &child{stdin, stdout, func() {
		_ = procgroup.Kill(cmd) // also what outlived a child that has exited
		kill()
		_ = cmd.Wait() // killed, so it fails
	}}, nil
}

// A slot is a lock that a context can give up on, for a link that can be closed.
type slot struct {
	life context.Context
	end  context.CancelFunc
	held chan struct{}
}

func newSlot() slot {
	life, end := context.WithCancel(context.Background())
	return slot{life, end, make(chan struct{}, 1)}
}

func (s slot) take(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	select {
	case s.held <- struct{}{}:
		return nil
	case <-s.life.Done():
		return errClosed
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (s slot) release() { <-s.held }

// shut ends the link's life, and runs last once the slot is free.
func (s slot) shut(last func()) {
	s.end()
	s.held <- struct{}{}
	defer s.release()
	last()
}

// A pipe speaks the plain wire to a child, one query at a time.
type pipe struct {
	counter
	slot
	opts    Options
	child   *child
	replies *bufio.Reader
}

func newPipe(opts Options) *pipe { return &pipe{slot: newSlot(), opts: opts} }

func (p *pipe) close() { p.shut(p.discard) }

func (p *pipe) discard() {
	if p.child != nil {
		p.child.stop()
		p.child = nil
	}
}

func (p *pipe) call(ctx context.Context, args arguments) (json.RawMessage, error) {
	request, err := p.request(args)
	if err == nil {
		err = p.take(ctx)
	}
	if err != nil {
		return nil, err
	}
	defer p.release()
	if p.child == nil {
		if p.child, err = spawn(p.life, p.opts.Command); err != nil {
			return nil, err
		}
		p.replies = bufio.NewReader(p.child.stdout)
	}
	ctx, cancel := context.WithTimeout(ctx, p.opts.RequestTimeout)
	defer cancel()
	reply, err := exchange(ctx, p.child.stdin, p.replies, request)
	if err == nil && p.replies.Buffered() > 0 {
		err = errors.New("it sent more than one reply")
	}
	if err != nil {
		// Replies carry no id to go by: a late one would answer the next query.
		p.discard()
		return nil, fmt.Errorf("no usable reply: %w", err)
	}
	return unwrap(reply)
}

func exchange(ctx context.Context, w io.Writer, r *bufio.Reader, request []byte) ([]byte, error) {
	var reply []byte
	done := make(chan error, 1)
	go func() {
		err := frame.Write(w, request)
		if err == nil {
			reply, err = frame.Read(r, maxReplyBytes)
		}
		done <- err
	}()
	select {
	case err := <-done:
		return reply, err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}
