package proxy

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/filecache"
	"github.com/toolgate/toolgate/internal/jsonptr"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/mcpgate/internal/govern"
)

const pinsSchemaID = "toolgate.mcp.pins"

// ErrNoChange is in the chain of the error for accepting a change that is not
// waiting: it has been accepted, or the tool has changed again.
var ErrNoChange = errors.New("no change to accept")

// Pins is a file that holds each of one server's tools, and its instructions, as
// first seen. It is safe for concurrent use, and processes may share the file.
type Pins struct {
	path  string
	cache filecache.Cache[*pinFile]
}

type pinFile struct {
	SchemaID      string         `json:"schema_id"`
	SchemaVersion string         `json:"schema_version"`
	Tools         map[string]pin `json:"tools"`
	// Instructions is absent until a client has connected through a proxy that pins them.
	Instructions pin `json:"instructions,omitzero"`
}

type pin struct {
	Pinned json.RawMessage `json:"pinned"`
	// Changed is the last other definition seen, which waits to be accepted.
	Changed json.RawMessage `json:"changed,omitempty"`
}

// seeing returns the entry once a definition has been seen, and whether the file lacks that.
func (entry pin) seeing(definition []byte) (_ pin, isNews bool) {
	switch {
	case entry.Pinned == nil:
		return pin{Pinned: definition}, true
	case sameDefinition(entry.Pinned, definition), entry.Changed != nil && sameDefinition(entry.Changed, definition):
		return entry, false
	}
	return pin{Pinned: entry.Pinned, Changed: definition}, true
}

// waits reports whether a change waits to be accepted. A file may also hold one
// that is only another order.
func (entry pin) waits() bool {
	return entry.Changed != nil && !sameDefinition(entry.Pinned, entry.Changed)
}

func (entry pin) canonical() (_ pin, err error) {
	entry.Pinned, err = canonical(entry.Pinned)
	if err == nil && entry.Changed != nil {
		entry.Changed, err = canonical(entry.Changed)
	}
	return entry, err
}

// A Change is a tool whose definition differs from its pin, or the server's
// instructions if they do.
type Change struct {
	// ID names this very difference, for [Pins.Accept].
	ID string
	// Tool is the tool's name, and "" for the instructions.
	Tool string
	// Difference has a line for each value that was removed ("- ") or added ("+ "),
	// with its JSON Pointer. Invisible characters are escaped.
	Difference string

	pinned string
}

func (entry pin) change(tool string) Change {
	return Change{
		ID:         changeID(entry.Pinned, entry.Changed),
		Tool:       tool,
		Difference: difference(inOrder(entry.Pinned), inOrder(entry.Changed)),
		pinned:     string(entry.Pinned),
	}
}

// changeID is long enough that a server cannot prepare two definitions with one id.
func changeID(pinned, changed []byte) string {
	return string(canon.Sum(slices.Concat(pinned, changed))[:32])
}

// LoadPins checks the file at path. If there is none, it is made at first sight of a tool.
func LoadPins(path string) (*Pins, error) {
	p := &Pins{path: path}
	if _, err := p.load(); err != nil {
		return nil, err
	}
	return p, nil
}

// load returns a file that the caller must not change.
func (p *Pins) load() (*pinFile, error) {
	f, err := p.cache.Load(p.path, parsePins)
	if errors.Is(err, fs.ErrNotExist) {
		return &pinFile{}, nil
	}
	return f, err
}

func parsePins(data []byte) (_ *pinFile, err error) {
	f := new(pinFile)
	if text, err := textfile.UTF8(data); err == nil && len(bytes.TrimSpace(text)) == 0 {
		return f, nil
	}
	// A definition at the limit of nesting lies three levels down here.
	if err := (canon.Limits{MaxDepth: canon.DefaultMaxDepth + 3}).Unmarshal(data, f); err != nil {
		return nil, err
	}
	if f.SchemaID != pinsSchemaID {
		return nil, fmt.Errorf("not a file of pins: schema_id must be %q", pinsSchemaID)
	}
	for name, entry := range f.Tools {
		f.Tools[name], err = entry.canonical()
		if err != nil {
			return nil, fmt.Errorf("the pin of %q: %w", name, err)
		}
	}
	if f.Instructions.Pinned != nil {
		f.Instructions, err = f.Instructions.canonical()
		if err != nil {
			return nil, fmt.Errorf("the pin of the instructions: %w", err)
		}
	}
	return f, wire.CheckSchema(f.SchemaID, f.SchemaVersion, pinsSchemaID)
}

