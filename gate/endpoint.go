package gate

import (
	"cmp"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/yamldoc"
)

// An endpointConstraint bounds where every target of a call may lie.
type endpointConstraint struct {
	// Enabled is implied by any list, and by destructive_action.
	Enabled bool `yaml:"enabled,omitempty"`
	// PathAllowlist holds patterns, one of which every path must fit.
	PathAllowlist []string `yaml:"path_allowlist,omitempty"`
	// PathDenylist holds patterns that no path may fit.
	PathDenylist []string `yaml:"path_denylist,omitempty"`
	// PathDenylistExcept holds patterns, written as the denylist's are, that it does not cover.
	PathDenylistExcept []string `yaml:"path_denylist_except,omitempty" json:",omitempty"`
	// IgnoreCase makes the path denylist fit in any letter case, as some disks do.
	IgnoreCase bool `yaml:"ignore_case,omitempty" json:",omitzero"`
	// Operations limits the path and domain lists to targets with these, such as write and delete.
	Operations []string `yaml:"operations,omitempty" json:",omitempty"`
	// DomainAllowlist holds patterns, one of which every domain must fit.
	DomainAllowlist []string `yaml:"domain_allowlist,omitempty"`
	// DomainDenylist holds patterns that no domain may fit.
	DomainDenylist []string `yaml:"domain_denylist,omitempty"`
	// EgressClasses lists the kinds of network access allowed: net.http, net.dns.
	EgressClasses []intent.EndpointClass `yaml:"egress_classes,omitempty"`
	// Action is the verdict for any finding: block unless given, or require_approval.
	Action Verdict `yaml:"action,omitempty"`
	// DestructiveAction makes a destructive target a finding, with this verdict at least.
	DestructiveAction Verdict `yaml:"destructive_action,omitempty"`
	// ReasonCode is added to any finding.
	ReasonCode Reason `yaml:"reason_code,omitempty"`
	// Violation is added to any finding.
	Violation Violation `yaml:"violation,omitempty"`

	allowPaths, denyPaths, allowDomains, denyDomains *patternList

	exceptPaths []string // resolved
	usesFolders bool     // a pattern starts with ${tmp} or ${config}
}

func (e *endpointConstraint) compile() (on bool, err error) {
	// Checked before the lists are sorted, so that an error finds its line.
	err = cmp.Or(
		wellFormed("path_denylist", e.PathDenylist, "/**"),
		wellFormed("path_denylist_except", e.PathDenylistExcept, "/**"),
		wellFormed("domain_denylist", e.DomainDenylist, ""),
		enumSet("egress_classes", &e.EgressClasses, []intent.EndpointClass{intent.ClassNetHTTP, intent.ClassNetDNS}),
		refusal("destructive_action", &e.DestructiveAction, ""),
	)
	trimSets(&e.PathAllowlist, &e.PathDenylist, &e.PathDenylistExcept)
	lowerSets(&e.DomainAllowlist, &e.DomainDenylist, &e.Operations)
	e.Enabled = e.Enabled || e.hasLists() || e.EgressClasses != nil || e.DestructiveAction != ""
	if !e.Enabled {
		return false, err
	}
	e.ReasonCode = cmp.Or(tidy.Trim(e.ReasonCode), ReasonEndpointConstraintViolation)
	e.Violation = cmp.Or(tidy.Trim(e.Violation), Violation(ReasonEndpointConstraintViolation))
	withoutDots := func(domain string) string { return cmp.Or(strings.TrimRight(domain, "."), domain) }
	e.allowPaths = newPatternList(e.PathAllowlist, tidy.Path)
	e.denyPaths = newPatternList(e.PathDenylist, func(pattern string) string { return e.folded(tidy.Path(pattern)) })
	e.exceptPaths = resolveAll(e.PathDenylistExcept, tidy.Path)
	e.usesFolders = namesFolders(e.PathAllowlist, e.PathDenylist, e.PathDenylistExcept)
	e.allowDomains = newPatternList(e.DomainAllowlist, withoutDots)
	e.denyDomains = newPatternList(e.DomainDenylist, withoutDots)
	return true, cmp.Or(err, refusal("action", &e.Action, Block))
}

// folded returns a path or a pattern as the denylist compares it.
func (e *endpointConstraint) folded(p string) string {
	if e.IgnoreCase {
		return strings.ToLower(p)
	}
	return p
}

