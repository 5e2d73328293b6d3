package agentrun

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/toolgate/toolgate/agentrun/internal/child"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/procgroup"
	"github.com/toolgate/toolgate/internal/textfile"
)

// maxOutput bounds a file that is read, and each stream of a command.
const maxOutput = 10 << 20

// An operation is what a tool does to a path.
type operation string

const (
	opRead   operation = "read"
	opWrite  operation = "write"
	opDelete operation = "delete"
	opExec   operation = "exec"
)

// mayTouch holds a path to the run's folder, and a change to the write rule. The
// action's path has its links resolved, and is the one to open.
func (c caller) mayTouch(path string, op operation) (action, error) {
	if path == "" || strings.ContainsRune(path, 0) {
		return action{}, invalid("path", "must name a file")
	}
	if !filepath.IsAbs(path) {
		path = filepath.Join(c.cwd, path)
	}
	path = filepath.Clean(path)
	a := action{targets: []intent.Target{{Kind: intent.KindPath, Value: filepath.ToSlash(path), Operation: string(op)}}}
	target, err := resolve(path)
	if op == opDelete { // a link itself goes, and not what it points to
		target, err = resolve(filepath.Dir(path))
		target = filepath.Join(target, filepath.Base(path))
	}
	if err != nil {
		return a, &InputError{"path", err}
	}
	var inside bool
	if a.path, inside = below(c.cwd, target); !inside {
		return a, refuse("path_outside_workspace", "the path leads outside the run's folder")
	}
	for _, protected := range c.r.e.opts.Protected {
		if _, within := below(strings.ToLower(protected), strings.ToLower(target)); within {
			return a, refuse("path_protected", "the path belongs to the host")
		}
	}
	if op == opWrite || op == opDelete {
		err = c.mayChange(strings.Split(filepath.ToSlash(a.path), "/"))
	}
	return a, err
}

// mayBe reports whether some file system takes a name for want: many ignore letter
// case, and Windows also trailing dots and spaces, and a stream after a colon.
func mayBe(name, want string) bool {
	name, _, _ = strings.Cut(name, ":")
	return strings.EqualFold(strings.TrimRight(name, ". "), want)
}

// mayChange is the write rule. A folder that is docs on some systems only, such as
// Docs, needs the rights for both readings.
func (c caller) mayChange(path []string) error {
	can, docs, code := c.node.Capabilities, mayBe(path[0], "docs"), path[0] != "docs"
	switch {
	case can.DelegateOnly:
		return refuse("capability_missing", "a delegateOnly node changes no file")
	case slices.ContainsFunc(path, func(name string) bool { return mayBe(name, ".git") }):
		// git runs what its settings and hooks name, so this would be a command.
		return refuse("path_protected", "no file tool changes .git")
	case docs && !can.WriteDocs:
		return refuse("capability_missing", "a change below docs needs writeDocs")
	case code && c.r.state.GlobalMode == Planning:
		return refuse("planning_mode", "in PLANNING only files below docs may change")
	case code && !can.WriteCode:
		return refuse("capability_missing", "a change outside docs needs writeCode")
	}
	return nil
}

func (c caller) mayRun(cwd string) (action, error) {
	a, err := c.mayTouch(cmp.Or(cwd, "."), opExec)
	if can := c.node.Capabilities; !can.RunCommands || can.DelegateOnly {
		return a, refuse("capability_missing", "a command needs runCommands, and a node that is not delegateOnly")
	}
	if c.r.state.GlobalMode == Planning {
		a.ask = askFor("planning_mode", "a command could change files, and the run is in PLANNING")
	}
	return a, err
}

// onFile plans work on a file. It goes through a handle on the run's folder, so
// that a link made after the judgement leads nowhere outside it either.
func (c caller) onFile(path string, op operation, work func(root *os.Root, path string) (string, error)) (action, error) {
	a, err := c.mayTouch(path, op)
	a.work = func(context.Context) (string, error) {
		root, err := os.OpenRoot(c.cwd)
		if err != nil {
			return "", err
		}
		defer root.Close()
		// Opening a pipe or a device could block for ever.
		if info, err := root.Stat(a.path); err == nil && op != opDelete && !info.Mode().IsRegular() && !info.IsDir() {
			return "", fmt.Errorf("%s is neither a file nor a folder", a.path)
		}
		return work(root, a.path)
	}
	return a, err
}

