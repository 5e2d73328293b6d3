package gate

import (
	"path"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/tidy"
)

// A selectingStop is a [Stop] with its selectors as patterns in lower case. A stop
// is written in haste, so each is read as widely as it can be meant.
type selectingStop struct {
	Stop
	agents, identities, tools, environments, values namePatterns
	paths, workspaces                               []folderPattern
}

func newSelectingStop(s Stop) selectingStop {
	s.EntryID = tidy.Trim(s.EntryID)
	s.TargetKind = tidy.Lower(s.TargetKind)
	return selectingStop{
		Stop:         s,
		agents:       newNamePatterns(s.AgentID),
		identities:   newNamePatterns(s.Identity),
		tools:        newToolPatterns(s.ToolName),
		environments: newNamePatterns(s.Environment),
		values:       newNamePatterns(s.TargetValue),
		paths:        newFolderPatterns(s.PathPrefixes),
		workspaces:   newFolderPatterns(s.WorkspacePrefixes),
	}
}

// namePatterns are the spellings of one selector, or nil if it is not set.
type namePatterns []string

func newNamePatterns(selector string) namePatterns {
	return tidy.LowerSet(append(expandBraces(selector), selector))
}

// newToolPatterns also reads a list, and a regular expression's ".*" after a separator.
// Neither is part of a tool's name, as either may be of an identity or a target.
func newToolPatterns(selector string) namePatterns {
	patterns := newNamePatterns(selector)
	for _, spelling := range slices.Clone(patterns) {
		if !strings.Contains(spelling, "{") {
			patterns = append(patterns, tidy.CSV(plainWildcards.Replace(spelling))...)
		}
	}
	return tidy.Set(patterns)
}

// plainWildcards leaves "fs.*" alone, where the dot is the separator.
var plainWildcards = strings.NewReplacer("_.*", "_*", "-.*", "-*", "|", ",")

func (patterns namePatterns) fit(name string) bool {
	name = tidy.Lower(name)
	return anyFits(patterns, name, nameFits) || anyFits(patterns, name, globFits)
}

// A folderPattern stands for the paths that fit it, and all that lies below them.
type folderPattern struct {
	folder   string
	contents string // the same, ending in /**
}

func newFolderPatterns(prefixes []string) []folderPattern {
	var patterns []folderPattern
	for _, prefix := range prefixes {
		for _, spelling := range newNamePatterns(prefix) {
			folder := tidy.Path(spelling)
			// "./**" is the workspace, though it is cleaned to the "**" that is everywhere.
			if strings.HasPrefix(spelling, ".") && strings.Trim(folder, "*/") == "" {
				folder = "."
			}
			contents := path.Join(folder, "**")
			first, rest, nested := strings.Cut(folder, "/")
			if isHome(first) || isVariable(strings.ToUpper(first)) {
				// Whose home or variable is meant is not known here, so any folder may be it.
				contents = path.Join("**", rest, "**")
			} else if !nested && strings.Contains(first, "*") {
				contents = "**/" + contents
			}
			patterns = append(patterns, folderPattern{folder, contents})
		}
	}
	return patterns
}

func isHome(segment string) bool {
	return slices.Contains([]string{"~", "$home", "${home}", "%userprofile%"}, strings.ToLower(segment))
}

// covers takes a relative pattern, and a relative path, from the workspace. Both
// arguments are clean and in lower case.
func (f folderPattern) covers(p, workspace string) bool {
	full := fromWorkspace(p, workspace)
	if tidy.Under(full, fromWorkspace(f.folder, workspace)) {
		return true
	}
	if f.folder == "." {
		// A workspace that is itself given as "." could be any folder.
		return workspace == "."
	}
	if deniedPathFits(f.contents, p) || deniedPathFits(f.contents, full) {
		return true
	}
	relative, inside := strings.CutPrefix(full, strings.TrimSuffix(workspace, "/")+"/")
	return inside && deniedPathFits(f.contents, relative)
}

func fromWorkspace(p, workspace string) string {
	if tidy.IsAbs(p) {
		return p
	}
	return path.Join(workspace, p)
}