// wellFormed refuses a denylist pattern that would silently never fit. One that
// ends in literalEnd works as a plain prefix.
func wellFormed(key string, patterns []string, literalEnd string) error {
	for i, pattern := range patterns {
		pattern = tidy.Trim(pattern)
		if _, err := path.Match(pattern, ""); err != nil && (literalEnd == "" || !strings.HasSuffix(pattern, literalEnd)) {
			return at(key, yamldoc.AtIndex(i, fmt.Errorf("the pattern %q is malformed, so it would deny nothing", pattern)))
		}
	}
	return nil
}

func (e *endpointConstraint) hasLists() bool {
	return e.PathAllowlist != nil || e.PathDenylist != nil || e.DomainAllowlist != nil || e.DomainDenylist != nil
}

// endpointFaults says what is wrong with any of a call's targets.
type endpointFaults struct {
	pathDenied, pathUnlisted     bool
	domainDenied, domainUnlisted bool
	egress, destructive          bool
	pathPattern, domainPattern   string // the first that denied
}

func (e *endpointConstraint) judge(c *call, result *ruling) {
	if e == nil {
		return
	}
	if c.facts.Mapping != nil && c.action.NumTargets() == 0 && e.lacksTargets(c.facts.Mapping) {
		result.add(Block, breach(CheckTools, ReasonToolTargetsUnmapped, e.mappingHint(c)))
		return
	}
	var faults endpointFaults
	for i := range c.action.NumTargets() {
		e.checkTarget(c, i, &faults)
	}
	e.checkElsewhere(c, &faults)
	if faults != (endpointFaults{}) {
		e.report(faults, result)
	}
}

// lacksTargets reports whether a list has nothing to check because nothing is mapped,
// and not because the call rightly names nothing.
func (e *endpointConstraint) lacksTargets(m *Mapping) bool {
	if e.DomainAllowlist != nil || e.DomainDenylist != nil {
		return !m.mayLackOthers
	}
	return e.hasLists() && !m.mayLackPaths && !m.mayLackOthers
}

// listsApplyTo is true of a target that does not say its operation, and takes append or create for write.
func (e *endpointConstraint) listsApplyTo(t intent.Target) bool {
	if e.Operations == nil || t.Operation == "" || tidy.Has(e.Operations, t.Operation) {
		return true
	}
	general, onFiles := strings.CutPrefix(string(t.EndpointClass), "fs.")
	return onFiles && tidy.Has(e.Operations, general)
}

func (e *endpointConstraint) checkTarget(c *call, i int, faults *endpointFaults) {
	t := c.target(i)
	if e.listsApplyTo(t) {
		e.checkLists(c, i, t, faults)
	}
	if strings.HasPrefix(string(t.EndpointClass), "net.") && lacks(e.EgressClasses, t.EndpointClass) {
		faults.egress = true
	}
	if t.Destructive && e.DestructiveAction != "" {
		faults.destructive = true
	}
}

func (e *endpointConstraint) checkLists(c *call, i int, t intent.Target, faults *endpointFaults) {
	if t.Kind == intent.KindPath {
		e.checkPath(c, t.Value, faults)
		if c.resolved {
			e.checkUnixPath(c, c.action.Target(i).Value, faults)
		}
	}
	if t.EndpointDomain != "" {
		e.checkDomain(c, t.EndpointDomain, faults)
	} else if c.resolved && (t.Kind == intent.KindHost || t.Kind == intent.KindURL) {
		// Nobody knows where this leads, so it passes no list.
		if e.DomainAllowlist != nil {
			faults.domainUnlisted = true
		} else if e.DomainDenylist != nil {
			faults.domainDenied = true
		}
	}
}

func (e *endpointConstraint) checkPath(c *call, p string, faults *endpointFaults) {
	e.checkDenied(c, p, faults)
	faults.pathUnlisted = faults.pathUnlisted || !e.allows(c, p)
}

func (e *endpointConstraint) checkDenied(c *call, p string, faults *endpointFaults) {
	if !faults.pathDenied && !e.excepts(c, p) {
		faults.pathPattern = e.denyingPattern(c, p)
		faults.pathDenied = faults.pathPattern != ""
	}
}

