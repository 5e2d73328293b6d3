package evidence

import (
	"context"
	"errors"
	"fmt"
	"iter"

	"github.com/toolgate/toolgate/internal/archive"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/session"
)

// Files is the [Searcher] of an evidence folder or a seal. It reads from the newest
// call back, as far as it must, and checks the hashes and the chain of what it reads.
type Files struct {
	// Path is the folder, or any pack of the seal.
	Path string
	// Options has the limits of a seal, and the keys that must have signed what is found.
	Options pack.Options
}

// Search yields the calls that match, newest first. An error is its last pair.
func (f Files) Search(ctx context.Context, q Query) iter.Seq2[Entry, error] {
	return q.Entries(ctx, f.newestCalls(q))
}

func (f Files) newestCalls(q Query) iter.Seq2[*session.Call, error] {
	return func(yield func(*session.Call, error) bool) {
		segments, release, err := openSegments(f.Path, f.Options)
		if err != nil {
			yield(nil, err)
			return
		}
		defer release()
		opts := session.BackwardOptions{
			Keys:  f.Options.Keys,
			Since: q.Since,
			Texts: []string{q.ID, q.Identity, q.Session, q.Server, tidy.Lower(q.Tool)},
		}
		for c, err := range session.ReadBackward(segments, opts) {
			if errors.Is(err, session.ErrDamaged) {
				err = fmt.Errorf("%s: %w", f.Path, archive.Refuse(err))
			}
			if !yield(c, err) {
				return
			}
		}
	}
}
