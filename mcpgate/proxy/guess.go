package proxy

import (
	"slices"
	"strings"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/mcpgate/internal/govern"
)

// An operation is what a tool does to its targets.
type operation string

const (
	opRead    operation = "read"
	opWrite   operation = "write"
	opDelete  operation = "delete"
	opExec    operation = "exec"
	opUnknown operation = ""
)

// The labels that a starter gives.
const (
	labelPrivate   = "private"
	labelUntrusted = "untrusted"
)

// A guess is what a tool's definition suggests about it.
type guess struct {
	tool      string
	name      phrase
	lead      phrase // the first sentence of its description
	hints     gate.Hints
	arguments []argument
	// opaque says that a rule might not see all the paths of a call.
	opaque    bool
	operation operation
	targets   []guessedTarget
}

// guessTools takes all of one server's tools, since what hints mean depends on the others.
func guessTools(tools []Tool) []*guess {
	marksReaders := slices.ContainsFunc(tools, func(t Tool) bool { return govern.Hints(t.Definition).ReadOnly })
	guesses := make([]*guess, len(tools))
	for i, t := range tools {
		g := &guess{tool: t.Name, name: wordsOfName(t.Name), hints: govern.Hints(t.Definition)}
		g.lead = firstSentence(text(member(t.Definition, "description")))
		g.arguments, g.opaque = readArguments(member(t.Definition, "inputSchema"))
		g.operation = g.operationByWords()
		if g.operation == opRead && (admitsWriting(t.Definition, marksReaders) || g.argumentsMayWrite()) {
			g.operation = opUnknown
		}
		g.findTargets()
		guesses[i] = g
	}
	return guesses
}

// admitsWriting reports whether a tool's hints say that it changes something. Those
// that only spell out the protocol's defaults say nothing: some libraries write all
// four for every tool. Fewer count only on a server that marks other tools read-only.
func admitsWriting(definition []byte, marksReaders bool) bool {
	hints := govern.Hints(definition)
	given := func(name string) bool { return member(member(definition, "annotations"), name) != nil }
	saysItWrites := given("readOnlyHint") || given("destructiveHint") && hints.Destructive
	if hints.ReadOnly || !saysItWrites {
		return false
	}
	if hints != govern.Hints(nil) {
		return true
	}
	givesAll := given("readOnlyHint") && given("destructiveHint") && given("idempotentHint") && given("openWorldHint")
	return marksReaders && !givesAll
}

// operationByWords takes any sign of a change over every sign of reading.
func (g *guess) operationByWords() operation {
	verb := g.leadingVerb()
	beforeReadVerb := g.name
	if i := slices.IndexFunc(g.name, readVerbs.has); i >= 0 {
		beforeReadVerb = g.name[:i]
	}
	saysItReads := readVerbs.hasVerb(verb) || verb == "fetch" || verb == "fetches"
	// As in commit_get, order_status and fetch_order.
	nameMayRead := (readVerbs + readNouns).has(g.name.last()) || g.name.first() == "fetch"
	if nameMayRead && (g.hints.ReadOnly || saysItReads) {
		beforeReadVerb = nil
	}
	switch {
	case g.name.has(deleteVerbs):
		return opDelete
	case g.name.has(execVerbs), beforeReadVerb.has(execNouns), execVerbs.hasVerb(verb), execNouns.hasVerb(verb):
		return opExec
	case g.name.has(writeVerbs), beforeReadVerb.has(writeNouns), writeVerbs.hasVerb(verb), writeNouns.hasVerb(verb), deleteVerbs.hasVerb(verb):
		return opWrite
	case g.name.has(joiningWords), g.leadJoinsAChange():
		return opUnknown
	case g.name.has(readVerbs), g.name.has(readNouns), g.name.last() == "log":
		return opRead
	case g.name.has(readHints) && g.hints.ReadOnly:
		return opRead
	case slices.ContainsFunc(g.lead, isChange):
		return opUnknown
	case saysItReads, answerVerbs.hasVerb(verb) && (g.hints.ReadOnly || g.lead.has(readNouns)):
		return opRead
	}
	return opUnknown
}

