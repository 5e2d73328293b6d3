package conformance

import (
	"bytes"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate/canon"
)

// A node is a place in a document, which may hold nothing. Its methods note a
// fault where they find one and return a zero value, so that a check reads as a
// list of demands and goes on past any that fails. Null counts as absent.
type node struct {
	f             *findings
	file, pointer string
	value         any
}

// document decodes a JSON object. After a fault the node is absent.
func (f *findings) document(file string, data []byte) node {
	if len(data) > canon.DefaultMaxBytes {
		f.add(RuleJSON, file, "it is longer than the limit of %d bytes", canon.DefaultMaxBytes)
		return node{f: f, file: file}
	}
	return f.decoded(file, data)
}

func (f *findings) decoded(file string, data []byte) node {
	n := node{f: f, file: file}
	v, err := decode(data)
	if _, isObject := v.(object); isObject {
		n.value = v
	} else if err != nil {
		n.fail(RuleJSON, "%.300s", err)
	} else {
		n.fail(RuleJSON, "is not a JSON object")
	}
	return n
}

// storedDocument is document for part of an archive, whose bytes are hashed and
// whose length has been judged.
func (f *findings) storedDocument(file string, data []byte) node {
	n := f.decoded(file, data)
	if n.absent() {
		return n
	}
	if want := canonical(n.value); !bytes.Equal(want, data) {
		n.fail(RuleCanonical, "is not in RFC 8785 form: %s", firstDifference(want, data))
	}
	return n
}

// firstDifference shows two texts around the first byte at which they part.
func firstDifference(want, got []byte) string {
	at := 0
	for at < min(len(want), len(got)) && want[at] == got[at] {
		at++
	}
	around := func(text []byte) string { return string(text[max(0, at-20):min(len(text), at+30)]) }
	return fmt.Sprintf("at byte %d %s", at, difference(around(want), around(got)))
}

func (n node) fail(rule Rule, format string, args ...any) {
	n.f.add(rule, strings.TrimSpace(n.file+" "+n.pointer), format, args...)
}

func (n node) absent() bool { return n.value == nil }

func typed[T any](n node, want string) T {
	v, ok := n.value.(T)
	if !ok && !n.absent() {
		n.fail(RuleValue, "is not %s", want)
	}
	return v
}

func (n node) object() object { return typed[object](n, "an object") }
func (n node) text() string   { return typed[string](n, "a string") }

// get returns an optional member.
func (n node) get(name string) node {
	members := n.object()
	member := node{n.f, n.file, n.pointer + "/" + name, members[name]}
	for other := range members {
		if other != name && strings.EqualFold(other, name) {
			member.fail(RuleJSON, "is also spelled in another letter case, which some readers take for it")
		}
	}
	return member
}

// need returns a required member.
func (n node) need(name string) node {
	member := n.get(name)
	if member.absent() && n.object() != nil {
		member.fail(RuleRequired, "is missing")
	}
	return member
}

// name returns a required string that is not blank.
func (n node) name(name string) string {
	member := n.need(name)
	if text, ok := member.value.(string); ok && strings.TrimSpace(text) == "" {
		member.fail(RuleRequired, "is blank")
	}
	return member.text()
}

func (n node) items() []node {
	values := typed[[]any](n, "an array")
	items := make([]node, len(values))
	for i, value := range values {
		if items[i] = (node{n.f, n.file, fmt.Sprintf("%s/%d", n.pointer, i), value}); value == nil {
			items[i].fail(RuleValue, "is null")
		}
	}
	return items
}

func (n node) texts() (texts []string) {
	for _, item := range n.items() {
		texts = append(texts, item.text())
	}
	return texts
}

// count returns a whole number that is not negative.
func (n node) count() int64 {
	x := typed[float64](n, "a number")
	if x < 0 || x > 1<<53 || x != math.Trunc(x) {
		n.fail(RuleValue, "is %v, want a whole number from 0 up", x)
		return 0
	}
	return int64(x)
}

