package yamldoc

import (
	"math"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"go.yaml.in/yaml/v4"
)

// JSON returns the document as JSON, with aliases expanded and keys as text. A
// number that JSON can spell keeps its spelling, and a date stays a string.
func (d *Document) JSON() ([]byte, error) {
	if d.root == nil {
		return []byte("null"), nil
	}
	return appendJSON(nil, d.root)
}

func appendJSON(out []byte, n *yaml.Node) (_ []byte, err error) {
	if n = resolve(n); n.Style&yaml.TaggedStyle != 0 && !strings.HasPrefix(n.ShortTag(), "!!") {
		return nil, fault(n, "%s is a YAML tag, which JSON cannot hold", n.Tag)
	}
	switch n.Kind {
	case yaml.MappingNode:
		return appendObject(out, n)
	case yaml.SequenceNode:
		out = append(out, '[')
		for i, item := range n.Content {
			if i > 0 {
				out = append(out, ',')
			}
			if out, err = appendJSON(out, item); err != nil {
				return nil, AtIndex(i, err)
			}
		}
		return append(out, ']'), nil
	}
	switch n.ShortTag() {
	case "!!null":
		return append(out, "null"...), nil
	case "!!bool":
		return strconv.AppendBool(out, strings.EqualFold(n.Value, "true")), nil
	case "!!int", "!!float":
		return appendNumber(out, n)
	}
	return appendText(out, n)
}

func appendObject(out []byte, n *yaml.Node) ([]byte, error) {
	members, err := entries(n)
	if err != nil {
		return nil, err
	}
	out = append(out, '{')
	for i, m := range members {
		if i > 0 {
			out = append(out, ',')
		}
		if out, err = appendText(out, m.key); err == nil {
			out, err = appendJSON(append(out, ':'), m.value)
		}
		if err != nil {
			return nil, At(m.key.Value, err)
		}
	}
	return append(out, '}'), nil
}

func appendText(out []byte, n *yaml.Node) ([]byte, error) {
	out, err := jsontext.AppendQuote(out, n.Value)
	if err != nil {
		return nil, fault(n, "a string is not UTF-8")
	}
	return out, nil
}

func appendNumber(out []byte, n *yaml.Node) ([]byte, error) {
	if literal := jsontext.Value(n.Value); literal.IsValid() && literal.Kind() == '0' {
		return append(out, literal...), nil
	}
	// YAML 1.1 reads 007 as octal and 1_000 as a number; 1.2 does not. Keep the text.
	if digits := strings.TrimLeft(n.Value, "+-"); strings.Contains(digits, "_") || len(digits) > 1 && digits[0] == '0' && digits[1] >= '0' && digits[1] <= '9' {
		return appendText(out, n)
	}
	if i, err := strconv.ParseInt(n.Value, 0, 64); err == nil {
		return strconv.AppendInt(out, i, 10), nil
	}
	f, err := strconv.ParseFloat(n.Value, 64)
	if err != nil || math.IsInf(f, 0) || math.IsNaN(f) {
		return nil, fault(n, "%s is a number that JSON cannot hold", describe(n))
	}
	return strconv.AppendFloat(out, f, 'e', -1, 64), nil
}
