package yamldoc

import (
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"go.yaml.in/yaml/v4"

	"github.com/toolgate/toolgate/internal/exact"
	"github.com/toolgate/toolgate/internal/jsonptr"
)

// A Literal is any YAML value as JSON text, with one spelling for each value and
// no number rounded. Null is a value here, and only an absent key is "".
type Literal string

func appendLiteral(out []byte, n *yaml.Node) (_ []byte, err error) {
	switch n = resolve(n); n.Kind {
	case yaml.SequenceNode:
		out = append(out, '[')
		for i, item := range n.Content {
			if out, err = appendLiteral(separate(out, i), item); err != nil {
				return nil, AtIndex(i, err)
			}
		}
		return append(out, ']'), nil
	case yaml.MappingNode:
		members, err := entries(n)
		if err != nil {
			return nil, err
		}
		slices.SortFunc(members, func(a, b entry) int { return strings.Compare(a.key.Value, b.key.Value) })
		out = append(out, '{')
		for i, m := range members {
			out, _ = jsontext.AppendQuote(separate(out, i), m.key.Value) // Parse has checked the UTF-8
			if out, err = appendLiteral(append(out, ':'), m.value); err != nil {
				return nil, At(m.key.Value, err)
			}
		}
		return append(out, '}'), nil
	}

	number, isNumber := exact.ParseNumber(n.Value)
	switch tag := n.ShortTag(); {
	case tag == "!!null":
		return append(out, "null"...), nil
	case tag == "!!bool":
		return append(out, strings.ToLower(n.Value)...), nil
	case isNumber && n.Style == 0 && jsontext.Value(n.Value).IsValid():
		return append(out, number.String()...), nil
	case tag == "!!int" || tag == "!!float":
		return nil, fault(n, "%s could be read in several ways; write it as a plain decimal number, or quote it", describe(n))
	}
	return jsontext.AppendQuote(out, n.Value)
}

func separate(out []byte, i int) []byte {
	if i > 0 {
		return append(out, ',')
	}
	return out
}

func literalNode(value []byte) *yaml.Node {
	switch kind := exact.KindOf(value); kind {
	case exact.String:
		text, _ := jsonptr.Text(value)
		return &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Style: yaml.DoubleQuotedStyle, Value: string(text)}
	case exact.Array, exact.Object:
		n := &yaml.Node{Kind: yaml.SequenceNode, Style: yaml.FlowStyle}
		if kind == exact.Object {
			n.Kind = yaml.MappingNode
		}
		jsonptr.Members(value, func(key, item []byte) {
			if kind == exact.Object {
				n.Content = append(n.Content, &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Style: yaml.DoubleQuotedStyle, Value: string(key)})
			}
			n.Content = append(n.Content, literalNode(item))
		})
		return n
	}
	return &yaml.Node{Kind: yaml.ScalarNode, Value: string(value)}
}
