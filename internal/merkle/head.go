package merkle

import (
	"cmp"
	"context"
	"crypto"
	"fmt"

	"golang.org/x/mod/sumdb/tlog"
)

// A Signing asks for a checkpoint.
type Signing struct {
	Signer crypto.Signer
	// Origin, if given, must be that of earlier checkpoints.
	Origin string
	// DefaultOrigin serves a first checkpoint that is given none.
	DefaultOrigin string
	// Size is at most what [Store.Grow] returned.
	Size int64
}

// Sign makes a checkpoint, with the signatures that the same one has already. It
// signs only what it has proven consistent with the newest checkpoint, and returns
// nothing before the store has it, so no crash or race can make two that disagree.
func Sign(ctx context.Context, s Store, request Signing) (Checkpoint, error) {
	var signed Checkpoint
	root, err := tlog.TreeHash(request.Size, HashReader(ctx, s))
	if err != nil {
		return Checkpoint{}, err
	}
	err = s.UpdateHeads(ctx, func(heads Heads, hashes tlog.HashReader) (Heads, error) {
		origin, err := originAfter(heads, request, root, hashes)
		if err != nil {
			return Heads{}, err
		}
		signed, err = signCheckpoint(origin, request.Size, root, request.Signer)
		if err != nil {
			return Heads{}, err
		}
		heads.Newest, signed, err = newer(heads.Newest, signed)
		return heads, err
	})
	if err != nil {
		return Checkpoint{}, err
	}
	return signed, nil
}

// originAfter returns the origin to sign under, if the root may be signed at all.
func originAfter(heads Heads, request Signing, root tlog.Hash, hashes tlog.HashReader) (string, error) {
	if heads.Newest == "" {
		return cmp.Or(request.Origin, request.DefaultOrigin), nil
	}
	newest, err := parseStored(heads.Newest)
	if err != nil {
		return "", err
	}
	if request.Origin != "" && request.Origin != newest.Origin {
		return "", fmt.Errorf("the origin of this log is %s, not %s: the first checkpoint or seal fixed it", newest.Origin, request.Origin)
	}
	return newest.Origin, checkConsistent(tlog.Tree{N: newest.Size, Hash: newest.Root}, tlog.Tree{N: request.Size, Hash: root}, hashes)
}

// checkConsistent checks that the larger tree extends the smaller.
func checkConsistent(signed, next tlog.Tree, hashes tlog.HashReader) error {
	smaller, larger := signed, next
	if smaller.N > larger.N {
		smaller, larger = larger, smaller
	}
	var proof tlog.TreeProof
	var err error
	if smaller.N == 0 {
		// Every tree extends the empty one, but the larger must still be the store's.
		smaller = larger
		smaller.Hash, err = tlog.TreeHash(larger.N, hashes)
	} else {
		proof, err = tlog.ProveTree(larger.N, smaller.N, hashes)
	}
	if err != nil {
		return err
	}
	if smaller != larger && tlog.CheckTree(proof, larger.N, larger.Hash, smaller.N, smaller.Hash) != nil {
		return fmt.Errorf("%w: the stored tree is not the one that the checkpoint of %d records signed", ErrForked, signed.N)
	}
	return nil
}

// KeepCosigned stores a checkpoint's cosignatures, unless a newer one is there.
func KeepCosigned(ctx context.Context, s Store, c Checkpoint, metQuorum bool) error {
	return s.UpdateHeads(ctx, func(heads Heads, _ tlog.HashReader) (Heads, error) {
		var err error
		heads.Newest, _, err = newer(heads.Newest, c)
		if err == nil && metQuorum {
			heads.Witnessed, _, err = newer(heads.Witnessed, c)
		}
		return heads, err
	})
}

// newer returns the note to keep, and c with any signatures that the stored one has for it.
func newer(storedNote string, c Checkpoint) (kept string, merged Checkpoint, err error) {
	if storedNote == "" {
		return c.Note(), c, nil
	}
	stored, err := parseStored(storedNote)
	if err != nil {
		return "", Checkpoint{}, err
	}
	if stored.Size > c.Size {
		return storedNote, c, nil
	}
	if stored.text == c.text {
		c = stored.with(c.signatures...)
	}
	return c.Note(), c, nil
}

func parseStored(signed string) (Checkpoint, error) {
	c, err := ParseCheckpoint(signed)
	if err != nil {
		return Checkpoint{}, fmt.Errorf("the stored checkpoint: %w", err)
	}
	return c, nil
}

// Checkpoints returns those that are kept, the newest first.
func (h Heads) Checkpoints() ([]Checkpoint, error) {
	var kept []Checkpoint
	for _, signed := range []string{h.Newest, h.Witnessed} {
		if signed == "" {
			continue
		}
		c, err := parseStored(signed)
		if err != nil {
			return nil, err
		}
		kept = append(kept, c)
	}
	return kept, nil
}
