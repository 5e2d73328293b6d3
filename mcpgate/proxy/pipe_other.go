//go:build !unix

package proxy

import "os"

// blockingPipe is os.Pipe, whose reads block here.
func blockingPipe() (r, w *os.File, err error) { return os.Pipe() }