// hits reports whether an intent fits all the selectors that are set, and names them.
// elsewhere are other places that its relative paths may lead to.
func (s *selectingStop) hits(in *intent.Normalized, elsewhere []intent.Target) (selectors []Reason, hit bool) {
	actions := append(in.Steps(), in.Call())
	if carrier := in.Carrier(); carrier != nil {
		actions = append(actions, carrier)
	}
	context := in.Context()
	workspace := strings.ToLower(tidy.Path(context.Workspace))
	anyTarget := func(fits func(written, resolved intent.Target, workspace string) bool) bool {
		return anyTargetOf(actions, workspace, fits) ||
			slices.ContainsFunc(elsewhere, func(t intent.Target) bool { return fits(t, t, workspace) })
	}
	for _, selector := range []struct {
		set    bool
		reason Reason
		fits   func() bool
	}{
		{s.agents != nil, ReasonKillSwitchAgentIDActive, func() bool { return s.agents.fit(context.AgentID) }},
		{s.identities != nil, ReasonKillSwitchIdentityActive, func() bool { return s.identities.fit(context.Identity) }},
		{s.environments != nil, ReasonKillSwitchEnvironmentActive, func() bool { return s.fitsEnvironment(context.Environment) }},
		{s.workspaces != nil, ReasonKillSwitchWorkspaceActive, func() bool { return s.fitsWorkspace(workspace) }},
		{s.tools != nil, ReasonKillSwitchToolNameActive, func() bool { return slices.ContainsFunc(actions, s.fitsTool) }},
		{s.TargetKind != "" || s.values != nil, ReasonKillSwitchTargetActive, func() bool { return anyTarget(s.fitsTarget) }},
		{s.paths != nil, ReasonKillSwitchPathActive, func() bool { return anyTarget(s.fitsPath) }},
	} {
		if !selector.set {
			continue
		}
		if !selector.fits() {
			return nil, false
		}
		selectors = append(selectors, selector.reason)
	}
	return selectors, true
}

// fitsEnvironment counts a call that names none, since it may run in any.
func (s *selectingStop) fitsEnvironment(environment string) bool {
	return tidy.Trim(environment) == "" || s.environments.fit(environment)
}

// fitsWorkspace looks for a relative folder anywhere along the workspace's path.
func (s *selectingStop) fitsWorkspace(workspace string) bool {
	return slices.ContainsFunc(s.workspaces, func(f folderPattern) bool {
		return f.covers(workspace, workspace) || !tidy.IsAbs(f.folder) && deniedPathFits("**/"+f.contents, workspace)
	})
}

func (s *selectingStop) fitsTool(action *intent.Action) bool { return s.tools.fit(action.ToolName()) }

func (s *selectingStop) fitsTarget(written, resolved intent.Target, workspace string) bool {
	if s.TargetKind != "" && s.TargetKind != written.Kind {
		return false
	}
	if s.values == nil || s.values.fit(written.Value) {
		return true
	}
	if written.Kind != intent.KindPath {
		return resolved.EndpointDomain != "" && s.fitsHost(resolved.EndpointDomain)
	}
	full := fromWorkspace(strings.ToLower(resolved.Value), workspace)
	return slices.ContainsFunc(s.values, func(value string) bool {
		return nameFits(fromWorkspace(tidy.Path(value), workspace), full)
	})
}

// fitsHost takes a URL with no path for its whole site.
func (s *selectingStop) fitsHost(host string) bool {
	return s.values.fit(host) || slices.ContainsFunc(s.values, func(value string) bool {
		_, site, isURL := strings.Cut(value, "://")
		return isURL && nameFits(strings.TrimSuffix(site, "/"), host)
	})
}

func (s *selectingStop) fitsPath(written, resolved intent.Target, workspace string) bool {
	if written.Kind != intent.KindPath {
		return false
	}
	asResolved := strings.ToLower(resolved.Value)
	asWritten := strings.ToLower(path.Clean(written.Value))
	return slices.ContainsFunc(s.paths, func(f folderPattern) bool {
		return f.covers(asResolved, workspace) || asWritten != asResolved && f.covers(asWritten, workspace)
	})
}

func anyTargetOf(actions []*intent.Action, workspace string, fits func(written, resolved intent.Target, workspace string) bool) bool {
	for _, action := range actions {
		for i := range action.NumTargets() {
			if fits(action.Target(i), action.Resolved(i), workspace) {
				return true
			}
		}
	}
	return false
}
