package runpack

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// Find returns the file that a run id or a path stands for. Text with a slash or
// a backslash, or that ends in ".zip", is a path; an id is looked for under its
// [FileName] in each folder in turn.
func Find(idOrPath string, folders ...string) (string, error) {
	idOrPath = strings.TrimSpace(idOrPath)
	if idOrPath == "" {
		return "", errors.New("a run id or a path is required")
	}
	if strings.ContainsAny(idOrPath, `/\`) || strings.EqualFold(filepath.Ext(idOrPath), ".zip") {
		_, err := os.Stat(idOrPath)
		return idOrPath, err
	}
	for _, folder := range folders {
		path := filepath.Join(folder, FileName(idOrPath))
		if _, err := os.Stat(path); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf("no run %q in %s: %w", idOrPath, strings.Join(folders, " or "), fs.ErrNotExist)
}
