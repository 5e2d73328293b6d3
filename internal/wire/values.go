package wire

import (
	"errors"
	"path"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/internal/tidy"
)

// ErrAssignment is the error for NAME=value where a path or a reference is due.
var ErrAssignment = errors.New("the value looks like an environment assignment (NAME=value), which could hold a secret")

// HasSecretPrefix reports whether s starts as the keys of well-known services do.
func HasSecretPrefix(s string) bool {
	return slices.ContainsFunc([]string{"ghp_", "gho_", "github_pat_", "sk-", "AKIA", "ASIA"},
		func(prefix string) bool { return strings.HasPrefix(s, prefix) })
}

// IsAssignment reports whether s starts with a variable's name and "=".
func IsAssignment(s string) bool {
	name, _, found := strings.Cut(s, "=")
	return found && name != "" && (name[0] < '0' || name[0] > '9') &&
		strings.TrimLeft(name, "_0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ") == ""
}

// PathSet returns a sandbox's paths cleaned and sorted, without "." and repeats.
func PathSet(paths []string) ([]string, error) {
	var out []string
	for _, p := range paths {
		if p = tidy.Trim(p); IsAssignment(p) {
			return nil, ErrAssignment
		}
		if p = path.Clean(p); p != "." {
			out = append(out, p)
		}
	}
	slices.Sort(out)
	return slices.Compact(out), nil
}
