package main

import "syscall"

// hideEnvironment keeps other processes of this user, the agents among them, from
// reading the token in /proc.
func hideEnvironment() error {
	if _, _, errno := syscall.RawSyscall(syscall.SYS_PRCTL, syscall.PR_SET_DUMPABLE, 0, 0); errno != 0 {
		return errno
	}
	return nil
}
