//go:build !linux

package pgtest

import "syscall"

// serverProcess runs the server as the test's own user.
func serverProcess(...string) (*syscall.SysProcAttr, error) { return new(syscall.SysProcAttr), nil }
