package server

import (
	"errors"
	"fmt"
	"reflect"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/toolgate/toolgate/canon"
)

// The TOML decoder compares each key with all before it, and reads the whole file
// again for each unknown one. These bounds keep both from taking minutes.
const (
	// maxConfigKeys counts a key once, however many items of a list have it.
	maxConfigKeys  = 2000
	maxUnknownKeys = 100
)

// A configKey is a key that the file has, in any item of the lists above it.
type configKey struct {
	parent   *configKey
	name     string
	holds    reflect.Type // nil if there is no such setting
	children map[string]*configKey
}

// A keyCensus counts a file's keys.
type keyCensus struct {
	parser   unstable.Parser
	distinct int
	unknown  []error
}

// checkKeyCounts refuses a file that the decoder would be slow on, and leaves every other fault to it.
func checkKeyCounts(text []byte) error {
	var census keyCensus
	root := &configKey{holds: reflect.TypeFor[settings](), children: map[string]*configKey{}}
	table := root
	census.parser.Reset(text)
	for census.parser.NextExpression() && !census.isOver() {
		expression := census.parser.Expression()
		if expression.Kind == unstable.KeyValue {
			census.visit(table, expression)
		} else {
			table = census.follow(root, expression)
		}
	}
	if len(census.unknown) > maxUnknownKeys {
		return errors.Join(append(census.unknown[:maxUnknownKeys], errors.New("and more"))...)
	}
	if census.distinct > maxConfigKeys {
		return fmt.Errorf("%w: the file has more than %d different keys", canon.ErrLimit, maxConfigKeys)
	}
	return nil
}

func (c *keyCensus) isOver() bool {
	return c.distinct > maxConfigKeys || len(c.unknown) > maxUnknownKeys
}

func (c *keyCensus) visit(table *configKey, node *unstable.Node) {
	if node.Kind == unstable.KeyValue {
		c.visit(c.follow(table, node), node.Value())
		return
	}
	for items := node.Children(); items.Next() && !c.isOver(); {
		c.visit(table, items.Node())
	}
}

// follow returns the key that a header or an assignment names, below another.
func (c *keyCensus) follow(key *configKey, node *unstable.Node) *configKey {
	parts := node.Key()
	for parts.Next() && !c.isOver() {
		name := string(parts.Node().Data)
		child := key.children[name]
		if child == nil {
			child = &configKey{parent: key, name: name, holds: settingType(key.holds, name), children: map[string]*configKey{}}
			key.children[name] = child
			c.distinct++
		}
		if child.holds == nil && key.holds != nil {
			line := c.parser.Shape(parts.Node().Raw).Start.Line
			c.unknown = append(c.unknown, fmt.Errorf("line %d: %s: no such setting", line, child.path()))
		}
		key = child
	}
	return key
}

func (k *configKey) path() string {
	if k.parent.parent == nil {
		return k.name
	}
	return k.parent.path() + "." + k.name
}

// settingType returns the type of a table's setting, or nil. What is no struct takes any key.
func settingType(table reflect.Type, name string) reflect.Type {
	for table != nil && (table.Kind() == reflect.Pointer || table.Kind() == reflect.Slice) {
		table = table.Elem()
	}
	if table == nil || table.Kind() != reflect.Struct {
		return table
	}
	for _, field := range reflect.VisibleFields(table) {
		if strings.EqualFold(field.Tag.Get("toml"), name) {
			return field.Type
		}
	}
	return nil
}
