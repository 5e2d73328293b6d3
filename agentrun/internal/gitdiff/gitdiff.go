// Package gitdiff finds what changed in a git working tree between two moments,
// untracked files included, and writes nothing to the repository.
package gitdiff

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/agentrun/internal/child"
	"github.com/toolgate/toolgate/internal/procgroup"
)

const maxOutput = 16 << 20

// A Baseline is a working tree as it once was.
type Baseline struct {
	dir, scratch, tree string
	env, paths         []string
}

// Take notes the content of dir, apart from the excluded paths. It keeps its files
// in a new folder below scratch. Outside a checkout it returns nil.
func Take(ctx context.Context, dir, scratch string, exclude []string) (*Baseline, error) {
	top := checkoutOf(dir)
	if top == "" {
		return nil, nil
	}
	// The repository is named from here on. Left to find it, git would take a dir with
	// the files HEAD, objects and refs for one, and run the filters of its config.
	out, err := (&Baseline{dir: top}).git(ctx, "rev-parse", "--path-format=absolute", "--git-dir", "--git-path", "objects", "--git-path", "index")
	if err != nil {
		return nil, err
	}
	repository, out, _ := strings.Cut(strings.TrimSpace(out), "\n")
	objects, index, _ := strings.Cut(out, "\n")
	b := &Baseline{dir: dir, env: []string{"GIT_DIR=" + repository, "GIT_WORK_TREE=" + top}, paths: []string{"--", "."}}
	for _, path := range exclude {
		// git add fails on a path that is ignored, even one that it is told to leave out.
		if rel, err := filepath.Rel(dir, path); err == nil && filepath.IsLocal(rel) && !b.ignores(ctx, rel) {
			b.paths = append(b.paths, ":(exclude,literal)"+filepath.ToSlash(rel))
		}
	}
	if b.ignores(ctx, ".") {
		return nil, nil
	}
	if err = b.prepare(scratch, objects, index); err == nil {
		b.tree, err = b.writeTree(ctx)
	}
	if err != nil {
		b.Discard()
		return nil, err
	}
	return b, nil
}

// checkoutOf returns the top of the checkout that dir is in, or "".
func checkoutOf(dir string) string {
	for ; ; dir = filepath.Dir(dir) {
		if _, err := os.Lstat(filepath.Join(dir, ".git")); err == nil {
			return dir
		}
		if dir == filepath.Dir(dir) {
			return ""
		}
	}
}

func (b *Baseline) ignores(ctx context.Context, path string) bool {
	_, err := b.git(ctx, "check-ignore", "--quiet", "--", path)
	return err == nil
}

// prepare gives git an index and an object store of its own. The index starts as
// a copy of the real one, so that only changed files are read.
func (b *Baseline) prepare(scratch, objects, index string) (err error) {
	if err := os.MkdirAll(scratch, 0o700); err != nil {
		return err
	}
	if b.scratch, err = os.MkdirTemp(scratch, ""); err != nil {
		return err
	}
	ours := filepath.Join(b.scratch, "index")
	b.env = append(b.env, "GIT_INDEX_FILE="+ours, "GIT_OBJECT_DIRECTORY="+b.scratch, "GIT_ALTERNATE_OBJECT_DIRECTORIES="+objects)
	if err := copyWithTime(index, ours); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// copyWithTime keeps the time by which git knows which entries it cannot trust.
func copyWithTime(from, to string) error {
	info, err := os.Stat(from)
	if err != nil {
		return err
	}
	content, err := os.ReadFile(from)
	if err != nil {
		return err
	}
	return errors.Join(os.WriteFile(to, content, 0o600), os.Chtimes(to, info.ModTime(), info.ModTime()))
}

func (b *Baseline) writeTree(ctx context.Context) (string, error) {
	if _, err := b.git(ctx, append([]string{"add", "--all"}, b.paths...)...); err != nil {
		return "", err
	}
	tree, err := b.git(ctx, "write-tree")
	return strings.TrimSpace(tree), err
}

// Diff returns the change since the baseline as a patch, and the files in it.
func (b *Baseline) Diff(ctx context.Context) (patch string, files []string, err error) {
	tree, err := b.writeTree(ctx)
	if err != nil || tree == b.tree {
		return "", nil, err
	}
	diff := []string{"diff-tree", "-r", "--relative", "--no-ext-diff", "--no-textconv", b.tree, tree}
	names, err := b.git(ctx, slices.Concat(diff, []string{"--name-only", "-z"})...)
	if err != nil {
		return "", nil, err
	}
	patch, err = b.git(ctx, append(diff, "--patch")...)
	return patch, strings.Split(strings.TrimSuffix(names, "\x00"), "\x00"), err
}

// Discard removes the baseline's files. b may be nil.
func (b *Baseline) Discard() {
	if b != nil && b.scratch != "" {
		_ = os.RemoveAll(b.scratch) // the owner of scratch clears what is left
	}
}

func (b *Baseline) git(ctx context.Context, args ...string) (string, error) {
	settings := []string{"-c", "core.fsmonitor=false", "-c", "core.splitIndex=false", "-c", "core.hooksPath=" + os.DevNull}
	cmd := child.Command(ctx, b.dir, b.env, "git", append(settings, args...)...)
	stdout, stderr := &procgroup.Buffer{Limit: maxOutput}, &procgroup.Buffer{Limit: 1 << 10}
	cmd.Stdout, cmd.Stderr = stdout, stderr
	if err := cmd.Run(); err != nil {
		return "", fmt.Errorf("git %s: %w: %s", args[0], err, strings.TrimSpace(string(stderr.Bytes())))
	}
	if stdout.Overflowed() {
		return string(stdout.Bytes()) + "\n[cut short]\n", nil
	}
	return string(stdout.Bytes()), nil
}
