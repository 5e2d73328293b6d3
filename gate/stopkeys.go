package gate

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/toolgate/toolgate/canon"
)

var (
	stateKeys    = []string{"schema_id", "schema_version", "created_at", "updated_at", "producer_version", "entries"}
	selectorKeys = []string{"agent_id", "identity", "tool_name", "environment", "target_kind", "target_value", "path_prefixes", "workspace_prefixes"}
	stopKeys     = append([]string{"entry_id", "enabled", "created_at", "expires_at", "reason", "actor"}, selectorKeys...)
)

// An unclearStop is an entry that is an error until it expires.
type unclearStop struct {
	expiresAt time.Time
	err       error
}

// jsonObject is a JSON object as it was written.
type jsonObject map[string]jsontext.Value

func (m jsonObject) lacks(key string) bool { return m[key] == nil || m[key].Kind() == 'n' }

// unknown returns an error that names the keys which are not known, or nil.
func (m jsonObject) unknown(known []string, missing string) error {
	keys := slices.DeleteFunc(slices.Sorted(maps.Keys(m)), func(key string) bool { return slices.Contains(known, key) })
	if len(keys) == 0 {
		return nil
	}
	for i, key := range keys {
		keys[i] = fmt.Sprintf("%.80q", key)
	}
	return fmt.Errorf("unknown key %s, and %s", firstFew(keys), missing)
}

// findUnclearStops looks for unknown keys that stand in place of known ones.
// stops are the entries of the same document.
func findUnclearStops(data []byte, stops []Stop) ([]unclearStop, error) {
	var state jsonObject
	if err := canon.Unmarshal(data, &state); err != nil {
		return nil, err
	}
	if state.lacks("entries") {
		if err := state.unknown(stateKeys, `there is no "entries", so nothing would be stopped`); err != nil {
			return nil, &canon.Error{Err: err}
		}
		return nil, nil
	}
	var entries []jsonObject
	if err := canon.Unmarshal(state["entries"], &entries); err != nil {
		return nil, err
	}
	var unclear []unclearStop
	for i, stop := range stops {
		err := entries[i].misplacedKey(stop)
		if err == nil {
			continue
		}
		err = &canon.Error{Pointer: entryPointer(i), Err: err}
		if stop.ExpiresAt.IsZero() {
			return nil, err
		}
		unclear = append(unclear, unclearStop{stop.ExpiresAt, err})
	}
	return unclear, nil
}

func (m jsonObject) misplacedKey(stop Stop) error {
	if m.lacks("enabled") {
		return m.unknown(stopKeys, `there is no "enabled", so the entry would stop nothing`)
	}
	if stop.Enabled && stop.StopsAll() {
		return m.unknown(stopKeys, "there is no selector, so the entry would stop every call; the selectors are "+strings.Join(selectorKeys, ", "))
	}
	return nil
}
