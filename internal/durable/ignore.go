package durable

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// ignoreHeader opens each .gitignore that we write, and so tells ours from a user's.
const ignoreHeader = "# Written by toolgate, to keep keys and evidence out of git.\n"

// MkdirIgnored is [MkdirAll] for a folder of keys or evidence. A folder that it
// makes hides all that it holds from git. One that was there may hold the user's
// files too, so only the entries named in own are hidden, and a .gitignore that the
// user wrote is never changed.
func MkdirIgnored(dir string, own ...string) error {
	_, statErr := os.Stat(dir)
	if statErr == nil && len(own) == 0 {
		return nil
	}
	if err := MkdirAll(dir); err != nil {
		return err
	}
	path := filepath.Join(dir, ".gitignore")
	if statErr != nil {
		return WriteFile(path, []byte(ignoreHeader+"*\n"))
	}
	return ignoreEntries(path, own)
}

// patternEscaper makes a file's name match only itself.
var patternEscaper = strings.NewReplacer(`\`, `\\`, `*`, `\*`, `?`, `\?`, `[`, `\[`)

func ignoreEntries(path string, names []string) error {
	content, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		content = []byte(ignoreHeader)
	} else if err != nil {
		return err
	}
	text := string(content)
	if !strings.HasPrefix(text, ignoreHeader) || strings.Contains(text, "\n*\n") {
		return nil
	}
	for _, name := range names {
		line := "/" + patternEscaper.Replace(name) + "\n"
		if !strings.Contains(text, "\n"+line) {
			text = strings.TrimSuffix(text, "\n") + "\n" + line
		}
	}
	if text == string(content) {
		return nil
	}
	return WriteFile(path, []byte(text))
}
