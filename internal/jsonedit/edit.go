package jsonedit

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// Set replaces a value, or adds it to its object. It makes missing objects on the way.
func (d *Document) Set(content json.RawMessage, path ...string) error {
	if len(path) == 0 {
		return errors.New("the whole document cannot be replaced")
	}
	parentPath, key := path[:len(path)-1], path[len(path)-1]
	parent := d.find(parentPath)
	if parent == nil {
		return d.Set(slices.Concat([]byte("{"), Quote(key), []byte(":"), content, []byte("}")), parentPath...)
	}
	if _, old := parent.item(key); old != nil {
		text, err := d.format(content, d.layoutOf(parent))
		if err != nil {
			return err
		}
		return d.apply(splice{old.start, old.end, text})
	}
	if parent.kind != '{' {
		return errorAt(d.text, parent.start, fmt.Sprintf("%s must be an object", strings.Join(parentPath, ".")))
	}
	return d.addLast(parent, string(Quote(key))+": ", content)
}

// Append adds an item to the end of an array, and makes the array if there is none.
func (d *Document) Append(content json.RawMessage, path ...string) error {
	array := d.find(path)
	if array == nil {
		return d.Set(slices.Concat([]byte("["), content, []byte("]")), path...)
	}
	if array.kind != '[' {
		return errorAt(d.text, array.start, fmt.Sprintf("%s must be an array", strings.Join(path, ".")))
	}
	return d.addLast(array, "", content)
}

// ReplaceFirst puts items in the place of the first n of an array. With 0, it only
// adds them. Comments between the items that it replaces go with them.
func (d *Document) ReplaceFirst(n int, items []json.RawMessage, path ...string) error {
	array := d.find(path)
	if array == nil || array.kind != '[' || n > len(array.items) {
		return fmt.Errorf("%s must be an array of at least %d items", strings.Join(path, "."), n)
	}
	at := d.layoutOf(array)
	if n == len(array.items) {
		at.multiline = at.multiline && n > 0
	}
	texts := make([]string, len(items))
	for i, item := range items {
		text, err := d.format(item, at)
		if err != nil {
			return err
		}
		texts[i] = text
	}
	separator := "," + at.before()
	switch {
	case len(array.items) == 0:
		return d.apply(splice{array.start + 1, array.start + 1, strings.Join(texts, separator)})
	case n < len(array.items):
		return d.apply(splice{array.items[0].start, array.items[n].start, strings.Join(append(texts, ""), separator)})
	case len(items) == 0:
		return d.apply(splice{array.start, array.end, "[]"})
	}
	return d.apply(splice{array.items[0].start, array.items[n-1].end, strings.Join(texts, separator)})
}

// Delete takes a value out of its object or array. One that is not there is no error.
func (d *Document) Delete(path ...string) error {
	if len(path) == 0 {
		return errors.New("the whole document cannot be deleted")
	}
	item := d.find(path)
	if item == nil {
		return nil
	}
	parent := d.find(path[:len(path)-1])
	index, _ := parent.item(item.key)
	if len(parent.items) == 1 && d.isBlank(parent.start+1, item.keyStart) && d.isBlank(item.end, parent.end-1) {
		return d.apply(splice{start: parent.start + 1, end: parent.end - 1})
	}
	var splices []splice
	comma := d.commaAfter(item)
	if comma < 0 && index > 0 {
		before := d.commaAfter(parent.items[index-1])
		splices = append(splices, splice{start: before, end: before + 1})
	}
	splices = append(splices, splice{start: d.spaceBefore(item), end: item.end})
	if comma >= 0 {
		splices = append(splices, splice{start: comma, end: comma + 1})
	}
	return d.apply(splices...)
}

// EditEach hands edit the object at each path as a document of its own, and then puts
// them all back. Each edit of d reads all of d anew, so this is the way to make many.
// No object may hold another.
func (d *Document) EditEach(paths [][]string, edit func(i int, object *Document) error) error {
	var splices []splice
	for i, path := range paths {
		v := d.find(path)
		if v == nil || v.kind != '{' {
			return fmt.Errorf("%s must be an object", strings.Join(path, "."))
		}
		indent := d.indentAt(v.start)
		object := &Document{style: d.style}
		if err := object.read(slices.Concat([]byte(indent), d.text[v.start:v.end])); err != nil {
			return err
		}
		if err := edit(i, object); err != nil {
			return fmt.Errorf("line %d: %w", d.Line(path...), err)
		}
		splices = append(splices, splice{v.start, v.end, string(object.text[len(indent):])})
	}
	slices.SortFunc(splices, func(a, b splice) int { return a.start - b.start })
	return d.apply(splices...)
}

// Quote returns text as a JSON string, with no escapes but those that JSON needs.
func Quote(text string) json.RawMessage {
	quoted, _ := jsontext.AppendQuote(nil, text) // it replaces what is not UTF-8
	return quoted
}

// addLast puts a new item after a container's others, and after their comments.
func (d *Document) addLast(parent *value, label string, content json.RawMessage) error {
	at := d.layoutOf(parent)
	text, err := d.format(content, at)
	if err != nil {
		return err
	}
	text = label + text
	closing := parent.end - 1
	end := len(bytes.TrimRight(d.text[:closing], whiteSpace))
	if len(parent.items) == 0 {
		if !at.multiline {
			return d.apply(splice{closing, closing, text})
		}
		return d.apply(splice{end, closing, at.before() + text + at.newline + d.indentAt(parent.start)})
	}
	last := parent.items[len(parent.items)-1]
	switch {
	case !at.multiline:
		return d.apply(splice{last.end, last.end, ", " + text})
	case d.commaAfter(last) >= 0:
		return d.apply(splice{end, end, at.before() + text + ","})
	}
	return d.apply(splice{last.end, last.end, ","}, splice{end, end, at.before() + text})
}

// A splice replaces a span of the text.
type splice struct {
	start, end int
	text       string
}

// apply takes splices in the text's order.
func (d *Document) apply(splices ...splice) error {
	var text []byte
	done := 0
	for _, s := range splices {
		text = append(text, d.text[done:s.start]...)
		text = append(text, s.text...)
		done = s.end
	}
	return d.read(append(text, d.text[done:]...))
}

// commaAfter returns the offset of the comma that follows a value, or -1.
func (d *Document) commaAfter(v *value) int {
	rest := bytes.TrimLeft(d.bare[v.end:], whiteSpace)
	if rest[0] != ',' {
		return -1
	}
	return len(d.bare) - len(rest)
}

// spaceBefore returns where the space that goes with an item starts. That takes in
// the line end before it only if nothing else would move up a line.
func (d *Document) spaceBefore(item *value) int {
	before := bytes.TrimRight(d.text[:item.keyStart], " \t")
	after := bytes.TrimLeft(d.text[item.end:], " \t,")
	if after[0] == '\r' || after[0] == '\n' {
		before = bytes.TrimSuffix(before, []byte("\n"))
		before = bytes.TrimSuffix(before, []byte("\r"))
	} else if bytes.HasSuffix(before, []byte("\n")) {
		return item.keyStart
	}
	return len(before)
}

func (d *Document) isBlank(start, end int) bool {
	return len(bytes.Trim(d.text[start:end], whiteSpace+",")) == 0
}