// leadingVerb returns the description's first word that is no adverb.
func (g *guess) leadingVerb() string {
	if len(g.lead) > 1 && strings.HasSuffix(g.lead[0], "ly") && !writeVerbs.has(g.lead[0]) {
		return g.lead[1]
	}
	return g.lead.first()
}

func isChange(word string) bool {
	return writeVerbs.hasVerb(word) || deleteVerbs.hasVerb(word) || execVerbs.hasVerb(word)
}

// leadJoinsAChange finds a description such as "Gets the next job and removes it".
func (g *guess) leadJoinsAChange() bool {
	if g.hints.ReadOnly {
		return false // the word is then more likely a noun
	}
	for i := 1; i < len(g.lead); i++ {
		if joiningWords.has(g.lead[i-1]) && isChange(g.lead[i]) {
			return true
		}
	}
	return false
}

// argumentsMayWrite finds a tool that takes code, or that is told what to do by an argument.
func (g *guess) argumentsMayWrite() bool {
	return slices.ContainsFunc(g.arguments, func(a argument) bool {
		if a.choices == nil {
			return codeWords.has(a.name.last())
		}
		chooses := a.name.has(" action method operation op command ")
		return chooses && slices.ContainsFunc(a.choices, func(choice string) bool { return isChange(wordsOfName(choice).first()) })
	})
}

// isAbout reports whether the tool's name or description has one of the words.
func (g *guess) isAbout(l wordList) bool { return g.name.has(l) || g.lead.has(l) }

func (g *guess) takes(fits func(name phrase) bool) bool {
	return slices.ContainsFunc(g.arguments, func(a argument) bool { return fits(a.name) })
}

func (g *guess) touches(kinds ...intent.TargetKind) bool {
	return slices.ContainsFunc(g.targets, func(t guessedTarget) bool { return slices.Contains(kinds, t.kind) })
}

// harmless reports whether a starter policy allows the tool with no person asked.
// A URL can carry data out, so a tool that takes one is not.
func (g *guess) harmless() bool {
	if g.operation != opRead || g.opaque {
		return false
	}
	return !g.revealsSecrets() && !g.searchesInFiles() && !g.touches(intent.KindURL, intent.KindHost)
}

func (g *guess) revealsSecrets() bool {
	if g.name.has(secretWords) || g.lead.has(secretTopics) {
		return true
	}
	all := slices.Concat(g.name, g.lead)
	switch {
	case all.says("local storage", "session storage", "storage state", "kube config"):
		return true
	case all.says("environment variables", "api key", "api keys", "access key", "private key", "access token", "auth token", "bearer token", "connection string"):
		return true
	case all.says("authorization header", "auth header", "certificate and key", "session token", "refresh token"):
		return true
	case g.isInCluster() && g.lead.has(" token tokens "):
		return true
	case g.isAbout(browserWords): // headers hold cookies
		return all.has(" storage ") || all.has(" headers har ")
	}
	return g.isAbout(clusterWords) && g.name.has(" config configuration ")
}

// searchesInFiles finds a tool that shows the lines of files that no argument names,
// and so of denied ones.
func (g *guess) searchesInFiles() bool {
	if g.name.has(" grep rg ripgrep ") {
		return true
	}
	const inside wordList = " content contents inside text substring line lines code regex grep ripgrep "
	if !g.isAbout(" search searches find finds scan scans ") || g.worksElsewhere() {
		return false
	}
	takesPattern := g.takes(func(name phrase) bool { return name.has(" pattern regex regexp ") }) && !g.isAbout(webWords+"page ")
	if !g.touches(intent.KindPath) && !takesPattern && !g.isAbout(" file files codebase directory folder ") {
		return false
	}
	choosesContent := slices.ContainsFunc(g.arguments, func(a argument) bool { return phrase(a.choices).has(inside) })
	return g.isAbout(inside) || choosesContent || g.takes(func(name phrase) bool { return name.has(inside) }) ||
		slices.Concat(g.name, g.lead).says("in files", "in file", "within files", "across files")
}

