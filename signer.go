package toolgate

import (
	"bytes"
	"context"
	"crypto"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"time"
)

// signerGrace is how long a signer still gets when nobody waits for the call any
// more, so that a cancelled call is recorded too.
const signerGrace = 2 * time.Second

// signerFor returns the Guard's signer, which cannot hang past the end of ctx or
// of the Guard.
func (g *Guard) signerFor(ctx context.Context) crypto.Signer {
	if _, local := g.opts.Signer.(ed25519.PrivateKey); local {
		return g.opts.Signer
	}
	return boundedSigner{guard: g, ctx: ctx}
}

// A boundedSigner waits for a signer elsewhere, such as a KMS. It holds the
// context, since crypto.Signer takes none.
type boundedSigner struct {
	guard *Guard
	ctx   context.Context
}

func (s boundedSigner) Public() crypto.PublicKey { return s.guard.public }

func (s boundedSigner) Sign(random io.Reader, message []byte, opts crypto.SignerOpts) ([]byte, error) {
	message = bytes.Clone(message) // the signer may outlive this call
	endedBefore := s.ctx.Err() != nil
	replies := inBackground("the signer", func() ([]byte, error) {
		return s.guard.opts.Signer.Sign(random, message, opts)
	})

	var cause error
	select {
	case got := <-replies:
		return got.value, got.err
	case <-s.guard.closing.Done():
		cause = ErrClosed
	case <-s.ctx.Done():
		cause = s.ctx.Err()
	}
	if endedBefore || errors.Is(cause, ErrClosed) {
		select {
		case got := <-replies:
			return got.value, got.err
		case <-time.After(signerGrace):
		}
	}
	return nil, fmt.Errorf("the signer did not answer: %w", cause)
}

// A reply is what a hook returned.
type reply[T any] struct {
	value T
	err   error
}

// inBackground calls a hook on another goroutine, so that one which ignores its
// context can hold up neither the caller nor Close.
func inBackground[T any](name string, hook func() (T, error)) <-chan reply[T] {
	replies := make(chan reply[T], 1)
	go func() {
		got := reply[T]{err: errors.New(name + " ended without an answer")}
		defer func() { replies <- got }()
		defer catch(&got.err, name)
		got.value, got.err = hook()
	}()
	return replies
}
