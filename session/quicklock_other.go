//go:build !linux && !darwin

package session

import (
	"path/filepath"

	"github.com/gofrs/flock"
)

// lock is on a file, since a folder cannot be locked everywhere.
func (f folder) lock() *flock.Flock { return flock.New(filepath.Join(f.calls(), "lock")) }

// A quickLock leaves every lock to waitFor here.
type quickLock struct{}

func (*quickLock) try(folder) bool { return false }
func (*quickLock) unlock()         {}
func (*quickLock) close()          {}

func (*tail) untouched(bool) bool { return false }
