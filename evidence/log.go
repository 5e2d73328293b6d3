package evidence

import (
	"context"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/session"
)

// A Log is recorded evidence that can be sealed. [FolderLog] gives a folder's, and
// the DB of package evidence/postgres is one. A [Recorder] of your own can make its
// segments with a [session.Chainer].
type Log interface {
	// Segments returns the call log as it stands, from the segment of that index on;
	// 0 means the oldest that has not been pruned.
	Segments(ctx context.Context, from int) ([]session.Segment, error)
	// Policy returns the text that was recorded for a policy. If there is none, the
	// error is [io/fs.ErrNotExist].
	Policy(ctx context.Context, digest canon.Digest) ([]byte, error)
}

// FolderLog returns the evidence in a folder.
func FolderLog(dir string) Log { return folderLog{dir: dir} }

type folderLog struct {
	dir string
	// open, if set, holds the files to the chain that it has followed.
	open *session.Log
}

func (f folderLog) Segments(_ context.Context, from int) ([]session.Segment, error) {
	if f.open != nil {
		return f.open.Segments(from)
	}
	return session.Segments(f.dir, from)
}

func (f folderLog) Policy(_ context.Context, digest canon.Digest) ([]byte, error) {
	return session.ReadPolicy(f.dir, digest)
}