// checkUnixPath reads a backslash as part of a name, so that a ".." after it climbs further.
func (e *endpointConstraint) checkUnixPath(c *call, written string, faults *endpointFaults) {
	if strings.Contains(written, `\`) {
		e.checkPath(c, tidy.Path(path.Clean(written)), faults)
	}
}

func (e *endpointConstraint) checkDomain(c *call, domain string, faults *endpointFaults) {
	if !faults.domainDenied && c.either(e.denyDomains.fit(domain, domainFits)) {
		faults.domainDenied = true
		faults.domainPattern = cmp.Or(firstFit(e.denyDomains.written, domain, domainFits), firstFit(e.denyDomains.resolved, domain, domainFits))
	}
	if e.DomainAllowlist != nil {
		faults.domainUnlisted = faults.domainUnlisted || !c.either(e.allowDomains.fit(domain, domainFits))
	}
}

func (e *endpointConstraint) report(faults endpointFaults, result *ruling) {
	add := func(code Reason, detail string) { result.add(e.Action, breach(CheckEndpoint, code, detail)) }
	if faults.pathDenied {
		add(ReasonEndpointPathDenied, "a path is on the denylist, as "+tidy.Clip(faults.pathPattern))
	}
	if faults.pathUnlisted {
		add(ReasonEndpointPathNotAllowlisted, "a path lies outside "+firstFew(e.PathAllowlist))
	}
	if faults.domainPattern != "" {
		add(ReasonEndpointDomainDenied, "a domain is on the denylist, as "+tidy.Clip(faults.domainPattern))
	} else if faults.domainDenied {
		add(ReasonEndpointDomainDenied, "a domain cannot be told, and may be on the denylist")
	}
	if faults.domainUnlisted {
		add(ReasonEndpointDomainNotAllowlisted, "a domain is not among "+firstFew(e.DomainAllowlist))
	}
	if faults.egress {
		add(ReasonEndpointEgressClassNotAllowed, "network access is limited to "+firstFew(e.EgressClasses))
	}
	if faults.destructive {
		result.add(e.DestructiveAction, Finding{Check: CheckEndpoint, Reason: ReasonEndpointDestructiveOperation, Violation: "destructive_operation"})
	}
	result.add(e.Action, Finding{Check: CheckEndpoint, Reason: e.ReasonCode, Violation: e.Violation})
}

// fewItems is as much of a list as fits in a message.
const fewItems = 8

func firstFew[S ~string](list []S) string {

	return tidy.Join(list[:min(len(list), fewItems)], ", ")
}

func (e *endpointConstraint) allows(c *call, p string) bool {
	if e.PathAllowlist == nil {
		return true
	}
	if c.either(e.allowPaths.fit(p, pathFits)) {
		return true
	}
	fits := func(spelling string) bool { return anyFits(e.PathAllowlist, spelling, pathFits) }
	return c.facts.Mapping.fitsRelative(p, fits) || e.fitsFromFolders(c, p, fits)
}

func (e *endpointConstraint) fitsFromFolders(c *call, p string, fits func(spelling string) bool) bool {
	return e.usesFolders && slices.ContainsFunc(c.facts.Folders.spellings(c.absolute(p)), fits)
}

// excepts looks only at the clean path, so that no .. leads out of an exception.
func (e *endpointConstraint) excepts(c *call, p string) bool {
	if e.exceptPaths == nil {
		return false
	}
	fits := func(spelling string) bool { return anyFits(e.exceptPaths, spelling, deniedPathFits) }
	return fits(tidy.Path(p)) || fits(c.absolute(p)) || c.facts.Mapping.fitsRelative(p, fits) || e.fitsFromFolders(c, p, fits)
}

// denyingPattern returns the pattern of the denylist that a path fits, or "". The
// second reading also takes a relative path from the workspace.
func (e *endpointConstraint) denyingPattern(c *call, p string) string {
	if e.PathDenylist == nil {
		return ""
	}
	var resolved string
	fitsResolved := func(spelling string) bool {
		resolved = firstFit(e.denyPaths.resolved, e.folded(spelling), deniedPathFits)
		return resolved != ""
	}
	if c.facts.Mapping.fitsRelative(p, fitsResolved) || e.fitsFromFolders(c, p, fitsResolved) {
		return resolved
	}
	if e.usesFolders && slices.ContainsFunc(usualConfigSpellings(c.absolute(p)), fitsResolved) {
		return resolved
	}
	if !fitsResolved(p) && !tidy.IsAbs(p) && tidy.IsAbs(c.context.Workspace) {
		fitsResolved(tidy.Path(c.context.Workspace + "/" + p))
	}
	asWritten := firstFit(e.PathDenylist, p, pathFits)
	if !c.either(asWritten != "", resolved != "") {
		return ""
	}
	return cmp.Or(asWritten, resolved)
}

func (e *endpointConstraint) mappingHint(c *call) string {
	example := "{arg: /path, kind: path, operation: write}"
	if e.PathAllowlist == nil && e.PathDenylist == nil {
		example = "{arg: /url, kind: url}"
	}
	return fmt.Sprintf("the call has no targets to check against the rule's lists; map the argument that holds them, as in tools: {%.80q: {targets: [%s]}}",
		c.action.ToolName(), example)
}
