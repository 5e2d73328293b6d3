package stops

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/statekey"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/store"
)

// InStore is the switch that toolgate.KillSwitchInStore reads.
func InStore(s store.Store) Switch { return Switch{storePlace{s}} }

// ReadLag is how long a change in a store waits before it returns. A reader may
// keep the stops for that long, and still obey each from the moment that it is confirmed.
const ReadLag = 40 * time.Millisecond

type storePlace struct{ store store.Store }

func (p storePlace) read(ctx context.Context) ([]byte, error) {
	entry, _, err := p.store.Get(ctx, statekey.KillSwitch)
	return entry.Value, err
}

func (p storePlace) update(ctx context.Context, change func([]byte) ([]byte, error)) error {
	err := p.store.Update(ctx, []string{statekey.KillSwitch}, func(tx *store.Tx) error {
		old, _ := tx.Get(statekey.KillSwitch)
		text, err := change(old.Value)
		if err != nil {
			return err
		}
		tx.Put(statekey.KillSwitch, text, store.Forever)
		return nil
	})
	if err == nil {
		time.Sleep(ReadLag)
	}
	return err
}

// InFile is the switch that toolgate.KillSwitchFile reads. The first stop makes the file.
func InFile(path string) Switch { return Switch{filePlace(path)} }

type filePlace string

const (
	lockWait  = 10 * time.Second
	lockRetry = 5 * time.Millisecond
)

// read fails without a file, since a Guard does too: it then blocks every call.
func (p filePlace) read(context.Context) ([]byte, error) {
	return textfile.Load(string(p), canon.DefaultMaxBytes, func(text []byte) ([]byte, error) {
		return text, validate(text, time.Now())
	})
}

func (p filePlace) update(ctx context.Context, change func([]byte) ([]byte, error)) error {
	path := string(p)
	// Replacing a link would leave the Guards that read its target unstopped.
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	if err := durable.MkdirAll(filepath.Dir(path)); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, lockWait)
	defer cancel()
	lock := flock.New(path + ".flock")
	defer lock.Close()
	if _, err := lock.TryLockContext(ctx, lockRetry); err != nil {
		return fmt.Errorf("lock %s: %w", path, err)
	}

	info, err := os.Stat(path)
	exists := !errors.Is(err, fs.ErrNotExist)
	var old []byte
	if err == nil && info.Size() > 0 {
		old, err = textfile.Read(path, canon.DefaultMaxBytes)
	}
	if exists && err != nil {
		return err
	}
	text, err := change(old)
	if err != nil {
		return fmt.Errorf("%s: %w", p, err)
	}
	if err := durable.WriteFile(path, text); err != nil {
		return err
	}
	if !exists {
		return nil
	}
	// The Guards may run as another user, and must still be able to read it.
	return os.Chmod(path, info.Mode().Perm())
}
