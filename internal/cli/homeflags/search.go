package homeflags

import (
	"context"
	"iter"

	"github.com/toolgate/toolgate/evidence"
)

// Search makes a place an [evidence.Searcher].
func (p Place) Search(ctx context.Context, q evidence.Query) iter.Seq2[evidence.Entry, error] {
	if p.DB != nil {
		return p.DB.Search(ctx, q)
	}
	return evidence.Files{Path: p.Path}.Search(ctx, q)
}
