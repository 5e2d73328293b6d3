// Package realpath finds the file that a path would really open.
package realpath

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

const (
	maxLinks = 255
	maxBytes = 32 << 10 // no system opens a longer path
)

// Resolve returns an absolute path with its links resolved, as far as it exists.
// Unlike filepath.EvalSymlinks it follows a link to a file that is not there
// yet, since writing to the link would create that file. The result has forward
// slashes.
func Resolve(path string) (string, error) {
	if len(path) > maxBytes {
		return "", syscall.ENAMETOOLONG
	}
	if isDirect(path) {
		return filepath.Clean(path), nil
	}
	return walk(path)
}

// walk looks at one name after another.
func walk(path string) (string, error) {
	done, rest := split("", path)
	if done == "" {
		return "", errors.New("the path is not absolute")
	}
	var missing []string // the names from the first that does not exist
	for links := 0; rest != ""; {
		var name string
		switch name, rest, _ = strings.Cut(rest, "/"); {
		case name == "" || name == ".":
		case name == ".." && len(missing) > 0:
			missing = missing[:len(missing)-1]
		case name == "..":
			done = filepath.Dir(done)
		case len(missing) > 0:
			missing = append(missing, name)
		default:
			next := filepath.Join(done, name)
			switch target, err := linkTarget(next); {
			case errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR):
				missing = append(missing, name)
			case err != nil:
				return "", err
			case target == "":
				done = next
			case links == maxLinks:
				return "", syscall.ELOOP
			default:
				links++
				done, rest = split(done, target+"/"+rest)
			}
		}
	}
	return filepath.ToSlash(filepath.Join(done, strings.Join(missing, "/"))), nil
}

// split returns where a path starts, which is dir if it is relative, and the rest.
func split(dir, path string) (start, rest string) {
	volume := filepath.VolumeName(path)
	if rest = filepath.ToSlash(path[len(volume):]); !strings.HasPrefix(rest, "/") {
		return dir, rest
	}
	if volume == "" {
		volume = filepath.VolumeName(dir)
	}
	return volume + string(filepath.Separator), rest
}

// linkTarget returns where a link points, or "" if path is no link.
func linkTarget(path string) (string, error) {
	info, err := os.Lstat(path)
	switch {
	case err != nil:
		return "", err
	case info.Mode()&fs.ModeSymlink != 0:
		return os.Readlink(path)
	case info.Mode()&fs.ModeIrregular != 0: // on Windows, perhaps a junction
		target, _ := os.Readlink(path)
		return target, nil
	}
	return "", nil
}
