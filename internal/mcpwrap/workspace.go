package mcpwrap

import (
	"cmp"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"

	"github.com/toolgate/toolgate/mcpgate/proxy"
)

// A workspace is the folder that a client works in, and starts its servers in.
type workspace string

func (w *wrapping) workspaceFor(e *entry) workspace {
	return workspace(cmp.Or(e.project, workspaceOf(w.files.config)))
}

// workspaceOf returns the project that a configuration is for. One that is for no
// project leaves the folder that we are run in.
func workspaceOf(config string) string {
	dir := filepath.Dir(config)
	project := ""
	if filepath.Base(config) == ".mcp.json" {
		project = dir
	} else if strings.HasPrefix(filepath.Base(dir), ".") { // such as .vscode
		project = filepath.Dir(dir)
	}
	userHome, _ := os.UserHomeDir() // with none, no configuration is the user's own
	if project != "" && project != userHome {
		return project
	}
	here, _ := os.Getwd() // with none, the configuration's folder stands in
	return cmp.Or(here, dir)
}

var placeholder = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`\$\{[^{}]*\}`) })

// expand fills in the placeholders that clients share, and leaves any other as it is.
func (in workspace) expand(text string) string {
	return placeholder().ReplaceAllStringFunc(text, func(whole string) string {
		name := whole[len("${") : len(whole)-len("}")]
		switch name {
		case "workspaceFolder", "workspaceRoot", "CLAUDE_PROJECT_DIR":
			return string(in)
		case "workspaceFolderBasename":
			return filepath.Base(string(in))
		case "userHome":
			dir, _ := os.UserHomeDir()
			return cmp.Or(dir, whole)
		case "pathSeparator", "/":
			return string(filepath.Separator)
		}
		name, fallback, hasFallback := strings.Cut(strings.TrimPrefix(name, "env:"), ":-")
		value := cmp.Or(os.Getenv(name), fallback)
		if value == "" && !hasFallback {
			return whole
		}
		return value
	})
}

// dirOf returns the folder that a server starts in.
func (in workspace) dirOf(e *entry) string {
	return resolve(string(in), in.expand(e.cwd))
}

func resolve(dir, path string) string {
	userHome, err := os.UserHomeDir()
	if err == nil && (path == "~" || strings.HasPrefix(path, "~/")) {
		return userHome + path[1:]
	}
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(dir, path)
}

// folderArgs returns the arguments of a server that name folders, as they are written.
func (in workspace) folderArgs(e *entry) []string {
	var args []string
	for _, arg := range e.argv()[1:] {
		if flag, value, ok := strings.Cut(arg, "="); ok && strings.HasPrefix(flag, "-") {
			arg = value
		}
		if info, err := os.Stat(in.pathFor(e, arg)); arg != "" && err == nil && info.IsDir() {
			args = append(args, arg)
		}
	}
	return args
}

func (in workspace) pathFor(e *entry, arg string) string { return resolve(in.dirOf(e), in.expand(arg)) }

// folders returns the folders that a server's arguments name, or else the one that it starts in.
func (in workspace) folders(e *entry) ([]string, error) {
	var named []string
	for _, arg := range in.folderArgs(e) {
		named = append(named, in.pathFor(e, arg))
	}
	if named == nil {
		named = []string{in.dirOf(e)}
	}
	return proxy.GuessFolders(named)
}

// baseOf returns the folder that a server most likely takes relative paths from, or ""
// for the one that it starts in. A placeholder stays, for the client to fill in.
func (in workspace) baseOf(e *entry) string {
	args := in.folderArgs(e)
	switch {
	case args == nil:
		return ""
	case strings.HasPrefix(args[0], "~"):
		return in.pathFor(e, args[0])
	}
	return args[0]
}

func (in workspace) command(e *entry) *exec.Cmd {
	var argv []string
	for _, arg := range e.argv() {
		argv = append(argv, in.expand(arg))
	}
	dir := in.dirOf(e)
	if strings.ContainsAny(argv[0], `/\`) {
		argv[0] = resolve(dir, argv[0])
	} else if path, ok := e.variable("PATH"); ok {
		argv[0] = lookIn(in.expand(path), argv[0])
	}
	cmd := exec.Command(argv[0], argv[1:]...)
	cmd.Dir = dir
	cmd.Env = cmd.Environ()
	for _, variable := range e.env {
		cmd.Env = append(cmd.Env, variable.name+"="+in.expand(variable.value))
	}
	return cmd
}

// lookIn finds a program on another PATH than ours, or returns its name.
func lookIn(path, program string) string {
	for _, dir := range filepath.SplitList(path) {
		if found, err := exec.LookPath(filepath.Join(dir, program)); err == nil {
			return found
		}
	}
	return program
}

func (e *entry) argv() []string { return append(e.program(), e.args...) }

// program returns an entry's command as words. Some clients take a whole command line
// there, which is told from a path with spaces by the program that it starts with.
func (e *entry) program() []string {
	words := strings.Fields(e.command)
	if len(words) < 2 || strings.ContainsAny(e.command, `"'`) || exists(e.command) {
		return []string{e.command}
	}
	if _, err := exec.LookPath(words[0]); err != nil {
		return []string{e.command}
	}
	return words
}
