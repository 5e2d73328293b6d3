package merkle

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"
)

// The statuses of c2sp.org/tlog-witness. Package net/http is not to be linked here.
const (
	statusOK            = 200
	statusForbidden     = 403
	statusNotFound      = 404
	statusConflict      = 409
	statusUnprocessable = 422
)

// A Post sends an HTTP POST, and returns the answer's status and body.
type Post func(ctx context.Context, url string, body []byte) (status int, answer []byte, err error)

// An AheadError is a witness's word that it has seen a larger tree. Unless
// another checkpointer has just shown it that one, history was lost.
type AheadError struct {
	Size, Ours int64
}

// Error gives both sizes.
func (e *AheadError) Error() string {
	return fmt.Sprintf("%v: it has cosigned %d records of this log, which now has %d", ErrLostHistory, e.Size, e.Ours)
}

// Unwrap returns [ErrLostHistory].
func (e *AheadError) Unwrap() error { return ErrLostHistory }

// A Submission is a checkpoint on its way to witnesses.
type Submission struct {
	Checkpoint Checkpoint
	// Seen is the size that the witnesses are thought to know.
	Seen int64
	// Hashes must be safe for concurrent use.
	Hashes tlog.HashReader
	Post   Post
}

// Cosign asks every witness at once. It returns the checkpoint with the
// cosignatures that came, and an error for each witness that gave none.
func (t *Trust) Cosign(ctx context.Context, s Submission) (Checkpoint, []error) {
	answers := make([][]note.Signature, len(t.witnesses))
	failures := make([]error, len(t.witnesses))
	var asking sync.WaitGroup
	for i, w := range t.witnesses {
		asking.Go(func() {
			signatures, err := w.cosign(ctx, s)
			if err != nil {
				failures[i] = fmt.Errorf("witness %s: %w", w.key.name, err)
			}
			answers[i] = signatures
		})
	}
	asking.Wait()
	cosigned := s.Checkpoint.with(slices.Concat(answers...)...)
	return cosigned, slices.DeleteFunc(failures, func(err error) bool { return err == nil })
}

func (w witness) cosign(ctx context.Context, s Submission) ([]note.Signature, error) {
	const attempts = 5 // other checkpointers may move the witness on meanwhile
	if w.url == nil {
		return nil, errors.New("the trust file gives no URL for it")
	}
	seen := min(s.Seen, s.Checkpoint.Size)
	for range attempts {
		request, err := s.request(seen)
		if err != nil {
			return nil, err
		}
		status, answer, err := s.Post(ctx, w.url.JoinPath("add-checkpoint").String(), request)
		if err != nil {
			return nil, err
		}
		if status != statusConflict {
			return w.readAnswer(s.Checkpoint, status, string(answer))
		}
		size, ok := parseCount(strings.TrimSpace(string(answer)))
		if !ok {
			return nil, fmt.Errorf("it answered %d without its size", status)
		}
		if size > s.Checkpoint.Size {
			return nil, &AheadError{Size: size, Ours: s.Checkpoint.Size}
		}
		seen = size
	}
	return nil, fmt.Errorf("it answered %d times that it is at another size", attempts)
}

// request proves that the checkpoint extends the tree of that size.
func (s Submission) request(seen int64) ([]byte, error) {
	body := fmt.Appendf(nil, "old %d\n", seen)
	if seen > 0 {
		proof, err := tlog.ProveTree(s.Checkpoint.Size, seen, s.Hashes)
		if err != nil {
			return nil, err
		}
		body = appendHashes(body, proof)
	}
	// Witnesses take short requests, and need no other witness's signature.
	bare := s.Checkpoint
	bare.signatures = slices.DeleteFunc(slices.Clone(bare.signatures), func(sig note.Signature) bool { return sig.Name != bare.Origin })
	return append(body, "\n"+bare.Note()...), nil
}

// readAnswer keeps only the lines that this witness's own key signed.
func (w witness) readAnswer(c Checkpoint, status int, answer string) ([]note.Signature, error) {
	switch status {
	case statusOK:
	case statusUnprocessable:
		return nil, fmt.Errorf("%w: it has cosigned another history of this log, so records were rewritten or two logs share the origin %s", ErrForked, c.Origin)
	case statusForbidden, statusNotFound:
		return nil, fmt.Errorf("it does not know this log (status %d); check its URL, and have its operator register the origin and the vkey", status)
	default:
		return nil, fmt.Errorf("it answered %d: %.100q", status, answer)
	}
	cosigned, err := note.Open([]byte(c.text+"\n"+answer), note.VerifierList(w.key))
	if err != nil || cosigned.Text != c.text {
		return nil, errors.New("its answer has no valid cosignature by the key in the trust file")
	}
	// The stored note must read back, so it takes only what a reader would.
	if _, ok := decodeBase64(cosigned.Sigs[0].Base64); !ok {
		return nil, errors.New("its cosignature is not plain base64")
	}
	return cosigned.Sigs, nil
}