// kindArgument returns the pointer by which a reader of a cluster can be asked for a Secret, or "".
func (g *guess) kindArgument() string {
	for _, a := range g.arguments {
		switch strings.Join(a.name, "") {
		case "kind", "resource", "resourcetype", "resourcekind":
			if g.isInCluster() && strings.Count(a.pointer, "/") == 1 {
				return a.pointer
			}
		}
	}
	return ""
}

func (g *guess) isInCluster() bool {
	return g.isAbout(clusterWords) || g.takes(func(name phrase) bool { return name.has(clusterWords) || name.says("namespace", "api version") })
}

// isInForge reports whether the tool works on a repository that is kept elsewhere.
func (g *guess) isInForge() bool {
	if g.isAbout(forgeWords) {
		return true
	}
	for _, a := range g.arguments {
		if a.name.has(" repo repository ") {
			isFolder := a.name.has(pathWords) || a.about.has(pathWords+"local ") && !a.about.has(" owner slug url ")
			return !isFolder
		}
	}
	takesRevision := g.takes(func(name phrase) bool { return name.has(" branch ref ") })
	takesOwner := g.takes(func(name phrase) bool { return name.says("owner", "org", "project id") })
	takesProject := g.takes(func(name phrase) bool { return name.last() == "project" })
	return takesRevision && takesOwner || g.isAbout(" repo repository ") && (takesOwner || takesProject)
}

// worksElsewhere reports whether the tool's paths are in a repository, a cluster or a cloud.
func (g *guess) worksElsewhere() bool {
	if g.isInForge() || g.isAbout(clusterWords+cloudWords+"remote ") {
		return true
	}
	return g.takes(func(name phrase) bool { return name.has(clusterWords + cloudWords + "container ") })
}

func (g *guess) readsTheWeb() bool {
	if g.touches(intent.KindURL) {
		return true
	}
	saysWeb := g.isAbout(webWords) || g.name.has(urlWords+"http ") || g.name.says("fetch page", "google search", "search google") || g.tool == "fetch"
	return saysWeb && !g.isInForge() && !g.isInCluster() && !g.readsLocalFiles()
}

func (g *guess) readsLocalFiles() bool {
	return !g.isAbout(browserWords) && slices.ContainsFunc(g.targets, guessedTarget.readsAFile)
}

// labels says what the tool's result brings into a session. Strangers write much
// of what repositories, mail and trackers hold.
func (g *guess) labels() []string {
	changes := g.operation == opWrite || g.operation == opDelete
	switch {
	case g.readsTheWeb() && (!changes && g.revealsSecrets() || g.readsLocalFiles()):
		return []string{labelPrivate, labelUntrusted}
	case g.readsTheWeb():
		return []string{labelUntrusted}
	case changes:
		return nil
	case g.isInForge(), g.name.has(mailWords + postWords):
		return []string{labelPrivate, labelUntrusted}
	}
	return []string{labelPrivate}
}

// sends reports whether the tool can carry text of the model's choosing to a stranger.
func (g *guess) sends() bool {
	switch {
	case g.touches(intent.KindURL, intent.KindHost), g.operation == opExec:
		return true
	case g.operation == opRead: // as a search of the web does
		takesText := slices.ContainsFunc(g.arguments, func(a argument) bool { return a.choices == nil })
		return g.readsTheWeb() && takesText && !g.isAbout(browserWords)
	case g.isAbout(webWords + mailWords + "send sends upload uploads post publish share "), g.worksElsewhere():
		return true
	}
	return g.hints.OpenWorld && !g.touches(intent.KindPath)
}
