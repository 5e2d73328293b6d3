package mcpwrap

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/toolgate/toolgate/internal/home"
	"github.com/toolgate/toolgate/internal/jsonedit"
)

// Unwrap takes the servers out from behind the proxy. If nothing else has changed in
// the file, it gets back its very bytes; otherwise those changes stay. The policy, the
// pins, the evidence and the backup are kept.
func Unwrap(path string, user home.Dir) (Report, error) {
	c, err := load(path, user)
	if err != nil {
		return Report{}, err
	}
	doc, err := c.unwrapped()
	if err != nil {
		return Report{}, err
	}
	changes, err := c.changesTo(doc)
	if err != nil || changes == nil {
		return Report{}, err
	}
	report := Report{Changes: changes}
	if exists(c.files.dir) {
		report.Files = []File{{"kept", c.files.dir}}
	}
	return report, c.replace(doc)
}

// unwrapped returns the document with no entry wrapped.
func (c *config) unwrapped() (*jsonedit.Document, error) {
	if !slices.ContainsFunc(c.entries, (*entry).isWrapped) {
		return c.doc, nil
	}
	backup := c.loadBackup()
	doc, err := unwrapAll(c.doc, backup)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", c.files.config, err)
	}
	if backup != nil && c.isJustWrapped(backup, doc) {
		return backup, nil
	}
	return doc, nil
}

// loadBackup returns nil if there is none that can be read. It only refines the result.
func (c *config) loadBackup() *jsonedit.Document {
	backup, err := jsonedit.Load(c.files.backup())
	if err != nil {
		return nil
	}
	return backup
}

func unwrapAll(wrapped, backup *jsonedit.Document) (*jsonedit.Document, error) {
	entries, err := readEntries(wrapped)
	if err != nil {
		return nil, err
	}
	entries = slices.DeleteFunc(entries, func(e *entry) bool { return !e.isWrapped() })
	return edited(wrapped, entries, func(ed *editor) { ed.unwrap(spellingIn(backup, ed.entry)) })
}

func spellingIn(backup *jsonedit.Document, e *entry) spelling {
	if backup == nil {
		return spelling{}
	}
	r := &reader{doc: backup}
	once := r.entry(e.path[:len(e.path)-1], e.name)
	if once.url == "" {
		return spelling{}
	}
	return spelling{kind: r.text(e.at("type")), urlKey: once.urlKey}
}

// isJustWrapped reports whether the file is the backup with only wrapping done to it:
// wrapping the same entries there and unwrapping them then gives the same text.
func (c *config) isJustWrapped(backup, unwrapped *jsonedit.Document) bool {
	entries, err := readEntries(backup)
	if err != nil {
		return false
	}
	entries = slices.DeleteFunc(entries, func(e *entry) bool {
		return !slices.ContainsFunc(c.entries, func(now *entry) bool { return now.isSame(e) && now.isWrapped() })
	})
	doc, err := edited(backup, entries, func(ed *editor) { ed.wrap("mcp-proxy", nil) })
	if err != nil {
		return false
	}
	doc, err = unwrapAll(doc, backup)
	return err == nil && bytes.Equal(doc.Bytes(), unwrapped.Bytes())
}
