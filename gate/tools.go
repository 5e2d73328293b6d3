package gate

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/condition"
	"github.com/toolgate/toolgate/internal/jsonptr"
	"github.com/toolgate/toolgate/internal/patch"
	"github.com/toolgate/toolgate/internal/shell"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/yamldoc"
)

// A toolTable says how a bare call, a name and arguments, becomes an intent.
type toolTable map[string]toolEntry

type toolEntry struct {
	// RiskClass is the tool's risk class; high unless given.
	RiskClass intent.RiskClass `yaml:"risk_class,omitempty" json:",omitempty"`
	// Targets say which arguments name the things that the tool touches.
	Targets []targetSource `yaml:"targets,omitempty" json:",omitempty"`
	// Show lists JSON Pointers to the arguments that the call log keeps in the clear.
	Show []string `yaml:"show,omitempty" json:",omitempty"`
	// Result applies to what the tool returns, whatever admitted the call.
	Result *resultSection `yaml:"result,omitempty" json:",omitzero"`
	// Remember keeps each call in its session, with these fields, from pointers below /args or /result.
	Remember *map[string]string `yaml:"remember,omitempty" json:",omitzero"`
	// Labels are added to the session when a call is admitted.
	Labels []string `yaml:"labels,omitempty" json:",omitempty"`

	spelling             string // of the key, if calls are remembered
	fromArgs, fromResult condition.Pointers
}

type targetSource struct {
	// Arg is a JSON Pointer to a string or an array of strings. A * segment stands
	// for every item of an array.
	Arg string `yaml:"arg"`
	// Kind is the kind of target that the argument names. With shell it is a Bash line,
	// and with patch a patch in Codex's format, whose files are the targets.
	Kind sourceKind `yaml:"kind"`
	// Operation is what the tool does to it, such as read, write or delete.
	Operation string `yaml:"operation,omitempty" json:",omitempty"`
	// Optional lets the argument be absent or null.
	Optional bool `yaml:"optional,omitempty" json:",omitzero"`
	// Default is what an absent argument stands for. With "" the call has no such target, and passes the lists.
	Default *string `yaml:"default,omitempty" json:",omitzero"`

	pointer jsonptr.Pointer
}

// A sourceKind is a kind of target, or of a text that names files.
type sourceKind string

const (
	kindShell sourceKind = "shell"
	kindPatch sourceKind = "patch"
)

// Values lists every kind.
func (sourceKind) Values() []sourceKind {
	var kinds []sourceKind
	for _, kind := range intent.KindOther.Values() {
		kinds = append(kinds, sourceKind(kind))
	}
	return append(kinds, kindShell, kindPatch)
}

func (k sourceKind) holdsFiles() bool { return k == kindShell || k == kindPatch }

func (t *toolTable) compile() error {
	table := make(toolTable, len(*t))
	for _, key := range slices.Sorted(maps.Keys(*t)) {
		name, entry := tidy.Lower(key), (*t)[key]
		if _, twice := table[name]; twice || name == "" {
			return at(key, errors.New("each tool needs one name of its own, whatever the letter case"))
		}
		if err := entry.compileOutput(key); err != nil {
			return at(key, err)
		}
		entry.RiskClass = tidy.Lower(entry.RiskClass)
		for i := range entry.Targets {
			if err := entry.Targets[i].compile(); err != nil {
				return at(key, at("targets", yamldoc.AtIndex(i, err)))
			}
		}
		if err := entry.compileMemory(key); err != nil {
			return at(key, err)
		}
		table[name] = entry
	}
	*t = table
	return nil
}

func (s *targetSource) compile() (err error) {
	s.Kind = tidy.Lower(s.Kind)
	s.Operation = tidy.Lower(s.Operation)
	if err := requiredText("arg", &s.Arg); err != nil {
		return err
	}
	if s.Kind.holdsFiles() && s.Operation != "" {
		return at("operation", fmt.Errorf("with kind %s the text gives each file its operation; delete this key", s.Kind))
	}
	s.pointer, err = jsonptr.Parse(s.Arg)
	return cmp.Or(at("arg", err), oneOf("kind", s.Kind, s.Kind.Values()...))
}

// patterns returns the keys with a *, the one with the most other text first.
func (t toolTable) patterns() []string {
	patterns := slices.DeleteFunc(slices.Collect(maps.Keys(t)), func(key string) bool { return !strings.Contains(key, "*") })
	literal := func(pattern string) int { return len(pattern) - strings.Count(pattern, "*") }
	slices.SortFunc(patterns, func(a, b string) int { return cmp.Or(literal(b)-literal(a), strings.Compare(a, b)) })
	return patterns
}

