//go:build !linux && !darwin

package session

// A quickLock leaves every lock to lockFile here.
type quickLock struct{}

func (*quickLock) try(string) bool { return false }
func (*quickLock) unlock()         {}
func (*quickLock) close()          {}

func (*tail) untouched(bool) bool { return false }