type fileArgs struct {
	Path    string  `json:"path"`
	Content *string `json:"content"`
}

func (c caller) readFile(args fileArgs) (action, error) {
	return c.onFile(args.Path, opRead, func(root *os.Root, path string) (string, error) {
		file, err := root.Open(path)
		if err != nil {
			return "", err
		}
		defer file.Close()
		content, err := io.ReadAll(io.LimitReader(file, maxOutput+1))
		if err != nil {
			return "", err
		}
		if len(content) > maxOutput {
			return "", fmt.Errorf("%s is over the limit of %d MiB", path, maxOutput>>20)
		}
		if content, err = textfile.UTF8(content); err != nil {
			return "", fmt.Errorf("%s: %w", path, err)
		}
		if !utf8.Valid(content) {
			return "", fmt.Errorf("%s is not text in UTF-8 or UTF-16, from line %d on", path, firstBadLine(content))
		}
		return string(content), nil
	})
}

func firstBadLine(text []byte) (n int) {
	for line := range bytes.Lines(text) {
		if n++; !utf8.Valid(line) {
			break
		}
	}
	return n
}

func (c caller) listFiles(args fileArgs) (action, error) {
	type item struct {
		Name string `json:"name"`
		Type string `json:"type"`
	}
	return c.onFile(cmp.Or(args.Path, "."), opRead, func(root *os.Root, path string) (string, error) {
		entries, err := fs.ReadDir(root.FS(), filepath.ToSlash(path))
		if err != nil {
			return "", err
		}
		items := make([]item, len(entries))
		for i, entry := range entries {
			if items[i] = (item{entry.Name(), "file"}); entry.IsDir() {
				items[i].Type = "dir"
			}
		}
		return clip(jsonText(items), maxOutput), nil
	})
}

func (c caller) writeFile(args fileArgs) (action, error) {
	if args.Content == nil {
		return action{}, invalid("content", "is required")
	}
	return c.onFile(args.Path, opWrite, func(root *os.Root, path string) (string, error) {
		if err := root.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			return "", err
		}
		if err := root.WriteFile(path, []byte(*args.Content), 0o644); err != nil {
			return "", err
		}
		return fmt.Sprintf("wrote %d bytes to %s", len(*args.Content), filepath.ToSlash(path)), nil
	})
}

func (c caller) deleteFile(args fileArgs) (action, error) {
	return c.onFile(args.Path, opDelete, func(root *os.Root, path string) (string, error) {
		switch err := root.Remove(path); {
		case errors.Is(err, fs.ErrNotExist):
			return filepath.ToSlash(path) + " was not there", nil
		case err != nil:
			return "", err
		}
		return "deleted " + filepath.ToSlash(path), nil
	})
}

type commandArgs struct {
	Cmd string `json:"cmd"`
	Cwd string `json:"cwd"`
}

func (c caller) command(args commandArgs) (action, error) {
	if strings.TrimSpace(args.Cmd) == "" {
		return action{}, invalid("cmd", "is required")
	}
	a, err := c.mayRun(args.Cwd)
	a.work = func(ctx context.Context) (string, error) {
		cmd := child.Shell(ctx, filepath.Join(c.cwd, a.path), c.r.e.opts.Env, args.Cmd)
		stdout, stderr := &procgroup.Buffer{Limit: maxOutput}, &procgroup.Buffer{Limit: maxOutput}
		cmd.Stdout, cmd.Stderr = stdout, stderr
		if err := cmd.Start(); err != nil {
			return "", err
		}
		err := cmd.Wait()
		_ = procgroup.Kill(cmd) // whatever it left in the background
		if errors.Is(err, exec.ErrWaitDelay) {
			err = nil
		}
		output := string(stdout.Bytes()) + string(stderr.Bytes())
		if stdout.Overflowed() || stderr.Overflowed() {
			output += "\n[cut short]"
		}
		return output, err
	}
	return a, err
}
