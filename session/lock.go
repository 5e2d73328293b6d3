package session

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"github.com/gofrs/flock"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/wire"
)

// A lockNote is the content of Gait's lock file.
type lockNote struct {
	CreatedAt     time.Time `json:"created_at"`
	PID           int       `json:"pid"`
	SchemaID      string    `json:"schema_id"`
	SchemaVersion string    `json:"schema_version"`
	// OSLock marks a file whose maker also holds the operating system's lock.
	OSLock bool `json:"os_lock,omitzero"`
}

// lockJournal excludes our own processes by the operating system's lock on
// JOURNAL.flock, and then Gait's by the file JOURNAL.lock.
func lockJournal(journal string, o *Options) (release func(), err error) {
	deadline, path := time.Now().Add(o.LockTimeout), journal+".lock"
	system, err := waitFor(flock.New(journal+".flock"), o.LockTimeout)
	if err != nil {
		return nil, lockFailure(path, err)
	}
	for {
		err := createLock(path)
		if err == nil {
			return func() {
				_ = os.Remove(path) // if it stays, it is stale at once
				_ = system.Unlock()
			}, nil
		}
		if errors.Is(err, fs.ErrExist) {
			if stale(path, o.StaleAfter) && os.Remove(path) == nil {
				continue
			}
			if left := time.Until(deadline); left > 0 {
				time.Sleep(min(o.LockRetry, left))
				continue
			}
			err = fmt.Errorf("%s: %w, and did not release it in %s", path, ErrLocked, o.LockTimeout)
		}
		return nil, errors.Join(lockFailure(path, err), system.Unlock())
	}
}

func lockFailure(path string, err error) error {
	if errors.Is(err, ErrLocked) {
		return err
	}
	return &durable.WriteError{Path: path, Err: err}
}

func createLock(path string) error {
	note, err := canon.Marshal(lockNote{time.Now().UTC(), os.Getpid(), "gait.runpack.session_lock", wire.SchemaVersion, true})
	if err != nil {
		return err
	}
	return durable.CreateLock(path, note)
}

// stale judges a lock file while we hold the operating system's lock, so the
// maker of a marked one is dead.
func stale(path string, after time.Duration) bool {
	var note lockNote
	if data, err := textfile.Read(path, 64<<10); err == nil && canon.Unmarshal(data, &note) == nil && !note.CreatedAt.IsZero() {
		return note.OSLock || time.Since(note.CreatedAt) > after
	}
	info, err := os.Stat(path)
	return err == nil && time.Since(info.ModTime()) > after
}
