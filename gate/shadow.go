package gate

import (
	"bytes"
	"encoding/json"
	"fmt"
	"iter"
	"slices"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/tidy"
)

// maxRivals bounds how many earlier rules each rule is compared with, so that
// linting stays linear in a policy of any size.
const maxRivals = 256

// shadows finds rules that another always beats. It compares matches in their
// hashed form, so a new key is covered without being listed here.
type shadows struct {
	policy *Policy
	keys   map[*rule][]matchKey
}

// A matchKey is one key of a match that is set, other than the tool's name.
type matchKey struct {
	name  string
	items []string // if it is a list
	value []byte   // otherwise
}

func newShadows(p *Policy) *shadows { return &shadows{p, map[*rule][]matchKey{}} }

func (s *shadows) keysOf(r *rule) []matchKey {
	keys, done := s.keys[r]
	if done {
		return keys
	}
	keys = r.Match.keys()
	s.keys[r] = keys
	return keys
}

func (m *match) keys() []matchKey {
	var members map[string]json.RawMessage
	if text, err := canon.Marshal(m); err != nil || json.Unmarshal(text, &members) != nil {
		return []matchKey{{name: fmt.Sprintf("%p", m)}} // it was hashed once already, so this cannot be
	}
	var keys []matchKey
	for name, value := range members {
		key := matchKey{name: name}
		if json.Unmarshal(value, &key.items) != nil {
			key.value = value
		}
		if name != "ToolNames" && name != "ToolPatterns" && (key.value != nil || len(key.items) > 0) {
			keys = append(keys, key)
		}
	}
	return keys
}

// rivals yields the first rules that may match a tool, or a pattern of tools.
func (p *Policy) rivals(tool string) iter.Seq[*rule] {
	return func(yield func(*rule) bool) {
		for _, rules := range [][]*rule{p.anyTool, p.byTool[tool]} {
			for _, r := range rules[:min(len(rules), maxRivals)] {
				if !yield(r) {
					return
				}
			}
		}
	}
}

// toolsOrAll returns the match's names and patterns, or the pattern for every tool.
func (m *match) toolsOrAll() []string {
	if m.ToolNames == nil && m.ToolPatterns == nil {
		return []string{"*"}
	}
	return slices.Concat(m.ToolNames, m.ToolPatterns)
}

// of returns a rule that matches whenever r matches a call of this tool, and then
// overrules it, or nil.
func (s *shadows) of(r *rule, tool string) *rule {
	// A tied rule still adds its constraints and limits, so only a bare one is lost to a stricter effect.
	bare := !r.hasNeeds && r.Require == nil && r.Spend == nil && r.Result == nil && r.Agent == nil && !r.wantsEnvelope() &&
		r.Endpoint == nil && r.Dataflow == nil && r.FreezeWindow == nil && r.Sandbox == nil && r.RequireScenario == nil
	for rival := range s.policy.rivals(tool) {
		wins := rival.Priority < r.Priority || rival.Priority == r.Priority && bare && rival.Effect.Stricter(r.Effect)
		if wins && rival.Match.holdsName(tool) && s.coversKeys(rival, r) {
			return rival
		}
	}
	return nil
}

// coversKeys reports whether wide matches whenever narrow does, the tool aside.
func (s *shadows) coversKeys(wide, narrow *rule) bool {
	if !argsImply(&narrow.Match, &wide.Match) {
		return false
	}
	// Labels are the one list of which a call needs every item, so fewer fit more calls.
	if !hasAll(narrow.Match.Labels, wide.Match.Labels) {
		return false
	}
	narrower := s.keysOf(narrow)
	for _, key := range s.keysOf(wide) {
		if key.name == "Labels" {
			continue
		}
		i := slices.IndexFunc(narrower, func(k matchKey) bool { return k.name == key.name })
		if i < 0 || !key.covers(narrower[i]) {
			return false
		}
	}
	return true
}

// overlap reports whether some call plainly fits both rules, the tool aside: of each
// key that both have, one covers the other or their lists share an item.
func (s *shadows) overlap(a, b *rule) bool {
	if !argsImply(&a.Match, &b.Match) && !argsImply(&b.Match, &a.Match) {
		return false
	}
	for _, one := range s.keysOf(a) {
		for _, other := range s.keysOf(b) {
			if one.name != other.name || one.covers(other) || other.covers(one) {
				continue
			}
			if !slices.ContainsFunc(one.items, func(item string) bool { return tidy.Has(other.items, item) }) {
				return false
			}
		}
	}
	return true
}

func (key matchKey) covers(narrow matchKey) bool {
	switch key.name {
	case "Args":
		return true // argsImply has compared them
	case "Labels":
		return hasAll(narrow.items, key.items) // each one narrows the match
	case "WorkspacePrefixes":
		roots := resolveAll(key.items, tidy.Path)
		return !slices.ContainsFunc(narrow.items, func(folder string) bool { return !underAny(tidy.Path(folder), roots) })
	}
	return bytes.Equal(key.value, narrow.value) && hasAll(key.items, narrow.items)
}
