package session

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/durable"
)

// RecordCall is [Log.Append] for a call whose result may come from any process,
// or never. Give the result to [Log.RecordResult].
func (l *Log) RecordCall(_ context.Context, c *Call) (int64, error) {
	return l.appendCall(c, false)
}

// RecordResult is [Log.Finish] for any call. r.LogID must name the call's log. If
// that is this one, readers join the result to its call; the first to be written
// counts. Any other result is kept too, and goes to [Reader.OnUnjoined].
func (l *Log) RecordResult(_ context.Context, r Result) error {
	if r.LogID == "" {
		return errors.New("a result needs the id of its call's log")
	}
	a := &logAppend{kind: kindResult, resumed: true}
	if !r.foreign(l.id) {
		a.number = r.Call
		r.LogID = ""
	}
	return l.finish(&r, a)
}

// RecordPolicy keeps a policy's text in the log's folder, unless it has one with that digest.
func (l *Log) RecordPolicy(_ context.Context, digest canon.Digest, text []byte) error {
	path, err := l.dir.policy(digest)
	if err != nil {
		return err
	}
	if _, err := os.Stat(path); err == nil {
		return nil
	}
	if err := durable.MkdirIgnored(filepath.Dir(path)); err != nil {
		return err
	}
	return durable.WriteFile(path, text)
}

func (f folder) policy(digest canon.Digest) (string, error) {
	if !digest.Valid() {
		return "", fmt.Errorf("%.80q is not a policy's digest", digest)
	}
	return filepath.Join(string(f), "policies", string(digest)+".yaml"), nil
}

// ReadPolicy returns the text that [Log.RecordPolicy] kept in an evidence folder.
// If there is none, the error is [io/fs.ErrNotExist].
func ReadPolicy(dir string, digest canon.Digest) ([]byte, error) {
	path, err := folder(dir).policy(digest)
	if err != nil {
		return nil, err
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, canon.DefaultMaxBytes+1)) // a longer one does not load
}
