package typed

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io/fs"
	"iter"
	"maps"
	"net/url"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/jsonptr"
	"github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/internal/document"
)

// A node is a value of an OpenAPI document, and knows its place. Asking a node
// for what it lacks gives an empty one.
type node struct {
	value   any
	file    string // "" for the main document
	pointer string
}

func (n node) get(key string) node {
	value, _ := document.Lookup(n.value, []string{key})
	return node{value, n.file, n.pointer + document.Pointer(key)}
}

func (n node) text(key string) string {
	text, _ := n.get(key).value.(string)
	return text
}

func (n node) place() string {
	if n.file == "" {
		return n.pointer
	}
	return n.file + "#" + n.pointer
}

// members yields an object's members by name, or an array's items in order.
func (n node) members() iter.Seq2[string, node] {
	object, _ := n.value.(map[string]any)
	keys := slices.Sorted(maps.Keys(object))
	items, _ := n.value.([]any)
	for i := range items {
		keys = append(keys, strconv.Itoa(i))
	}
	return func(yield func(string, node) bool) {
		for _, key := range keys {
			if !yield(key, n.get(key)) {
				return
			}
		}
	}
}

// A source is a document with the files that it refers to.
type source struct {
	root   node
	name   string // the main document's path among the files
	files  fs.FS
	loaded map[string]loaded
	spent  int
}

type loaded struct {
	tree any
	err  error
}

// maxInlined bounds the bytes that references may expand to in one import.
const maxInlined = 12 << 20

var errTooLarge = fmt.Errorf("%w: the operations are too large, over %d MiB with their references inlined; import fewer", canon.ErrLimit, maxInlined>>20)

// spend counts a value that is copied, and reports whether the budget holds.
func (s *source) spend(bytes int) bool {
	s.spent += bytes + 8
	return s.spent <= maxInlined
}

// follow returns what a node's $ref names, or the code and the cause of a finding.
func (s *source) follow(n node) (target node, code, cause string) {
	ref, err := url.Parse(n.text("$ref"))
	if err != nil {
		return target, "ref.unresolved", "the reference is malformed"
	}
	if ref.Scheme != "" && ref.Scheme != "file" || ref.Host != "" {
		return target, "ref.network", "a reference over the network is never fetched"
	}
	target = node{s.root.value, n.file, ref.Fragment}
	if ref.Path != "" {
		if target.file = path.Join(path.Dir(cmp.Or(n.file, s.name)), ref.Path); target.file == s.name {
			target.file = ""
		}
	}
	if target.file != "" {
		if path.IsAbs(ref.Path) || !fs.ValidPath(target.file) || s.files == nil || s.name == "" {
			return target, "ref.unresolved", "the file " + ref.Path + " is not within a source folder"
		}
		if target.value, err = s.load(target.file); err != nil {
			return target, "ref.unresolved", strings.ToValidUTF8("the file "+ref.Path+": "+err.Error(), "?")
		}
	}
	keys, err := jsonptr.Parse(ref.Fragment)
	value, found := document.Lookup(target.value, keys)
	if err != nil || !found {
		return target, "ref.unresolved", "nothing is at " + n.text("$ref")
	}
	target.value = value
	return target, "", ""
}

// maxRefDepth is how many references may lead on from each other.
const maxRefDepth = 48

// step follows one reference. open holds the places that led to it.
func (s *source) step(n node, open []string) (node, *flaw) {
	target, code, cause := s.follow(n)
	if code != "" {
		return node{}, &flaw{code, n, cause}
	}
	if len(open) > maxRefDepth || slices.Contains(open, target.place()) {
		return node{}, &flaw{codeCycle, n, fmt.Sprintf("the reference to %.100s leads back to itself", target.place())}
	}
	return target, nil
}

// target follows the references of an object that is not a schema.
func (s *source) target(n node) (node, *flaw) {
	var open []string
	for n.text("$ref") != "" {
		next, broken := s.step(n, open)
		if broken != nil {
			return node{}, broken
		}
		n = next
		open = append(open, next.place())
	}
	return n, nil
}

// digest returns the digest of the document with its files inlined.
func (s *source) digest() (scenario.Digest, error) {
	tree := s.root.value
	if s.files != nil {
		tree = s.bundle(s.root, nil)
	}
	if !s.spend(0) {
		return "", errTooLarge
	}
	text, err := document.MarshalTree(tree)
	if err != nil {
		return "", err
	}
	return document.Hash[scenario.Digest](json.RawMessage(text))
}

// load remembers failures too: every reference to a broken file would read it again.
func (s *source) load(name string) (any, error) {
	file, known := s.loaded[name]
	if !known {
		var data []byte
		if data, file.err = document.ReadFile(s.files, name, canon.DefaultMaxBytes); file.err == nil {
			file.tree, file.err = document.Parse(data, document.IsYAML(name))
		}
		s.loaded[name] = file
	}
	return file.tree, file.err
}

// bundle returns a node with the references into other files inlined. One that
// is broken, or that leads back into itself, stays as it is.
func (s *source) bundle(n node, open []string) any {
	if n.file != "" {
		text, _ := n.value.(string)
		if !s.spend(len(text) + len(n.pointer) - strings.LastIndex(n.pointer, "/")) {
			return nil
		}
	}
	switch value := n.value.(type) {
	case []any:
		items := make([]any, 0, len(value))
		for _, item := range n.members() {
			items = append(items, s.bundle(item, open))
		}
		return items
	case map[string]any:
		object := make(map[string]any, len(value))
		for key, member := range n.members() {
			object[key] = s.bundle(member, open)
		}
		if n.text("$ref") == "" {
			return object
		}
		target, code, _ := s.follow(n)
		if code != "" || target.file == "" || len(open) > maxRefDepth || slices.Contains(open, target.place()) {
			return object
		}
		if object["$ref"] = s.bundle(target, append(open, target.place())); len(object) == 1 {
			return object["$ref"]
		}
		return object
	}
	return n.value
}
