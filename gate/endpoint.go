package gate

import (
	"cmp"
	"fmt"
	"path"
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
}

func (e *endpointConstraint) compile() (on bool, err error) {
	// Checked before the lists are sorted, so that an error finds its line.
	err = cmp.Or(
		wellFormed("path_denylist", e.PathDenylist, "/**"),
		wellFormed("domain_denylist", e.DomainDenylist, ""),
		enumSet("egress_classes", &e.EgressClasses, []intent.EndpointClass{intent.ClassNetHTTP, intent.ClassNetDNS}),
		refusal("destructive_action", &e.DestructiveAction, ""),
	)
	trimSets(&e.PathAllowlist, &e.PathDenylist)
	lowerSets(&e.DomainAllowlist, &e.DomainDenylist)
	if e.Enabled = e.Enabled || e.hasLists() || e.EgressClasses != nil || e.DestructiveAction != ""; !e.Enabled {
		return false, err
	}
	e.ReasonCode = cmp.Or(tidy.Trim(e.ReasonCode), ReasonEndpointConstraintViolation)
	e.Violation = cmp.Or(tidy.Trim(e.Violation), Violation(ReasonEndpointConstraintViolation))
	withoutDots := func(domain string) string { return cmp.Or(strings.TrimRight(domain, "."), domain) }
	e.allowPaths, e.denyPaths = newPatternList(e.PathAllowlist, tidy.Path), newPatternList(e.PathDenylist, tidy.Path)
	e.allowDomains, e.denyDomains = newPatternList(e.DomainAllowlist, withoutDots), newPatternList(e.DomainDenylist, withoutDots)
	return true, cmp.Or(err, refusal("action", &e.Action, Block))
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

func (e *endpointConstraint) judge(c *call, u *ruling) {
	if e == nil {
		return
	}
	if c.facts.Mapping != nil && c.action.NumTargets() == 0 && e.hasLists() {
		u.add(Block, Finding{Check: CheckTools, Reason: ReasonToolTargetsUnmapped, Violation: "tool_targets_unmapped", Detail: e.mappingHint(c)})
		return
	}
	var denied, unlisted, domainDenied, domainUnlisted, egress, destructive bool
	for i := range c.action.NumTargets() {
		t := c.target(i)
		if t.Kind == intent.KindPath {
			denied, unlisted = denied || e.denies(c, t.Value), unlisted || !e.allows(c, t.Value)
			if c.resolved && strings.Contains(c.action.Target(i).Value, `\`) {
				// On Unix a backslash is part of a name, so a ".." after it climbs further.
				onUnix := tidy.Path(path.Clean(c.action.Target(i).Value))
				denied, unlisted = denied || e.denies(c, onUnix), unlisted || !e.allows(c, onUnix)
			}
		}
		if t.EndpointDomain != "" {
			domainDenied = domainDenied || c.either(e.denyDomains.fit(t.EndpointDomain, domainFits))
			domainUnlisted = domainUnlisted || e.DomainAllowlist != nil && !c.either(e.allowDomains.fit(t.EndpointDomain, domainFits))
		} else if c.resolved && (t.Kind == intent.KindHost || t.Kind == intent.KindURL) {
			// Nobody knows where this leads, so it passes no list.
			domainUnlisted = e.DomainAllowlist != nil
			domainDenied = domainDenied || e.DomainAllowlist == nil && e.DomainDenylist != nil
		}
		egress = egress || strings.HasPrefix(string(t.EndpointClass), "net.") && lacks(e.EgressClasses, t.EndpointClass)
		destructive = destructive || t.Destructive && e.DestructiveAction != ""
	}
	if !denied && !unlisted && !domainDenied && !domainUnlisted && !egress && !destructive {
		return
	}
	report := func(found bool, code Reason, detail string, list []string) {
		if found {
			const most = 8
			u.add(e.Action, Finding{Check: CheckEndpoint, Reason: code, Violation: Violation(code), Detail: detail + strings.Join(list[:min(len(list), most)], ", ")})
		}
	}
	report(denied, ReasonEndpointPathDenied, "a path is on the denylist", nil)
	report(unlisted, ReasonEndpointPathNotAllowlisted, "a path lies outside ", e.PathAllowlist)
	report(domainDenied, ReasonEndpointDomainDenied, "a domain is on the denylist, or cannot be told", nil)
	report(domainUnlisted, ReasonEndpointDomainNotAllowlisted, "a domain is not among ", e.DomainAllowlist)
	report(egress, ReasonEndpointEgressClassNotAllowed, "network access is limited to ", tidy.Convert[string](e.EgressClasses))
	if destructive {
		u.add(e.DestructiveAction, Finding{Check: CheckEndpoint, Reason: ReasonEndpointDestructiveOperation, Violation: "destructive_operation"})
	}
	u.add(e.Action, Finding{Check: CheckEndpoint, Reason: e.ReasonCode, Violation: e.Violation})
}

func (e *endpointConstraint) allows(c *call, p string) bool {
	return e.PathAllowlist == nil || c.either(e.allowPaths.fit(p, pathFits)) ||
		c.facts.Mapping.fitsRelative(p, func(p string) bool { return anyFits(e.PathAllowlist, p, pathFits) })
}

// denies tests a path against the denylist. The second reading also takes a
// relative path from the workspace.
func (e *endpointConstraint) denies(c *call, p string) bool {
	if e.PathDenylist == nil {
		return false
	}
	if c.facts.Mapping.fitsRelative(p, func(p string) bool { return anyFits(e.denyPaths.resolved, p, deniedPathFits) }) {
		return true
	}
	resolved := anyFits(e.denyPaths.resolved, p, deniedPathFits)
	if !resolved && !tidy.IsAbs(p) && tidy.IsAbs(c.context.Workspace) {
		resolved = anyFits(e.denyPaths.resolved, tidy.Path(c.context.Workspace+"/"+p), deniedPathFits)
	}
	return c.either(anyFits(e.PathDenylist, p, pathFits), resolved)
}

func (e *endpointConstraint) mappingHint(c *call) string {
	example := "{arg: /path, kind: path, operation: write}"
	if e.PathAllowlist == nil && e.PathDenylist == nil {
		example = "{arg: /url, kind: url}"
	}
	return fmt.Sprintf("the call has no targets to check against the rule's lists; map the argument that holds them, as in tools: {%.80q: {targets: [%s]}}",
		c.action.ToolName(), example)
}