// update changes the file while no other process can.
func (p *Pins) update(change func(*pinFile) error) error {
	return durable.Locked(p.path, func() error {
		old, err := p.load()
		if err != nil {
			return err
		}
		f := pinFile{pinsSchemaID, wire.SchemaVersion, map[string]pin{}, old.Instructions}
		maps.Copy(f.Tools, old.Tools)
		if err := change(&f); err != nil {
			return err
		}
		var data bytes.Buffer
		e := json.NewEncoder(&data)
		e.SetEscapeHTML(false)
		e.SetIndent("", "  ")
		if err := e.Encode(f); err != nil {
			return err
		}
		if data.Len() > canon.DefaultMaxBytes {
			return fmt.Errorf("%s would grow too far: %w", p.path, rfc8785.TooLarge(canon.DefaultMaxBytes))
		}
		return durable.WriteFile(p.path, data.Bytes())
	})
}

// see pins the tools that are new, and returns those that differ from their pins.
// It keeps their new definitions for [Pins.Accept].
func (p *Pins) see(tools ...Tool) (changes []Change, err error) {
	f, err := p.load()
	if err != nil {
		return nil, err
	}
	changes, news := compare(f.Tools, tools)
	if len(news) == 0 {
		return changes, nil
	}
	err = p.update(func(f *pinFile) error {
		changes, news = compare(f.Tools, tools)
		maps.Copy(f.Tools, news)
		return nil
	})
	return changes, err
}

// compare also returns the entries that the file lacks. If a tool has several
// definitions that differ from its pin, the first is the one to accept.
func compare(pins map[string]pin, tools []Tool) (changes []Change, news map[string]pin) {
	news, differs := map[string]pin{}, map[string]bool{}
	for _, t := range tools {
		if differs[t.Name] {
			continue
		}
		entry, known := news[t.Name]
		if !known {
			entry = pins[t.Name]
		}
		entry, isNews := entry.seeing(t.Definition)
		if isNews {
			news[t.Name] = entry
		}
		if !sameDefinition(entry.Pinned, t.Definition) {
			differs[t.Name] = true
			changes = append(changes, entry.change(t.Name))
		}
	}
	return changes, news
}

// Changes returns the changes that wait to be accepted: to the instructions, and
// then to tools in order of name.
func (p *Pins) Changes() (changes []Change, err error) {
	f, err := p.load()
	if err != nil {
		return nil, err
	}
	return f.changes(), nil
}

func (f *pinFile) changes() (changes []Change) {
	if f.Instructions.waits() {
		changes = append(changes, f.Instructions.instructionsChange())
	}
	for _, name := range slices.Sorted(maps.Keys(f.Tools)) {
		if entry := f.Tools[name]; entry.waits() {
			changes = append(changes, entry.change(name))
		}
	}
	return changes
}

// Accept pins the definition of the change with this [Change.ID], and no later one,
// and returns that change. A running proxy notices at the next call.
func (p *Pins) Accept(id string) (accepted Change, err error) {
	err = p.update(func(f *pinFile) error {
		for _, change := range f.changes() {
			if change.ID != id {
				continue
			}
			accepted = change
			if change.Tool == "" {
				f.Instructions = pin{Pinned: f.Instructions.Changed}
			} else {
				f.Tools[change.Tool] = pin{Pinned: f.Tools[change.Tool].Changed}
			}
			return nil
		}
		return fmt.Errorf("%s: %w with the id %q; list the changes again", p.path, ErrNoChange, id)
	})
	if err != nil {
		return Change{}, err
	}
	return accepted, nil
}

func difference(before, after []byte) string {
	return strings.Join(differences(nil, "", before, after), "\n")
}

// differences goes down into objects, and shows any other value whole.
func differences(lines []string, pointer string, before, after []byte) []string {
	if bytes.Equal(before, after) {
		return lines
	}
	if !bytes.HasPrefix(before, []byte("{")) || !bytes.HasPrefix(after, []byte("{")) {
		for i, value := range [][]byte{before, after} {
			if value != nil {
				lines = append(lines, govern.Printable(fmt.Sprintf("%c %s: %s", "-+"[i], pointer, value)))
			}
		}
		return lines
	}
	sides := map[string][2][]byte{}
	jsonptr.Members(before, func(key, value []byte) { sides[string(key)] = [2][]byte{value} })
	jsonptr.Members(after, func(key, value []byte) { sides[string(key)] = [2][]byte{sides[string(key)][0], value} })
	for _, key := range slices.Sorted(maps.Keys(sides)) {
		lines = differences(lines, pointer+"/"+pointerToken(key), sides[key][0], sides[key][1])
	}
	return lines
}

func pointerToken(key string) string {
	return strings.ReplaceAll(strings.ReplaceAll(key, "~", "~0"), "/", "~1")
}
