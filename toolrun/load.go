package toolrun

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/yamldoc"
)

// LoadManifests reads files as [ParseManifests] does. A folder stands for the YAML
// and JSON files in and below it, except those that are hidden or have neither
// apiVersion nor kind. A relative module path starts at the folder of its file.
func LoadManifests(paths ...string) (Manifests, error) {
	var r manifestReader
	for _, path := range paths {
		if err := r.loadPath(path); err != nil {
			return Manifests{}, err
		}
	}
	return r.Manifests, nil
}

func (r *manifestReader) loadPath(path string) error {
	info, err := os.Stat(path)
	if err != nil || !info.IsDir() {
		return r.loadFile(path, r.read)
	}
	before := len(r.seen)
	if err := r.loadFolder(path); err != nil {
		return err
	}
	if len(r.seen) == before {
		return fmt.Errorf("%s: the folder has no manifest in a .yaml, .yml or .json file", path)
	}
	return nil
}

// loadFolder follows links to files but not to folders, so it always ends.
func (r *manifestReader) loadFolder(dir string) error {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		path := filepath.Join(dir, entry.Name())
		extension := strings.ToLower(filepath.Ext(path))
		switch {
		case strings.HasPrefix(entry.Name(), "."):
		case entry.IsDir():
			err = r.loadFolder(path)
		case extension == ".yaml" || extension == ".yml" || extension == ".json":
			err = r.loadFile(path, r.readIfManifests)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (r *manifestReader) loadFile(path string, read func([]byte) (Manifests, error)) error {
	before := len(r.Tools)
	if _, err := textfile.Load(path, canon.DefaultMaxBytes, read); err != nil {
		return err
	}
	for i := before; i < len(r.Tools); i++ {
		tool := &r.Tools[i]
		if tool.Module != "" && !filepath.IsAbs(tool.Module) {
			tool.Module = filepath.Join(filepath.Dir(path), tool.Module)
		}
	}
	return nil
}

// readIfManifests passes over a file of another sort, such as a policy.
func (r *manifestReader) readIfManifests(data []byte) (Manifests, error) {
	docs, err := yamldoc.ParseAll(data, canon.Limits{})
	if err != nil {
		return Manifests{}, err
	}
	isManifest := func(doc *yamldoc.Document) bool { return doc.Has("apiVersion") || doc.Has("kind") }
	if !slices.ContainsFunc(docs, isManifest) {
		return r.Manifests, nil
	}
	return r.addAll(docs)
}
