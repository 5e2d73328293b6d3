package gate

import (
	"bytes"
	"errors"
	"path/filepath"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/tidy"
)

// An Inventory is a Wrkr inventory: what is known of each tool. It is immutable.
type Inventory struct {
	source string
	tools  map[string]*intent.Wrkr
}

// NewInventory makes an inventory, which traces name as source. Of two entries
// for one tool the last counts.
func NewInventory(source string, tools ...intent.Wrkr) *Inventory {
	inv := &Inventory{source: source, tools: make(map[string]*intent.Wrkr, len(tools))}
	for _, t := range tools {
		if name := tidy.Lower(t.ToolName); name != "" {
			inv.tools[name] = &intent.Wrkr{
				ToolName: name, DataClass: tidy.Lower(t.DataClass),
				EndpointClass: tidy.Lower(t.EndpointClass), AutonomyLevel: tidy.Lower(t.AutonomyLevel),
			}
		}
	}
	return inv
}

// LoadInventory reads a JSON file that holds an array of entries, bare or as "items".
func LoadInventory(path string) (*Inventory, error) {
	return textfile.Load(path, canon.DefaultMaxBytes, func(data []byte) (*Inventory, error) {
		text, err := textfile.UTF8(data)
		if err != nil {
			return nil, err
		}
		var file struct {
			Items []intent.Wrkr `json:"items"`
		}
		if bytes.HasPrefix(bytes.TrimSpace(text), []byte("[")) {
			err = canon.Unmarshal(text, &file.Items)
		} else {
			err = canon.Unmarshal(text, &file)
		}
		if err == nil && file.Items == nil {
			err = errors.New(`want an array of tools, bare or under "items"`)
		}
		if err != nil {
			return nil, err
		}
		return NewInventory(filepath.Clean(path), file.Items...), nil
	})
}

func (inv *Inventory) find(tool string) *intent.Wrkr {
	if inv == nil {
		return nil
	}
	return inv.tools[tool]
}

// A wrkrMatch tests what the inventory says of the tool, or, with no inventory,
// what the intent's auth_context claims.
type wrkrMatch struct {
	// ContextToolNames lists values of wrkr.tool_name.
	ContextToolNames []string `yaml:"context_tool_names,omitempty" json:",omitempty"`
	// ContextDataClasses lists values of wrkr.data_class.
	ContextDataClasses []string `yaml:"context_data_classes,omitempty" json:",omitempty"`
	// ContextEndpointClasses lists values of wrkr.endpoint_class.
	ContextEndpointClasses []string `yaml:"context_endpoint_classes,omitempty" json:",omitempty"`
	// ContextAutonomyLevels lists values of wrkr.autonomy_level.
	ContextAutonomyLevels []string `yaml:"context_autonomy_levels,omitempty" json:",omitempty"`
}

func (m *wrkrMatch) compile() (on bool, err error) {
	lowerSets(&m.ContextToolNames, &m.ContextDataClasses, &m.ContextEndpointClasses, &m.ContextAutonomyLevels)
	return m.ContextToolNames != nil || m.ContextDataClasses != nil || m.ContextEndpointClasses != nil || m.ContextAutonomyLevels != nil, nil
}

func (m *wrkrMatch) holds(c *call) bool {
	if c.listed != nil {
		return m.fits(*c.listed)
	}
	claimed := m.fits(c.in.Wrkr())
	return c.either(claimed, claimed && c.facts.Inventory == nil)
}

func (m *wrkrMatch) fits(w intent.Wrkr) bool {
	return !lacks(m.ContextToolNames, w.ToolName) && !lacks(m.ContextDataClasses, w.DataClass) &&
		!lacks(m.ContextEndpointClasses, w.EndpointClass) && !lacks(m.ContextAutonomyLevels, w.AutonomyLevel)
}
