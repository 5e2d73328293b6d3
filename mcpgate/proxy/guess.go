package proxy

import (
	"bytes"
	"cmp"
	"slices"
	"strings"
	"unicode"

	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/jsonptr"
	"github.com/toolgate/toolgate/mcpgate/internal/govern"
)

// The words that a guess goes by, each between spaces.
const (
	readVerbs   = " read list get search find show view stat tree info describe open count inspect status diff log grep glob "
	writeVerbs  = " write edit create add update set put save append patch insert make mkdir copy move rename replace upload send post push commit merge apply toggle trigger start stop restart install mark and or "
	deleteVerbs = " delete remove rm drop unlink purge clear destroy truncate reset kill "
	execVerbs   = " exec execute run shell bash command spawn eval evaluate script sql "
	secretWords = " env environment secret secrets token tokens password passwords credential credentials key keys "

	pathWords = " path paths file files filename filenames filepath dir dirs directory directories folder folders cwd "
	endWords  = " source src from destination dest dst to target "
	urlWords  = " url urls uri uris href "
	hostWords = " host hostname domain "
)

// A guess is what a tool's name and schema suggest about it.
type guess struct {
	name, description string
	operation         string // read, write, delete or exec
	targets           []guessedTarget
}

type guessedTarget struct {
	pointer, operation string
	kind               intent.TargetKind
	optional           bool
}

// words splits snake_case, kebab-case and camelCase.
func words(name string) []string {
	var b strings.Builder
	var last rune
	for _, r := range name {
		if unicode.IsUpper(r) && unicode.IsLower(last) {
			b.WriteByte(' ')
		}
		b.WriteRune(unicode.ToLower(r))
		last = r
	}
	return strings.FieldsFunc(b.String(), func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) })
}

func hasWord(list string, words ...string) bool {
	return slices.ContainsFunc(words, func(word string) bool { return strings.Contains(list, " "+word+" ") })
}

func guessTool(t Tool) guess {
	g := guess{name: t.Name, description: text(member(t.Definition, "description")), operation: "write"}
	// A server's annotations can take a tool out of the readers, and never put it in.
	admitsWriting := string(member(member(t.Definition, "annotations"), "readOnlyHint")) == "false"
	if member(member(t.Definition, "annotations"), "destructiveHint") != nil {
		admitsWriting = admitsWriting || govern.Hints(t.Definition).Destructive
	}
	switch name := words(t.Name); {
	case hasWord(deleteVerbs, name...):
		g.operation = "delete"
	case hasWord(execVerbs, name...):
		g.operation = "exec"
	case hasWord(readVerbs, name...) && !hasWord(writeVerbs, name...) && !admitsWriting:
		g.operation = "read"
	}
	g.readSchema("", member(t.Definition, "inputSchema"), false)
	return g
}

// readSchema looks for targets among an object's properties, at any depth.
func (g *guess) readSchema(pointer string, schema []byte, optional bool) {
	var required []string
	jsonptr.Members(member(schema, "required"), func(_, name []byte) { required = append(required, text(name)) })
	jsonptr.Members(member(schema, "properties"), func(key, property []byte) {
		name := string(key)
		at, optional := pointer+"/"+pointerToken(name), optional || !slices.Contains(required, name)
		if items := member(property, "items"); member(items, "properties") != nil {
			g.readSchema(at+"/*", items, optional)
		} else if member(property, "properties") != nil {
			g.readSchema(at, property, optional)
		} else if kind := g.kindOf(words(name), property); kind != "" {
			g.targets = append(g.targets, guessedTarget{at, g.operationOn(words(name)), kind, optional})
		}
	})
}

func (g *guess) kindOf(name []string, property []byte) intent.TargetKind {
	if items := member(property, "items"); items != nil {
		property = items
	}
	types := slices.Concat(member(property, "type"), member(property, "anyOf"), member(property, "oneOf"))
	if len(name) == 0 || !bytes.Contains(types, []byte(`"string"`)) || member(property, "enum") != nil {
		return ""
	}
	switch last, format := name[len(name)-1], text(member(property, "format")); {
	case hasWord(urlWords, last, format):
		return intent.KindURL
	case hasWord(hostWords, last, format):
		return intent.KindHost
	case hasWord(pathWords, last), hasWord(endWords, last) && hasWord(pathWords, words(g.name)...):
		return intent.KindPath
	}
	return ""
}

// operationOn tells the two ends of a move or a copy apart.
func (g *guess) operationOn(argument []string) string {
	source, tool := hasWord(" source src from old ", argument...), words(g.name)
	switch {
	case source && hasWord(" move rename ", tool...):
		return "delete"
	case source && hasWord(" copy ", tool...):
		return "read"
	}
	return g.operation
}

func (g *guess) touches(kinds ...intent.TargetKind) bool {
	return slices.ContainsFunc(g.targets, func(t guessedTarget) bool { return slices.Contains(kinds, t.kind) })
}

// harmless reports whether a starter policy allows the tool with no person asked.
// A URL can carry data out, so a tool that takes one is not.
func (g *guess) harmless() bool {
	return g.operation == "read" && !hasWord(secretWords, words(g.name)...) && !g.touches(intent.KindURL, intent.KindHost)
}

func (g *guess) risk() intent.RiskClass {
	if g.harmless() {
		return intent.RiskLow
	}
	return intent.RiskHigh
}

// summary is the description's first sentence, safe inside a comment.
func (g *guess) summary() string {
	first, _, _ := strings.Cut(strings.Join(strings.Fields(g.description), " "), ". ")
	if runes := []rune(first); len(runes) > 100 {
		first = string(runes[:100]) + "…"
	}
	return cmp.Or(govern.Printable(first), "No description")
}
