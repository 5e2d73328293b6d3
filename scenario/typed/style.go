package typed

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/toolgate/toolgate/scenario/internal/document"
)

// A style is one of OpenAPI's ways to write a value as text.
type style string

// The styles, each with how it writes the list [1, 2] named id, unexploded.
const (
	styleSimple     style = "simple"         // 1,2
	styleLabel      style = "label"          // .1,2
	styleMatrix     style = "matrix"         // ;id=1,2
	styleForm       style = "form"           // id=1,2
	styleSpaces     style = "spaceDelimited" // id=1%202
	stylePipes      style = "pipeDelimited"  // id=1%7C2
	styleDeepObject style = "deepObject"     // id[]=1&id[]=2
)

var _ = document.Enum(styleSimple, styleLabel, styleMatrix, styleForm, styleSpaces, stylePipes, styleDeepObject)

// stylesIn returns the styles of a parameter's location, the default first.
func stylesIn(in location) []style {
	switch in {
	case inPath:
		return []style{styleSimple, styleLabel, styleMatrix}
	case inQuery:
		return []style{styleForm, styleSpaces, stylePipes, styleDeepObject}
	case inHeader:
		return []style{styleSimple}
	case inCookie:
		return []style{styleForm}
	}
	return nil
}

// explodes reports whether the items or members of a value are written apart.
func (b binding) explodes() bool {
	if b.Explode != nil {
		return *b.Explode
	}
	return b.In != inPath && b.In != inHeader && cmp.Or(b.Style, styleForm) == styleForm
}

// A part is a scalar, an item of a list or, if named, a member of an object.
type part struct {
	name, text string
	named      bool
}

// partsOf takes apart a value that has no nesting.
func partsOf(value any) ([]part, error) {
	var parts []part
	var values []any
	switch value := value.(type) {
	case map[string]any:
		for _, name := range slices.Sorted(maps.Keys(value)) {
			parts = append(parts, part{name: name, named: true})
			values = append(values, value[name])
		}
	case []any:
		parts = make([]part, len(value))
		values = value
	default:
		parts = make([]part, 1)
		values = []any{value}
	}
	for i, value := range values {
		text, ok := scalarText(value)
		if !ok {
			return nil, errors.New("must be a string, a number or a boolean, or a list or an object of those")
		}
		parts[i].text = text
	}
	return parts, nil
}

// join writes parts in a row, with assign between a member's name and its text.
func join(parts []part, separator, assign string, escape func(string) string) string {
	texts := make([]string, len(parts))
	for i, p := range parts {
		texts[i] = escape(p.text)
		if p.named {
			texts[i] = escape(p.name) + assign + texts[i]
		}
	}
	return strings.Join(texts, separator)
}

// text writes the value of a path's variable or of a header.
func (b binding) text(parts []part, escape func(string) string) string {
	prefix, separator := "", ","
	switch b.Style {
	case styleLabel:
		prefix, separator = ".", "."
	case styleMatrix:
		prefix, separator = ";", ";"
		isObject := len(parts) > 0 && parts[0].named
		if !isObject || !b.explodes() {
			prefix = ";" + escape(b.Name) + "="
			separator = prefix
		}
	}
	if b.explodes() {
		return prefix + join(parts, separator, "=", escape)
	}
	return prefix + join(parts, ",", ",", escape)
}

// pairs writes a value as the name=value pairs of a query, a form or cookies.
func (b binding) pairs(value any, escape func(string) string) ([]string, error) {
	if b.Style == styleDeepObject {
		return deepPairs(b.Name, value), nil
	}
	parts, err := partsOf(value)
	if err != nil || len(parts) == 0 {
		return nil, err
	}
	if b.explodes() {
		pairs := make([]string, len(parts))
		for i, p := range parts {
			if !p.named {
				p.name = b.Name
			}
			pairs[i] = escape(p.name) + "=" + escape(p.text)
		}
		return pairs, nil
	}
	separator := ","
	if delimiter := map[style]string{styleSpaces: " ", stylePipes: "|"}[b.Style]; delimiter != "" {
		// These are escaped like the items, so the API could not tell them apart.
		_, isScalar := scalarText(value)
		if !isScalar && slices.ContainsFunc(parts, func(p part) bool { return strings.Contains(p.name+p.text, delimiter) }) {
			return nil, fmt.Errorf("must have no %q within an item", delimiter)
		}
		separator = url.PathEscape(delimiter)
	}
	return []string{escape(b.Name) + "=" + join(parts, separator, separator, escape)}, nil
}

// deepPairs writes name[key]=value. OpenAPI leaves lists and nesting open; they
// are written as Rack, PHP and qs read them: name[]=1, and name[0][key]=1.
func deepPairs(name string, value any) (pairs []string) {
	switch value := value.(type) {
	case map[string]any:
		for _, key := range slices.Sorted(maps.Keys(value)) {
			pairs = append(pairs, deepPairs(name+"["+key+"]", value[key])...)
		}
	case []any:
		for i, item := range value {
			index := ""
			if _, isScalar := scalarText(item); !isScalar {
				index = strconv.Itoa(i)
			}
			pairs = append(pairs, deepPairs(name+"["+index+"]", item)...)
		}
	default:
		text, _ := scalarText(value) // null is the empty text
		pairs = []string{url.QueryEscape(name) + "=" + url.QueryEscape(text)}
	}
	return pairs
}
