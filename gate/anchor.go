package gate

import (
	"cmp"
	"path"
	"strings"

	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/tidy"
)

// A Place is where a bare call's paths are taken from.
type Place struct {
	// Workspace is where relative patterns start, and relative paths unless Dir is set.
	Workspace string
	// Dir is the absolute folder where relative paths start.
	Dir string
	// OtherDirs are absolute folders where the tool may start them instead. Where a
	// path leads from there is held to the denylists and the stops too.
	OtherDirs []string
	// Home stands for a leading ~.
	Home string
	// Follow, if set, returns a path with its links resolved. What it returns is
	// judged beside the path as given.
	Follow func(path string) (string, error)
}

// Anchor makes the mapping's paths absolute.
func (m *Mapping) Anchor(at Place) {
	workspace, home := strings.ReplaceAll(at.Workspace, `\`, "/"), strings.ReplaceAll(at.Home, `\`, "/")
	windows := tidy.IsAbs(workspace) && (workspace[0] != '/' || strings.HasPrefix(workspace, "//"))
	m.workspace = path.Clean(workspace)
	dir := cmp.Or(strings.ReplaceAll(at.Dir, `\`, "/"), workspace)
	if home != "" {
		m.home = path.Clean(home)
	}
	for i, t := range m.Targets {
		if t.Kind != intent.KindPath {
			continue
		}
		slashed := strings.ReplaceAll(t.Value, `\`, "/")
		if windows {
			slashed = withDrive(slashed)
			t.Value = slashed
		}
		var base string
		switch first, _, _ := strings.Cut(slashed, "/"); {
		case tidy.IsAbs(slashed):
		case first == "~" && home != "":
			base, t.Value = home, slashed[1:]
		case strings.HasPrefix(first, "~"), windows && strings.Contains(first, ":"):
			m.Unreadable = cmp.Or(m.Unreadable, "a path starts with a home folder or a drive that cannot be resolved; give it in full, or start it with ./")
		default:
			base = dir
			m.addElsewhere(t, at, dir)
		}
		spelled := t.Value
		if base != "" {
			spelled = base + "/" + t.Value
			t.Value = path.Clean(spelled)
			if strings.HasPrefix(base, "//") {
				t.Value = "/" + t.Value // a network share keeps both slashes
			}
		}
		m.Targets[i] = t
		m.addExact(t)
		if !windows && (strings.Contains(t.Value, `\`) || t.Value[0] != '/') && tidy.IsAbs(workspace) {
			// On Unix a backslash and a drive are parts of a name, and the path leads elsewhere.
			if t.Value[0] != '/' {
				spelled = dir + "/" + t.Value
			}
			t.Value = path.Clean(spelled)
			m.Targets = append(m.Targets, t)
		}
		if at.Follow != nil {
			// One tool cleans a path before it opens it, another does not.
			m.addFollowed(t, spelled, at.Follow)
			if clean := path.Clean(spelled); strings.Contains(spelled, "..") {
				m.addFollowed(t, clean, at.Follow)
			}
		}
	}
}

// withDrive turns /c/work, which is how Git Bash spells a Windows path, into C:/work.
func withDrive(p string) string {
	if len(p) < 3 || p[0] != '/' || p[2] != '/' {
		return p
	}
	spelled := strings.ToUpper(p[1:2]) + ":" + p[2:]
	if !tidy.IsAbs(spelled) {
		return p
	}
	return spelled
}

// addExact keeps white space at a path's end from being trimmed away unjudged,
// since the tool will not trim it.
func (m *Mapping) addExact(t intent.Target) {
	if tidy.Trim(t.Value) != t.Value {
		t.Value += "/."
		m.Targets = append(m.Targets, t)
	}
}

func (m *Mapping) addFollowed(t intent.Target, p string, follow func(string) (string, error)) {
	followed, err := follow(p)
	if err != nil {
		m.Unreadable = cmp.Or(m.Unreadable, "the links in a path cannot be resolved")
	} else if followed != tidy.Path(t.Value) {
		t.Value = followed
		m.Targets = append(m.Targets, t)
		m.Linked = append(m.Linked, t)
		m.addExact(t)
	}
}

// fitsRelative reports whether a bare call's path, which Anchor has made absolute,
// fits when it is spelled from the workspace or from ~, as a policy may spell it.
func (m *Mapping) fitsRelative(p string, fits func(spelling string) bool) bool {
	if m == nil {
		return false
	}
	p = path.Clean(p)
	below := func(root string) (string, bool) {
		if root == "" || !tidy.UnderOnItsSystem(p, root) {
			return "", false
		}
		return strings.TrimPrefix(p[len(root):], "/"), true
	}
	rest, ok := below(m.workspace)
	_, posing := cutFolder(rest) // a folder that is named ${tmp} is not that one
	if ok && (!posing && fits(cmp.Or(rest, ".")) || fits("./"+rest)) {
		return true
	}
	rest, ok = below(m.home)
	return ok && fits(path.Join("~", rest))
}
