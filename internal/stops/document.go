package stops

import (
	"fmt"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
)

// A document is a [gate.KillSwitchState] that keeps the keys which we do not know.
type document struct {
	SchemaID        string           `json:"schema_id"`
	SchemaVersion   string           `json:"schema_version"`
	CreatedAt       time.Time        `json:"created_at"`
	UpdatedAt       time.Time        `json:"updated_at"`
	ProducerVersion string           `json:"producer_version"`
	Entries         []jsontext.Value `json:"entries"`
	Unknown         jsontext.Value   `json:",embed"`
}

type entry struct {
	gate.Stop
	Unknown jsontext.Value `json:",embed"`

	// written is the entry's own text, until it is edited. Encoding it again would
	// turn a misspelt "enabled" into a plain false.
	written jsontext.Value
}

func (e entry) is(id string) bool {
	return tidy.Trim(id) != "" && tidy.Trim(e.EntryID) == tidy.Trim(id)
}

func decode(text []byte, now time.Time) (document, []entry, error) {
	if text == nil {
		return document{CreatedAt: now}, nil, nil
	}
	var doc document
	if err := canon.Unmarshal(text, &doc); err != nil {
		return doc, nil, err
	}
	// A fault in an entry may be the very thing that the edit takes away, so only
	// a state without entries is checked before it.
	if len(doc.Entries) == 0 {
		return doc, nil, validate(text, now)
	}
	if doc.SchemaID != "" && doc.SchemaID != gate.KillSwitchSchemaID || doc.SchemaVersion != "" && doc.SchemaVersion != wire.SchemaVersion {
		return doc, nil, validate(text, now)
	}
	entries := make([]entry, len(doc.Entries))
	for i, written := range doc.Entries {
		if err := json.Unmarshal(written, &entries[i]); err != nil {
			return doc, nil, fmt.Errorf("entry %d: %w", i+1, err)
		}
		entries[i].written = written
	}
	return doc, entries, nil
}

// encode returns the state with these entries, if a Guard can use it.
func (doc document) encode(entries []entry, now time.Time) ([]byte, error) {
	doc.SchemaID = gate.KillSwitchSchemaID
	doc.SchemaVersion = wire.SchemaVersion
	doc.ProducerVersion = wire.Producer
	doc.UpdatedAt = now
	doc.Entries = nil
	for _, e := range entries {
		if e.written != nil {
			doc.Entries = append(doc.Entries, e.written)
			continue
		}
		encoded, err := json.Marshal(e)
		if err != nil {
			return nil, err
		}
		doc.Entries = append(doc.Entries, encoded)
	}
	text, err := json.Marshal(doc, jsontext.WithIndent("  "))
	if err != nil {
		return nil, err
	}
	text = append(text, '\n')
	return text, validate(text, now)
}

func validate(text []byte, now time.Time) error {
	state, err := gate.ParseKillSwitch(text)
	if err != nil {
		return err
	}
	return state.Validate(now)
}
