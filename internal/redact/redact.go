// Package redact takes values and secrets out of a tool's result. It replaces
// stretches of the bytes that it is given, and leaves every other byte as it was.
package redact

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"unicode"
	"unicode/utf8"

	"github.com/toolgate/toolgate/internal/jsonptr"
)

// Mark stands where something was taken out.
const Mark = "[REDACTED]"

// ErrNotJSON means that keys or pointers cannot be applied to a result.
var ErrNotJSON = errors.New("the result is not JSON, so its members cannot be redacted")

// Rules say what to take out. A detached permit stores them.
type Rules struct {
	// Keys are names of members, in any letter case and at any depth.
	Keys []string `json:"keys,omitempty"`
	// Pointers are JSON Pointers, in which * is every item or member.
	Pointers []string `json:"pointers,omitempty"`
	// Patterns are RE2 expressions, for any string.
	Patterns []string `json:"patterns,omitempty"`
	// Secrets adds private keys, well-known tokens, and passwords in URLs.
	Secrets bool `json:"secrets,omitzero"`
}

// A Redactor applies rules. It is immutable, and its zero value changes nothing.
type Redactor struct {
	rules    Rules
	keys     map[string]bool // folded
	pointers []jsonptr.Pointer
	patterns []*regexp.Regexp
}

// Compile checks rules and prepares them.
func Compile(rules Rules) (*Redactor, error) {
	r := &Redactor{rules: rules, keys: map[string]bool{}}
	for _, key := range rules.Keys {
		r.keys[string(appendFolded(nil, []byte(key)))] = true
	}
	for _, text := range rules.Pointers {
		pointer, err := jsonptr.Parse(text)
		if err != nil {
			return nil, err
		}
		r.pointers = append(r.pointers, pointer)
	}
	for _, text := range rules.Patterns {
		pattern, err := regexp.Compile(text)
		if err != nil {
			return nil, fmt.Errorf("want an RE2 pattern: %w", err)
		}
		r.patterns = append(r.patterns, pattern)
	}
	return r, nil
}

// MarshalJSON writes the rules that r was compiled from.
func (r *Redactor) MarshalJSON() ([]byte, error) { return json.Marshal(r.rules) }

// UnmarshalJSON compiles what MarshalJSON wrote.
func (r *Redactor) UnmarshalJSON(data []byte) error {
	var rules Rules
	if err := json.Unmarshal(data, &rules); err != nil {
		return err
	}
	compiled, err := Compile(rules)
	if err == nil {
		*r = *compiled
	}
	return err
}

// Join returns a redactor that takes out what either does. Either may be nil.
func Join(a, b *Redactor) *Redactor {
	if a == nil || b == nil || a == b {
		return cmp.Or(a, b)
	}
	joined := &Redactor{
		rules: Rules{
			Keys:     slices.Concat(a.rules.Keys, b.rules.Keys),
			Pointers: slices.Concat(a.rules.Pointers, b.rules.Pointers),
			Patterns: slices.Concat(a.rules.Patterns, b.rules.Patterns),
			Secrets:  a.rules.Secrets || b.rules.Secrets,
		},
		keys:     make(map[string]bool, len(a.keys)+len(b.keys)),
		pointers: slices.Concat(a.pointers, b.pointers),
		patterns: slices.Concat(a.patterns, b.patterns),
	}
	for _, part := range []*Redactor{a, b} {
		for key := range part.keys {
			joined.keys[key] = true
		}
	}
	return joined
}

// Result redacts what a tool returned, and counts the redactions. With none it
// returns the same slice. Bytes that are not JSON are plain text, unless there
// are keys or pointers: then the error is [ErrNotJSON].
func (r *Redactor) Result(result []byte) ([]byte, int, error) {
	return r.document(result, func(w *walker) error { return w.value(r.pointers) })
}

func (r *Redactor) document(doc []byte, walk func(*walker) error) ([]byte, int, error) {
	w := newWalker(r, doc, 0)
	defer w.release()
	if w.whole(walk) == nil {
		return splice(doc, w.edits), len(w.edits), nil
	}
	isBlank := len(bytes.TrimSpace(doc)) == 0
	if !isBlank && (len(r.keys) > 0 || len(r.pointers) > 0) {
		return nil, 0, ErrNotJSON
	}
	text, count := r.Text(doc)
	return text, count, nil
}

// Text applies the patterns and the secrets to plain text.
func (r *Redactor) Text(text []byte) ([]byte, int) {
	edits := merge(r.findPatterns(r.findSecrets(nil, text), text))
	return splice(text, edits), len(edits)
}

// Secrets returns JSON or plain text without the secrets that [Rules.Secrets] names.
func Secrets(text []byte) []byte {
	r := Redactor{rules: Rules{Secrets: true}}
	redacted, _, _ := r.Result(text) // only keys and pointers can fail
	return redacted
}

func (r *Redactor) findSecrets(edits []edit, text []byte) []edit {
	if !r.rules.Secrets {
		return edits
	}
	return appendSecrets(edits, text)
}

func (r *Redactor) findPatterns(edits []edit, text []byte) []edit {
	for _, pattern := range r.patterns {
		for _, match := range pattern.FindAllIndex(text, -1) {
			if match[0] < match[1] {
				edits = append(edits, edit{match[0], match[1], Mark})
			}
		}
	}
	return edits
}

// appendFolded spells a name so that all its letter cases are equal.
func appendFolded(out, name []byte) []byte {
	for len(name) > 0 {
		if b := name[0]; b < utf8.RuneSelf && (b < 'A' || b > 'Z') { // most of any name
			out = append(out, b)
			name = name[1:]
			continue
		}
		r, size := utf8.DecodeRune(name)
		out = utf8.AppendRune(out, unicode.ToLower(unicode.ToUpper(r)))
		name = name[size:]
	}
	return out
}
