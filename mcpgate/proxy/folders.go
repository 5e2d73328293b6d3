package proxy

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/toolgate/toolgate/internal/realpath"
	"github.com/toolgate/toolgate/internal/tidy"
)

// GuessFolders returns, as absolute paths, the arguments of a server that name
// folders: those are usually what it serves. If none does, it returns the working folder.
func GuessFolders(args []string) ([]string, error) {
	folders := namedFolders(args, "")
	if folders == nil {
		folders = []string{"."}
	}
	var all []string
	for _, folder := range folders {
		absolute, err := filepath.Abs(folder)
		if err != nil {
			return nil, err
		}
		// A path is judged with its links resolved too, so both spellings must pass.
		resolved, err := realpath.Resolve(absolute)
		if err != nil {
			return nil, err
		}
		all = append(all, tidy.Path(absolute), resolved)
	}
	return tidy.Set(all), nil
}

// namedFolders returns the arguments that name folders, for a command that runs in dir.
func namedFolders(args []string, dir string) (folders []string) {
	home, _ := os.UserHomeDir()
	for _, arg := range args {
		flag, value, hasValue := strings.Cut(arg, "=")
		if hasValue && strings.HasPrefix(flag, "-") {
			arg = value
		}
		if home != "" && (arg == "~" || strings.HasPrefix(arg, "~/")) {
			arg = home + arg[1:]
		}
		if arg != "" && !filepath.IsAbs(arg) {
			arg = filepath.Join(dir, arg)
		}
		info, err := os.Stat(arg)
		if err == nil && info.IsDir() {
			folders = append(folders, arg)
		}
	}
	return folders
}

// startingFolders returns where a server may start a relative path: at its working
// folder, or at one that it serves.
func startingFolders(server *exec.Cmd) []string {
	dir, err := filepath.Abs(server.Dir)
	if err != nil {
		return nil // the working folder is gone
	}
	args := server.Args[min(1, len(server.Args)):]
	return tidy.Set(append(namedFolders(args, dir), dir))
}
