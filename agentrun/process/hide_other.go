//go:build !linux

package process

// hideEnvironment can do nothing on this system.
func hideEnvironment() error { return nil }
