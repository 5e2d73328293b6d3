package hookwire

import (
	"cmp"
	"encoding/json"
	"errors"
	"os"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/internal/tidy"
)

// readFolders finds the project's root, and where the call's relative paths start.
func (e *Event) readFolders(m *members) error {
	e.Cwd = withoutSlashBeforeDrive(m.text("cwd"))
	mayLackCwd := e.Agent == Cursor || e.Phase == After
	if !isAbsolute(e.Cwd) && (e.Cwd != "" || !mayLackCwd) {
		return errors.New("cwd must be an absolute path")
	}
	if e.Phase == Before && e.RunsShellLine() {
		e.ToolDir = membersOf(e.Args).text("dir_path", "working_directory", "workdir", "cwd")
	}

	switch e.Agent {
	case ClaudeCode:
		e.Project = os.Getenv("CLAUDE_PROJECT_DIR")
	case Gemini:
		e.Project = os.Getenv("GEMINI_PROJECT_DIR")
	case Cursor:
		var roots []string
		if m.has("workspace_roots") && json.Unmarshal(m.value("workspace_roots"), &roots) != nil {
			return errors.New("workspace_roots must be a list of folders")
		}
		e.Project = e.rootAmong(roots)
	}
	if e.Project != "" && !isAbsolute(e.Project) {
		return errors.New("the project's root, as the agent gives it, must be an absolute path")
	}
	return nil
}

// RunsShellLine reports whether the tool is one of the agents' shells.
func (e *Event) RunsShellLine() bool {
	return slices.Contains([]string{"bash", "shell", "powershell", "run_shell_command"}, strings.ToLower(e.Tool))
}

// rootAmong picks, of a window's folders, the one that the call works in.
func (e *Event) rootAmong(roots []string) string {
	if len(roots) == 0 {
		return ""
	}
	for i, root := range roots {
		roots[i] = withoutSlashBeforeDrive(root)
	}
	file := membersOf(e.Args).text("file_path", "path")
	for _, place := range []string{file, e.ToolDir, e.Cwd} {
		for _, root := range roots {
			if IsInside(place, root) {
				return root
			}
		}
	}
	return roots[0]
}

// WorkingDir returns where the call's relative paths start, in a project with this root.
func (e *Event) WorkingDir(project string) string {
	cwd := cmp.Or(e.Cwd, project)
	switch {
	case e.ToolDir == "":
		return cwd
	case isAbsolute(e.ToolDir) || cwd == "":
		return e.ToolDir
	}
	return cwd + "/" + e.ToolDir
}

// IsInside reports whether an absolute path is a folder or lies below it.
func IsInside(path, folder string) bool {
	return isAbsolute(path) && folder != "" && tidy.UnderOnItsSystem(tidy.Path(path), tidy.Path(folder))
}

func isAbsolute(path string) bool { return tidy.IsAbs(strings.ReplaceAll(path, `\`, "/")) }

// withoutSlashBeforeDrive mends /c:/work, which is how an editor's URL spells a Windows folder.
func withoutSlashBeforeDrive(path string) string {
	if len(path) > 3 && path[0] == '/' && path[2] == ':' && isAbsolute(path[1:]) {
		return path[1:]
	}
	return path
}
