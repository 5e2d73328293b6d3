package redact

import (
	"bytes"
	"errors"
	"io"
	"strconv"
	"sync"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/toolgate/toolgate/internal/jsonptr"
)

const (
	// maxNesting bounds JSON in a string in JSON, and maxDepth is how deep the JSON
	// library reads. A string past either is taken out whole.
	maxNesting = 8
	maxDepth   = 10_000

	quotedMark = `"` + Mark + `"`
)

// A walker reads one JSON text, and collects its edits in order.
type walker struct {
	*Redactor
	doc     []byte
	nesting int // how many strings lie around doc
	edits   []edit

	in      bytes.Buffer
	decoder jsontext.Decoder
	decoded []byte // room for the string in hand
	folded  []byte // and for a name
}

var walkers = sync.Pool{New: func() any { return new(walker) }}

func newWalker(r *Redactor, doc []byte, nesting int) *walker {
	w := walkers.Get().(*walker)
	w.Redactor = r
	w.doc = doc
	w.nesting = nesting
	w.in = *bytes.NewBuffer(doc)
	// Whatever a lax reader would show to the model must be redacted.
	w.decoder.Reset(&w.in, jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	return w
}

func (w *walker) release() {
	w.doc = nil
	w.edits = nil
	w.in = bytes.Buffer{}
	w.decoder.Reset(&w.in)
	walkers.Put(w)
}

// whole walks the text, which must hold one value and no more.
func (w *walker) whole(walk func(*walker) error) error {
	if err := walk(w); err != nil {
		return err
	}
	if _, err := w.decoder.ReadToken(); !errors.Is(err, io.EOF) {
		return ErrNotJSON
	}
	return nil
}

// A token is a value, and where it starts in the text.
type token struct {
	raw   []byte
	start int
}

func (w *walker) read() (token, error) {
	raw, err := w.decoder.ReadValue()
	end := int(w.decoder.InputOffset())
	start := end - len(raw)
	return token{w.doc[start:end], start}, err
}

// text returns a string's text, which is good until the next one is asked for.
func (w *walker) text(t token) []byte {
	inside := t.raw[1 : len(t.raw)-1]
	if bytes.IndexByte(inside, '\\') < 0 {
		return inside
	}
	w.decoded = appendDecoded(w.decoded[:0], inside)
	return w.decoded
}

// value walks the next value. The pointers are what is left of those that lead here.
func (w *walker) value(pointers []jsonptr.Pointer) error {
	for _, pointer := range pointers {
		if len(pointer) == 0 {
			return w.hide()
		}
	}
	switch w.decoder.PeekKind() {
	case '{':
		var renamed int
		return w.members(func(name token) error { return w.member(name, pointers, &renamed) })
	case '[':
		return w.items(func(i int) error {
			if pointers == nil {
				return w.value(nil)
			}
			return w.value(below(pointers, strconv.AppendInt(nil, int64(i), 10)))
		})
	}
	return w.scalar(nil)
}

// scalar walks a value that has no members. The pointers are for JSON inside a string.
func (w *walker) scalar(pointers []jsonptr.Pointer) error {
	t, err := w.read()
	if err != nil || t.raw[0] != '"' {
		return err
	}
	w.addInside(t, w.inString(w.text(t), pointers))
	return nil
}

// hide takes the next value out.
func (w *walker) hide() error {
	t, err := w.read()
	if err == nil && string(t.raw) != quotedMark {
		w.edits = append(w.edits, edit{t.start, t.start + len(t.raw), quotedMark})
	}
	return err
}

func (w *walker) members(visit func(name token) error) error {
	return w.items(func(int) error {
		name, err := w.read()
		if err != nil {
			return err
		}
		return visit(name)
	})
}

func (w *walker) items(visit func(i int) error) error {
	if _, err := w.decoder.ReadToken(); err != nil {
		return err
	}
	for i := 0; ; i++ {
		if kind := w.decoder.PeekKind(); kind == ']' || kind == '}' {
			_, err := w.decoder.ReadToken()
			return err
		}
		if err := visit(i); err != nil {
			return err
		}
	}
}

// member walks one member. A name is a string too, and one that is changed after
// another of its object gets a number, so that no two become the same.
func (w *walker) member(name token, pointers []jsonptr.Pointer, renamed *int) error {
	text := w.text(name)
	edits := merge(w.findPatterns(w.findSecrets(nil, text), text))
	if edits != nil {
		*renamed++
		if *renamed > 1 {
			edits[len(edits)-1].with += "#" + strconv.Itoa(*renamed)
		}
		w.addInside(name, edits)
	}
	w.folded = appendFolded(w.folded[:0], text)
	if w.keys[string(w.folded)] || w.rules.Secrets && namesAWSSecret(w.folded) {
		return w.hide()
	}
	return w.value(below(pointers, text))
}

// below returns the rest of the pointers that go through a member or an item.
func below(pointers []jsonptr.Pointer, name []byte) (rest []jsonptr.Pointer) {
	for _, pointer := range pointers {
		if pointer[0] == "*" || pointer[0] == string(name) {
			rest = append(rest, pointer[1:])
		}
	}
	return rest
}

// inString returns the edits to a string's text.
func (w *walker) inString(text []byte, pointers []jsonptr.Pointer) []edit {
	edits, isJSON := w.inEmbedded(text, pointers)
	if !isJSON {
		edits = w.findSecrets(nil, text)
	}
	return merge(w.findPatterns(edits, text))
}

// inEmbedded returns the edits to text that is itself a JSON object or array.
func (w *walker) inEmbedded(text []byte, pointers []jsonptr.Pointer) (edits []edit, isJSON bool) {
	doc := bytes.TrimLeft(text, " \t\r\n\ufeff")
	if len(doc) == 0 || doc[0] != '{' && doc[0] != '[' || string(doc) == Mark {
		return nil, false
	}
	everything := []edit{{0, len(text), Mark}}
	if w.nesting == maxNesting {
		return everything, true
	}
	inner := newWalker(w.Redactor, doc, w.nesting+1)
	defer inner.release()
	err := inner.whole(func(inner *walker) error { return inner.value(pointers) })
	if err != nil && isTooDeep(err) {
		return everything, true
	}
	if err != nil {
		return nil, false
	}
	for i := range inner.edits {
		inner.edits[i].start += len(text) - len(doc)
		inner.edits[i].end += len(text) - len(doc)
	}
	return inner.edits, true
}

func isTooDeep(err error) bool {
	syntax, ok := errors.AsType[*jsontext.SyntacticError](err)
	return ok && bytes.Count([]byte(syntax.JSONPointer), []byte("/")) >= maxDepth
}

// addInside adds edits to a string's text as edits to its spelling.
func (w *walker) addInside(t token, edits []edit) {
	inside := spelling{raw: t.raw[1 : len(t.raw)-1]}
	for _, e := range edits {
		start := t.start + 1 + inside.offsetOf(e.start)
		end := t.start + 1 + inside.offsetOf(e.end)
		w.edits = append(w.edits, edit{start, end, escaped.Replace(e.with)})
	}
}
