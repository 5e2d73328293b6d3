package judge

import (
	"os"
	"slices"
	"unicode/utf8"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/home"
	"github.com/toolgate/toolgate/internal/realpath"
)

// LocalFolders returns what ${tmp} and ${config} stand for on this machine.
func LocalFolders() *gate.Folders {
	folders := &gate.Folders{Temp: withRealPaths("/tmp", "/var/tmp", os.TempDir())}
	if dir, err := home.User(); err == nil {
		folders.Config = withRealPaths(string(dir))
	}
	return folders
}

// validText leaves out the folders whose names a record cannot hold, and no call's JSON can name.
func validText(folders *gate.Folders) *gate.Folders {
	if folders == nil {
		return nil
	}
	valid := func(names []string) []string {
		return slices.DeleteFunc(slices.Clone(names), func(name string) bool { return !utf8.ValidString(name) })
	}
	return &gate.Folders{Temp: valid(folders.Temp), Config: valid(folders.Config)}
}

// withRealPaths adds where each folder's links lead, as /tmp does on macOS.
func withRealPaths(dirs ...string) []string {
	var all []string
	for _, dir := range dirs {
		all = append(all, dir)
		resolved, err := realpath.Resolve(dir)
		if err == nil && resolved != dir {
			all = append(all, resolved)
		}
	}
	return all
}
