package gate

import (
	"fmt"
	"net/netip"
	"path"
	"slices"
	"strings"
	"unicode"

	"github.com/toolgate/toolgate/internal/tidy"
)

// An advice says why a list's entry does not cover what it plainly means, and
// what to write. The zero value is for an entry that is sound.
type advice struct{ why, instead string }

func writeInstead(why string, entries ...string) advice {
	for i, entry := range entries {
		entries[i] = fmt.Sprintf("%.200q", entry)
	}
	return advice{why, "Write " + strings.Join(entries, ", ") + "."}
}

// entries warns of each entry of a list of the current rule that check has advice for.
func (l *linter) entries(code string, list []string, check func(entry string) advice, keys ...string) {
	for _, entry := range list {
		found := check(entry)
		if found.why != "" {
			l.add(SeverityWarning, code, fmt.Sprintf("has %.200q in %s, %s", entry, keys[len(keys)-1], found.why), found.instead, keys...)
		}
	}
}

func (l *linter) lists() {
	r := l.rule
	if e := r.Endpoint; e != nil {
		cleanDenylist := resolveAll(e.PathDenylist, tidy.Path)
		denied := func(entry string) advice {
			// To delete a folder is to delete what it holds, so it can be meant alone.
			if slices.Equal(e.Operations, []string{"delete"}) && strings.HasPrefix(entry, "./") {
				return adviseOnPathSyntax(entry)
			}
			return adviseOnDeniedPath(entry, cleanDenylist)
		}
		allowed := func(entry string) advice { return adviseOnAllowedPath(entry, e.allowPaths.resolved) }
		l.entries("path_pattern", e.PathDenylist, denied, "endpoint", "path_denylist")
		l.entries("path_pattern", e.PathDenylistExcept, adviseOnPathSyntax, "endpoint", "path_denylist_except")
		l.entries("path_pattern", e.PathAllowlist, allowed, "endpoint", "path_allowlist")
		l.entries("domain_pattern", e.DomainDenylist, adviseOnDomain, "endpoint", "domain_denylist")
		l.entries("domain_pattern", e.DomainAllowlist, adviseOnDomain, "endpoint", "domain_allowlist")
	}

	m := &r.Match
	const literal = "literal_wildcard"
	names := exactList("List each name in full.")
	l.entries(literal, m.TargetValues, adviseOnTarget, "match", "target_values")
	l.entries(literal, m.Servers, names, "match", "servers")
	l.entries(literal, m.Identities, names, "match", "identities")
	l.entries(literal, m.WorkspacePrefixes, exactList("Write the folder alone; all below it is covered."), "match", "workspace_prefixes")
	l.entries(literal, m.ToolPatterns, adviseOnToolPattern, "match", "tool_patterns")
	l.entries(literal, m.AfterTools, adviseOnToolPattern, "match", "after_tools")
	if m.impossible() == "" {
		l.entries(literal, m.ToolNames, exactList("Move it to tool_patterns."), "match", "tool_names")
	}
	if m.Target != nil {
		l.entries(literal, m.Target.DestinationValues, adviseOnTarget, "match", "destination_values")
	}
	if r.Dataflow != nil {
		l.entries(literal, r.Dataflow.DestinationValues, adviseOnTarget, "dataflow", "destination_values")
	}
	if r.Agent != nil {
		l.entries(literal, r.Agent.DeniedAgentIDs, names, "denied_agent_ids")
	}
	if r.FreezeWindow != nil {
		l.entries(literal, r.FreezeWindow.Environments, names, "freeze_window", "environments")
	}
}

// exactList checks a list that takes no patterns.
func exactList(instead string) func(string) advice {
	return func(entry string) advice {
		if strings.Contains(entry, "*") {
			return advice{"where * is no wildcard", instead}
		}
		return adviseOnShellSyntax(entry)
	}
}

func adviseOnTarget(entry string) advice {
	const instead = "List each value, or use endpoint's path and domain lists, which take patterns."
	if _, err := netip.ParsePrefix(entry); err == nil {
		return advice{"which fits no address in that range", instead}
	}
	if len(entry) > 1 && tidy.IsAbs(entry) && strings.HasSuffix(entry, "/") {
		return advice{"which fits the folder and nothing in it", instead}
	}
	return exactList(instead)(entry)
}

