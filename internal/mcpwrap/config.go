package mcpwrap

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/toolgate/toolgate/internal/home"
	"github.com/toolgate/toolgate/internal/jsonedit"
)

// A config is a client's file as it was read.
type config struct {
	files   files
	doc     *jsonedit.Document
	entries []*entry
}

func load(path string, user home.Dir) (*config, error) {
	doc, err := jsonedit.Load(path)
	if err != nil {
		return nil, err
	}
	entries, err := readEntries(doc)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	f, err := filesOf(path, user)
	return &config{files: f, doc: doc, entries: entries}, err
}

// replace writes the file, unless somebody has done so since it was read.
func (c *config) replace(doc *jsonedit.Document) error {
	now, err := jsonedit.Load(c.files.config)
	if err != nil {
		return err
	}
	if !bytes.Equal(now.Bytes(), c.doc.Bytes()) {
		return fmt.Errorf("%s has changed meanwhile, and is left as it is; close its client and try again", c.files.config)
	}
	return doc.Save(c.files.config)
}

// changesTo compares the entries with those of an edited copy.
func (c *config) changesTo(doc *jsonedit.Document) ([]Change, error) {
	after, err := readEntries(doc)
	if err != nil {
		return nil, err
	}
	var changes []Change
	for i, before := range c.entries {
		if !bytes.Equal(c.doc.Get(before.path...), doc.Get(before.path...)) {
			changes = append(changes, Change{before.name, before.shown(), after[i].shown()})
		}
	}
	return changes, nil
}

func (e *entry) isSame(other *entry) bool { return slices.Equal(e.path, other.path) }
