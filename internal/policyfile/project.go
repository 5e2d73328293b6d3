package policyfile

import (
	"os"
	"path/filepath"
)

// ProjectFile is the name of a project's policy.
const ProjectFile = "toolgate.yaml"

// InProject returns the path of the project's policy, from the working folder:
// the nearest [ProjectFile] up to the root of the Git repository. Outside a
// repository no folder above counts, since it may be anybody's. If there is no
// such file the path is ProjectFile itself.
func InProject() string {
	dir, err := os.Getwd()
	if err != nil {
		return ProjectFile
	}
	// The system takes ".." from where a link leads, not from the link.
	dir, err = filepath.EvalSymlinks(dir)
	if err != nil {
		return ProjectFile
	}
	nearest := ""
	for up := "."; ; up = filepath.Join(up, "..") {
		if nearest == "" && exists(filepath.Join(dir, ProjectFile)) {
			nearest = up
		}
		if exists(filepath.Join(dir, ".git")) {
			return filepath.Join(nearest, ProjectFile)
		}
		parent := filepath.Dir(dir)
		if parent == dir {
			return ProjectFile
		}
		dir = parent
	}
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}
