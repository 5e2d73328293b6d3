// Package suggest spells the words of a command line that a user is told to
// run, so that it runs as printed.
package suggest

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"unicode"

	"github.com/toolgate/toolgate/internal/realpath"
)

// Program returns name if PATH finds the running program by it, and otherwise
// the program's path.
func Program(name string) string {
	self, err := os.Executable()
	if err != nil {
		return name
	}
	onPath, _ := exec.LookPath(name)
	if realpath.SameFile(self, onPath) {
		return name
	}
	return Path(self)
}

// Path returns a path as one word of a shell line.
func Path(path string) string {
	if strings.HasPrefix(path, "-") {
		path = "./" + path // or it would be a flag
	}
	path = filepath.ToSlash(path)
	special := func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("_-./:", r)
	}
	if strings.ContainsFunc(path, special) {
		return "'" + strings.ReplaceAll(path, "'", `'\''`) + "'"
	}
	return path
}
