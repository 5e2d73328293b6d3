//go:build !android

package realpath

import (
	"errors"
	"strings"

	"golang.org/x/sys/unix"
)

// isDirect reports that no link lies on an absolute path, as far as it exists. It
// asks the kernel once, however long the path is. With false nothing is known:
// kernels before 5.6, and some sandboxes, lack the call.
func isDirect(path string) bool {
	if !strings.HasPrefix(path, "/") || strings.Contains(path, "..") { // that could climb back out of what is missing
		return false
	}
	fd, err := unix.Openat2(unix.AT_FDCWD, path, &unix.OpenHow{Flags: unix.O_PATH | unix.O_CLOEXEC, Resolve: unix.RESOLVE_NO_SYMLINKS})
	if err == nil {
		_ = unix.Close(fd) // nothing was opened but the name
	}
	return err == nil || errors.Is(err, unix.ENOENT)
}
