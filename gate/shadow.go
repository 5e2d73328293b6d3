package gate

import (
	"bytes"
	"encoding/json"
	"fmt"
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

// of returns a rule that matches whenever r does and then overrules it, or nil.
func (s *shadows) of(r *rule) *rule {
	lists := [][]*rule{s.policy.anyTool}
	if r.Match.ToolNames != nil {
		lists = append(lists, s.policy.byTool[r.Match.ToolNames[0]])
	}
	// A tied rule still adds its constraints and limits, so only a bare one is lost to a stricter effect.
	bare := !r.hasNeeds && r.Spend == nil && r.Result == nil && r.Agent == nil && !r.wantsEnvelope() &&
		r.Endpoint == nil && r.Dataflow == nil && r.FreezeWindow == nil && r.Sandbox == nil && r.RequireScenario == nil
	for _, rivals := range lists {
		for _, rival := range rivals[:min(len(rivals), maxRivals)] {
			wins := rival.Priority < r.Priority || rival.Priority == r.Priority && bare && rival.Effect.Stricter(r.Effect)
			if wins && s.covers(rival, r) {
				return rival
			}
		}
	}
	return nil
}

func (s *shadows) covers(wide, narrow *rule) bool {
	names := slices.Concat(narrow.Match.ToolNames, narrow.Match.ToolPatterns)
	if names == nil {
		names = []string{"*"}
	}
	if slices.ContainsFunc(names, func(name string) bool { return !wide.Match.holdsName(name) }) {
		return false
	}
	narrower := s.keysOf(narrow)
	for _, key := range s.keysOf(wide) {
		i := slices.IndexFunc(narrower, func(k matchKey) bool { return k.name == key.name })
		if i < 0 || !bytes.Equal(key.value, narrower[i].value) ||
			slices.ContainsFunc(narrower[i].items, func(item string) bool { return !tidy.Has(key.items, item) }) {
			return false
		}
	}
	return true
}
