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

// Pins is a file that holds each of one server's tools as it was first seen. It
// is safe for concurrent use, and processes may share the file.
type Pins struct {
	path  string
	cache filecache.Cache[*pinFile]
}

type pinFile struct {
	SchemaID      string         `json:"schema_id"`
	SchemaVersion string         `json:"schema_version"`
	Tools         map[string]pin `json:"tools"`
}

type pin struct {
	Pinned json.RawMessage `json:"pinned"`
	// Changed is the last other definition seen, which waits to be accepted.
	Changed json.RawMessage `json:"changed,omitempty"`
}

// A Change is a tool whose definition differs from its pin.
type Change struct {
	// ID names this very difference, for [Pins.Accept].
	ID string
	// Tool is the tool's name.
	Tool string
	// Difference has a line for each value that was removed ("- ") or added ("+ "),
	// with its JSON Pointer. Invisible characters are escaped.
	Difference string

	pinned string
}

func newChange(tool string, pinned, changed []byte) Change {
	return Change{changeID(pinned, changed), tool, difference(pinned, changed), string(pinned)}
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
		if entry.Pinned, err = canonical(entry.Pinned); err == nil && entry.Changed != nil {
			entry.Changed, err = canonical(entry.Changed)
		}
		if err != nil {
			return nil, fmt.Errorf("the pin of %q: %w", name, err)
		}
		f.Tools[name] = entry
	}
	return f, wire.CheckSchema(f.SchemaID, f.SchemaVersion, pinsSchemaID)
}

// update changes the file while no other process can.
func (p *Pins) update(change func(map[string]pin) error) error {
	return durable.Locked(p.path, func() error {
		old, err := p.load()
		if err != nil {
			return err
		}
		f := pinFile{pinsSchemaID, wire.SchemaVersion, map[string]pin{}}
		maps.Copy(f.Tools, old.Tools)
		if err := change(f.Tools); err != nil {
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
	err = p.update(func(pins map[string]pin) error {
		changes, news = compare(pins, tools)
		maps.Copy(pins, news)
		return nil
	})
	return changes, err
}

// compare also returns the entries that the file lacks. If a tool has several
// definitions that differ from its pin, the first is the one to accept.
func compare(pins map[string]pin, tools []Tool) (changes []Change, news map[string]pin) {
	news, differs := map[string]pin{}, map[string]bool{}
	for _, t := range tools {
		entry, known := news[t.Name]
		if !known {
			entry, known = pins[t.Name]
		}
		switch {
		case !known:
			news[t.Name] = pin{Pinned: t.Definition}
		case !bytes.Equal(entry.Pinned, t.Definition) && !differs[t.Name]:
			differs[t.Name], changes = true, append(changes, newChange(t.Name, entry.Pinned, t.Definition))
			if !bytes.Equal(entry.Changed, t.Definition) {
				news[t.Name] = pin{entry.Pinned, t.Definition}
			}
		}
	}
	return changes, news
}

// Changes returns the changes that wait to be accepted, in order of name.
func (p *Pins) Changes() (changes []Change, err error) {
	f, err := p.load()
	if err != nil {
		return nil, err
	}
	for _, name := range slices.Sorted(maps.Keys(f.Tools)) {
		if entry := f.Tools[name]; entry.Changed != nil {
			changes = append(changes, newChange(name, entry.Pinned, entry.Changed))
		}
	}
	return changes, nil
}

// Accept pins the definition of the change with this [Change.ID], and no later one,
// and returns that change. A running proxy notices at the next call.
func (p *Pins) Accept(id string) (accepted Change, err error) {
	err = p.update(func(pins map[string]pin) error {
		for name, entry := range pins {
			if entry.Changed != nil && changeID(entry.Pinned, entry.Changed) == id {
				accepted, pins[name] = newChange(name, entry.Pinned, entry.Changed), pin{Pinned: entry.Changed}
				return nil
			}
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