func (p *Policy) toolEntry(tool string) (toolEntry, bool) {
	name := tidy.Lower(tool)
	if entry, ok := p.doc.Tools[name]; ok {
		return entry, true
	}
	for _, pattern := range p.toolPatterns {
		if nameFits(pattern, name) {
			return p.doc.Tools[pattern], true
		}
	}
	return toolEntry{}, false
}

// A Mapping is what a policy's tools section makes of a bare call.
type Mapping struct {
	// RiskClass is the tool's, or "" if the policy gives none.
	RiskClass intent.RiskClass
	// Targets are read from the arguments, with paths as the call spells them.
	Targets []intent.Target
	// Unreadable says which argument could not be read. The call is then blocked.
	Unreadable string
	// Linked are those of Targets that [Mapping.Anchor] found by following links.
	Linked []intent.Target

	workspace, home string          // clean, once anchored
	elsewhere       []intent.Target // the relative paths, from Place.OtherDirs
	refusesPaths    bool            // so their links are worth following
	// These say that the call may rightly name no path, or no target of another kind.
	mayLackPaths, mayLackOthers bool
}

// Map reads a bare call's targets from its arguments.
func (p *Policy) Map(tool string, args json.RawMessage) Mapping {
	entry, _ := p.toolEntry(tool)
	m := Mapping{RiskClass: entry.RiskClass, refusesPaths: p.refusesPaths}
	for i := range entry.Targets {
		s := &entry.Targets[i]
		before := len(m.Targets)
		s.pointer.Walk(args, func(value []byte, state jsonptr.State) {
			switch {
			case state == jsonptr.Twin:
				m.fail(s, "has a twin in another letter case")
			case state == jsonptr.Absent || string(value) == "null", s.Default != nil && string(value) == `""`:
				m.addDefault(s)
			case state == jsonptr.Found && value[0] == '[' && !s.Kind.holdsFiles():
				jsonptr.Members(value, func(_, item []byte) { m.add(s, item) })
			default:
				m.add(s, value)
			}
		})
		if s.Default != nil && !s.Kind.holdsFiles() && len(m.Targets) == before {
			m.addDefault(s) // an empty array names nothing either
		}
	}
	return m
}

func (m *Mapping) add(s *targetSource, value []byte) {
	text, ok := jsonptr.Text(value)
	if !ok {
		m.fail(s, "is not a string")
		return
	}
	m.addText(s, string(text))
}

func (m *Mapping) addDefault(s *targetSource) {
	switch {
	case s.Default == nil:
		if !s.Optional {
			m.fail(s, "is absent")
		}
	case *s.Default != "":
		m.addText(s, *s.Default)
	case s.Kind.holdsFiles() || s.Kind == sourceKind(intent.KindPath):
		m.mayLackPaths = true
	default:
		m.mayLackOthers = true
	}
}

func (m *Mapping) addText(s *targetSource, target string) {
	switch {
	case s.Kind == kindShell:
		m.addShell(s, target)
	case tidy.Trim(target) == "":
		m.fail(s, "is blank")
	case strings.Contains(target, "\x00"):
		m.fail(s, "holds a NUL character")
	case s.Kind == kindPatch:
		m.addPatch(s, target)
	default:
		m.Targets = append(m.Targets, intent.Target{Kind: intent.TargetKind(s.Kind), Value: target, Operation: s.Operation})
	}
}

func (m *Mapping) addShell(s *targetSource, line string) {
	files, problem := shell.Parse(line).Files()
	if problem != "" {
		m.fail(s, problem)
	}
	m.mayLackPaths = true
	for _, file := range files {
		m.Targets = append(m.Targets, intent.Target{Kind: intent.KindPath, Value: file.Path, Operation: string(file.Operation)})
	}
}

func (m *Mapping) addPatch(s *targetSource, text string) {
	changes, err := patch.Changes(text)
	if err != nil {
		m.fail(s, err.Error())
	}
	for _, change := range changes {
		target := intent.Target{Kind: intent.KindPath, Value: change.Path, Operation: "write"}
		if change.Deletes {
			target.Operation = "delete"
		}
		m.Targets = append(m.Targets, target)
	}
}

func (m *Mapping) fail(s *targetSource, why string) {
	if m.Unreadable != "" {
		return
	}
	duty := "name a " + string(s.Kind)
	switch s.Kind {
	case kindShell:
		duty = "be a shell line"
	case kindPatch:
		duty = "be a patch"
	}
	m.Unreadable = fmt.Sprintf("the argument %s, which must %s, %s", s.Arg, duty, why)
}