func adviseOnToolPattern(entry string) advice {
	if plainWildcards.Replace(entry) != entry || strings.ContainsAny(entry, `^$?[\`) || strings.HasPrefix(entry, ".*") {
		return advice{"but only * is a wildcard there", "Write * for any text, and give each pattern an entry of its own."}
	}
	return adviseOnBraces(entry)
}

var regexpAdvice = advice{"which is not read as a regular expression", "Write a plain dot for a dot, and * for any text."}

// looksLikeRegexp leaves ".*" alone, which is also the pattern of hidden files.
func looksLikeRegexp(entry string) bool {
	return strings.HasPrefix(entry, "^") || strings.HasPrefix(entry, ".*") && strings.Contains(entry, `\.`)
}

func adviseOnBraces(entry string) advice {
	if expanded := expandBraces(entry); expanded != nil {
		return writeInstead("whose braces are not expanded", expanded...)
	}
	return advice{}
}

func adviseOnShellSyntax(entry string) advice {
	segments := strings.Split(strings.ReplaceAll(entry, `\`, "/"), "/")
	i := slices.IndexFunc(segments, isVariable)
	switch {
	case i < 0:
		return adviseOnBraces(entry)
	case i == 0 && isHome(segments[0]):
		segments[0] = "~"
		return writeInstead("whose variable is not expanded", strings.Join(segments, "/"))
	}
	return advice{"whose variable is not expanded", "Write its value out. A relative path starts at the workspace."}
}

// adviseOnPathSyntax is adviseOnShellSyntax for the lists that know ${tmp} and ${config}.
func adviseOnPathSyntax(entry string) advice {
	rest, found := cutFolder(entry)
	if !found {
		return adviseOnShellSyntax(entry)
	}
	if slices.ContainsFunc(strings.Split(rest, "/"), isVariable) {
		return advice{"whose second variable is not expanded", "Write its value out."}
	}
	return adviseOnBraces(entry)
}

func isVariable(segment string) bool {
	if strings.Contains(segment, "${") || strings.Contains(segment, "$(") || strings.HasPrefix(segment, "$env:") ||
		len(segment) > 2 && segment[0] == '%' && segment[len(segment)-1] == '%' {
		return true
	}
	name, marked := strings.CutPrefix(segment, "$")
	return marked && name != "" && strings.Trim(name, "ABCDEFGHIJKLMNOPQRSTUVWXYZ_0123456789") == ""
}

// A policy cannot tell a file from a folder, so lint goes by the name.
var (
	dotFolders = []string{
		".ssh", ".aws", ".azure", ".gnupg", ".git", ".github", ".kube", ".docker", ".config", ".claude", ".cursor",
		".codex", ".vscode", ".gait", ".toolgate", ".terraform", ".local", ".cache", ".secrets", ".venv",
		".mozilla", ".password-store", ".npm", ".cargo", ".m2", ".gradle", ".idea", ".husky", ".gemini", ".circleci", ".svn", ".hg",
	}
	plainFiles = []string{
		"passwd", "shadow", "gshadow", "group", "sudoers", "hosts", "fstab", "crontab", "environ", "credentials", "config",
		"token", "kubeconfig", "authorized_keys", "known_hosts", "id_rsa", "id_dsa", "id_ecdsa", "id_ed25519",
		"makefile", "dockerfile", "jenkinsfile", "gemfile", "procfile", "codeowners", "license", "readme",
	}
)

func namesFolder(entry string) bool {
	if strings.HasSuffix(entry, "/") || strings.HasSuffix(entry, `\`) {
		return true
	}
	name := strings.ToLower(path.Base(tidy.Path(entry)))
	if strings.ContainsAny(name, "*?[") || slices.Contains(plainFiles, name) {
		return false
	}
	return !strings.Contains(name, ".") || name == "." || strings.HasSuffix(name, ".d") || slices.Contains(dotFolders, name)
}

// adviseOnDeniedPath says nothing if the list also covers the entry that it would suggest.
func adviseOnDeniedPath(entry string, list []string) advice {
	if found := adviseOnPathSyntax(entry); found.why != "" {
		return found
	}
	if strings.HasPrefix(entry, "!") {
		return advice{"where ! makes no exception", "Delete it, and narrow the other patterns."}
	}
	if looksLikeRegexp(entry) {
		return regexpAdvice
	}
	if local, isURL := strings.CutPrefix(entry, "file://"); isURL {
		return writeInstead("but paths are compared, and no URLs", local)
	}
	clean := tidy.Path(entry)
	folder, name := path.Split(clean)
	anywhere := ""
	if _, rooted := cutFolder(clean); !rooted && !strings.ContainsAny(strings.TrimRight(entry, `/\`), `/\`) && !slices.Contains([]string{".", "~", "**", "/"}, clean) {
		anywhere = "**/"
	}
	var why, better string
	switch {
	case name != "**" && strings.Contains(name, "**"):
		why = "where ** stays within one folder, since it is no segment of its own"
		better = folder + "**/" + strings.ReplaceAll(name, "**", "*")
	case name == "*":
		why = "which misses what lies in subfolders"
		better = folder + "**"
	case namesFolder(entry):
		why = "which denies the folder and nothing in it"
		better = anywhere + path.Join(clean, "**")
	case folder == "*/":
		why = "which fits that name one folder down, and nowhere else"
		better = "**/" + name
	case anywhere != "":
		why = "which misses that name in subfolders"
		better = anywhere + clean
	}
	if why == "" || deniesAll(list, better) || namesFolder(entry) && tidy.Has(list, path.Join(clean, "**")) {
		return advice{}
	}
	return writeInstead(why, better)
}

// deniesAll reports whether a denylist has a pattern, or a wider one. It tries the
// pattern itself as a path, with ** as one folder and as several.
func deniesAll(list []string, pattern string) bool {
	if tidy.Has(list, pattern) {
		return true
	}
	first := list[:min(len(list), maxRivals)]
	shallow := strings.ReplaceAll(pattern, "**", "*")
	deep := strings.ReplaceAll(pattern, "**", "*/*/*")
	return anyFits(first, shallow, deniedPathFits) && anyFits(first, deep, deniedPathFits)
}

func adviseOnAllowedPath(entry string, list []string) advice {
	if found := adviseOnPathSyntax(entry); found.why != "" {
		return found
	}
	folder, wholeTree := strings.CutSuffix(entry, "/**")
	contents := path.Join(tidy.Path(entry), "**")
	switch {
	case strings.Contains(folder, "**") || wholeTree && strings.Contains(folder, "*"):
		return advice{"but an allowlist reaches into subfolders only with a plain folder before /**", "Write each folder as DIR/**."}
	case (strings.HasSuffix(entry, "/") || entry == tempVariable || entry == configVariable) && !tidy.Has(list, contents):
		return writeInstead("which allows the folder and nothing in it", contents)
	}
	return advice{}
}

var rangeAdvice = advice{"but a range of addresses fits no host", `Write each address, or a pattern such as "192.0.2.*". An allowlist of names is safer.`}

func isAddress(text string) bool {
	_, err := netip.ParseAddr(text)
	return err == nil
}

func adviseOnDomain(entry string) advice {
	if isAddress(entry) {
		return advice{}
	}
	if _, err := netip.ParsePrefix(entry); err == nil {
		return rangeAdvice
	}
	if found := adviseOnBraces(entry); found.why != "" {
		return found
	}
	from, to, _ := strings.Cut(entry, "-")
	host := hostOfEntry(entry)
	switch {
	case isAddress(from) && (isAddress(to) || strings.Trim(to, "0123456789") == ""):
		return rangeAdvice
	case looksLikeRegexp(entry):
		return regexpAdvice
	case strings.Contains(entry, "$"):
		return advice{"whose variable is not expanded", "Write its value out."}
	case host != entry:
		return writeInstead("but only a host's name is compared, with no scheme, port or path", host)
	case strings.HasPrefix(entry, "."):
		return writeInstead("whose leading dot fits no host", entry[1:], "*"+entry)
	case strings.ContainsAny(entry, ", "):
		return advice{"which is read as one name", "Give each name an entry of its own."}
	case strings.ContainsFunc(entry, func(r rune) bool { return r > unicode.MaxASCII }):
		return advice{"but international names are compared in punycode", "Write its xn-- form."}
	}
	return advice{}
}

func hostOfEntry(entry string) string {
	if _, rest, found := strings.Cut(entry, "://"); found {
		entry = rest
	}
	host, _, _ := strings.Cut(entry, "/")
	host = host[strings.LastIndexByte(host, '@')+1:]
	if address, _, bracketed := strings.Cut(host, "]"); bracketed && strings.Contains(address, ":") {
		return strings.TrimPrefix(address, "[")
	}
	if strings.Count(host, ":") == 1 {
		host, _, _ = strings.Cut(host, ":")
	}
	return host
}
