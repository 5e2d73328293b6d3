package gate

import (
	"path"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/internal/tidy"
)

// Folders say what ${tmp} and ${config} stand for at the start of a path pattern.
type Folders struct {
	// Temp lists the temporary folders beside /tmp, which always is one.
	Temp []string `json:"temp,omitempty"`
	// Config lists the spellings of toolgate's configuration folder.
	Config []string `json:"config,omitempty"`
}

const (
	tempVariable   = "${tmp}"
	configVariable = "${config}"
)

// cutFolder returns what follows the ${tmp} or ${config} that a pattern starts with.
func cutFolder(pattern string) (rest string, found bool) {
	first, rest, _ := strings.Cut(pattern, "/")
	return rest, first == tempVariable || first == configVariable
}

func namesFolders(lists ...[]string) bool {
	return slices.ContainsFunc(slices.Concat(lists...), func(pattern string) bool {
		_, found := cutFolder(pattern)
		return found
	})
}

// spellings returns a clean path as it is spelled from each folder that holds it. f may be nil.
func (f *Folders) spellings(p string) []string {
	var spellings []string
	add := func(variable string, roots ...string) {
		for _, root := range roots {
			root = tidy.Path(root)
			if root != "/" && tidy.IsAbs(root) && tidy.Under(p, root) {
				spellings = append(spellings, variable+p[len(root):])
			}
		}
	}
	add(tempVariable, "/tmp")
	if f != nil {
		add(tempVariable, f.Temp...)
		add(configVariable, f.Config...)
	}
	return spellings
}

// usualConfigSpellings lets a denylist know the configuration folder by its usual
// place on each system, so that it holds even where nobody has said where that is.
func usualConfigSpellings(p string) []string {
	var spellings []string
	for _, usual := range []string{"/.config/toolgate/", "/Library/Application Support/toolgate/", "/AppData/Roaming/toolgate/"} {
		if _, rest, found := strings.Cut(p+"/", usual); found {
			spellings = append(spellings, path.Join(configVariable, rest))
		}
	}
	return spellings
}

// absolute cleans a path, and starts a relative one at the workspace.
func (c *call) absolute(p string) string {
	p = tidy.Path(p)
	if tidy.IsAbs(p) || strings.HasPrefix(p, "~") {
		return p
	}
	return tidy.Path(c.context.Workspace + "/" + p)
}