// fits returns a string, and notes a fault unless it is what want describes.
func (n node) fits(want string, holds func(string) bool) string {
	if text, ok := n.value.(string); ok && !holds(text) {
		n.fail(RuleValue, "is %.80q, want %s", text, want)
		return ""
	}
	return n.text()
}

func (n node) oneOf(values ...string) string {
	return n.fits("one of "+strings.Join(values, ", "), func(s string) bool { return slices.Contains(values, s) })
}

var (
	hexDigest    = regexp.MustCompile(`^[0-9a-f]{64}$`)
	majorVersion = regexp.MustCompile(`^1\.\d+\.\d+$`)
)

func (n node) digest() string { return n.fits("64 lower-case hex digits", hexDigest.MatchString) }

func (n node) time() (t time.Time) {
	n.fits("an RFC 3339 time", func(s string) bool { return t.UnmarshalText([]byte(s)) == nil })
	return t
}

// covers checks a digest, if it is there and well formed.
func (n node) covers(what, want string) {
	if got := n.digest(); got != "" && got != want {
		n.fail(RuleDigest, "is %s, but %s is %s", got, what, want)
	}
}

// agrees checks a member against the same fact from elsewhere, if both are known.
func (n node) agrees(source string, want any) {
	if n.absent() || want == nil || want == "" {
		return
	}
	if got, want := canonical(n.value), canonical(want); !bytes.Equal(got, want) {
		n.fail(RuleBinding, "is %.100s, but %s has %.100s", got, source, want)
	}
}

// set checks that a list is sorted, field by field, and has no repeats.
func (n node) set(items [][]string) {
	want := slices.CompactFunc(slices.SortedFunc(slices.Values(items), slices.Compare), slices.Equal)
	if slices.EqualFunc(want, items, slices.Equal) {
		return
	}
	shown := func(items [][]string) (lines []string) {
		for _, fields := range items {
			lines = append(lines, strings.Join(fields, " "))
		}
		return lines
	}
	n.fail(RuleOrder, "is not sorted and free of repeats %s", difference(shown(want), shown(items)))
}

// header checks the four members that start every primitive.
func (n node) header(schemaID string) {
	n.schema(schemaID)
	n.need("created_at").time()
	n.name("producer_version")
}

func (n node) schema(schemaID string) {
	if n.absent() {
		return
	}
	shown := func(n node) string {
		if n.absent() {
			return "missing"
		}
		return string(canonical(n.value))
	}
	if id := n.get("schema_id"); id.value != schemaID {
		id.fail(RuleSchema, "is %.80s, want %q", shown(id), schemaID)
	}
	version := n.get("schema_version")
	if text, _ := version.value.(string); !majorVersion.MatchString(text) {
		version.fail(RuleSchema, `is %.80s, want "1.0.0" or a later 1.x.y`, shown(version))
	}
}

func (n node) evidenceMode() string { return n.oneOf("best_effort", "required") }
func (n node) verdict() string      { return n.oneOf("allow", "block", "dry_run", "require_approval") }

// relationship checks the optional envelope of the document at n.
func (n node) relationship() {
	r := n.get("relationship")
	ref := func(ref node) []string {
		kind, id := ref.name("kind"), ref.name("id")
		if lower := strings.ToLower(id); id != lower && hexDigest.MatchString(lower) {
			ref.get("id").digest()
		}
		return []string{kind, id}
	}
	var entities, edges [][]string
	ref(r.get("parent_ref"))
	for _, entity := range r.get("entity_refs").items() {
		entities = append(entities, ref(entity))
	}
	for _, edge := range r.get("edges").items() {
		edges = append(edges, slices.Concat([]string{edge.name("kind")}, ref(edge.need("from")), ref(edge.need("to"))))
	}
	r.get("entity_refs").set(entities)
	r.get("edges").set(edges)
	r.get("policy_ref").get("policy_digest").digest()
	r.get("policy_ref").get("matched_rule_ids").texts()
	for _, agent := range r.get("agent_chain").items() {
		agent.name("identity")
		agent.name("role")
	}
}
