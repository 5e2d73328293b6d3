//go:build !linux

package main

// hideEnvironment can do nothing on this system.
func hideEnvironment() error { return nil }
