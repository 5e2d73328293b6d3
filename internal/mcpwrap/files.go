package mcpwrap

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/toolgate/toolgate/internal/home"
	"github.com/toolgate/toolgate/internal/realpath"
)

const backupSuffix = ".toolgate.bak"

// files says where everything that belongs to one configuration is kept.
type files struct {
	config string // absolute
	dir    string // in the user's folder, out of the way of a project's files
}

func filesOf(config string, user home.Dir) (files, error) {
	absolute, err := filepath.Abs(config)
	if err != nil {
		return files{}, err
	}
	resolved, err := realpath.Resolve(absolute)
	if err != nil {
		return files{}, err
	}
	stem := strings.TrimSuffix(filepath.Base(resolved), filepath.Ext(resolved))
	dir, err := filepath.Abs(filepath.Join(user.Path("mcp"), withDigest(stem, resolved)))
	return files{config: absolute, dir: dir}, err
}

func (f files) policy() string   { return filepath.Join(f.dir, "policy.yaml") }
func (f files) evidence() string { return filepath.Join(f.dir, "evidence") }
func (f files) pinsDir() string  { return filepath.Join(f.dir, "pins") }

// starter is the last starter as it was written, which tells whether the policy was edited.
func (f files) starter() string { return filepath.Join(f.dir, "starter.yaml") }

// pins gives each server a file of its own, since two may have tools of one name.
func (f files) pins(e *entry) string {
	name := e.name
	if name != plainName(name) || e.project != "" {
		name = withDigest(name, strings.Join(e.path, "\x00"))
	}
	return filepath.Join(f.pinsDir(), name+".json")
}

// backup lies beside the configuration, unless that is in a Git work tree: it holds the
// same secrets, under a name that no .gitignore knows.
func (f files) backup() string {
	beside := f.config + backupSuffix
	if exists(beside) || !isInWorkTree(f.config) {
		return beside
	}
	return filepath.Join(f.dir, filepath.Base(beside))
}

func isInWorkTree(path string) bool {
	for dir := filepath.Dir(path); dir != path; path, dir = dir, filepath.Dir(dir) {
		if exists(filepath.Join(dir, ".git")) {
			return true
		}
	}
	return false
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// plainName returns a name that every file system takes, and tells from the others.
func plainName(name string) string {
	plain := strings.Map(func(r rune) rune {
		if r >= 'a' && r <= 'z' || r >= '0' && r <= '9' || r == '_' {
			return r
		}
		return '-'
	}, strings.ToLower(name))
	return fmt.Sprintf("%.40s", strings.Trim(plain, "-"))
}

func withDigest(name, whole string) string {
	digest := sha256.Sum256([]byte(whole))
	return strings.TrimPrefix(fmt.Sprintf("%s-%x", plainName(name), digest[:4]), "-")
}
