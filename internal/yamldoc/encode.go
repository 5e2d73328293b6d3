package yamldoc

import (
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v4"
)

// An Ordered list item knows where it stood in the source, before its list was sorted.
type Ordered interface{ SourceIndex() int }

// Render writes the struct that v points to as YAML, without its zero fields.
// The document's comments move along with their keys, or to the nearest key
// above them that is left.
func (d *Document) Render(v any) ([]byte, error) {
	root := encode(reflect.ValueOf(v), d.root, new([]string))
	whole := &yaml.Node{Kind: yaml.DocumentNode, Content: []*yaml.Node{root}}
	if d.whole != nil {
		whole.HeadComment = join(d.whole.HeadComment, root.HeadComment, d.whole.FootComment)
		root.HeadComment = ""
	}
	return yaml.Dump(whole, yaml.WithIndent(2), yaml.WithCompactSeqIndent(false), yaml.WithLineWidth(-1))
}

func join(comments ...string) string {
	var lines []string
	for _, comment := range comments {
		lines = append(lines, strings.FieldsFunc(comment, func(r rune) bool { return r == '\n' || r == '\r' })...)
	}
	return strings.Join(lines, "\n")
}

// gather adds every comment at or below the nodes to orphans.
func gather(orphans *[]string, nodes ...*yaml.Node) {
	for _, n := range nodes {
		if n != nil {
			*orphans = append(*orphans, n.HeadComment, n.LineComment)
			gather(orphans, n.Content...)
			*orphans = append(*orphans, n.FootComment)
		}
	}
}

// encode builds the node for v. source is the node that v was read from, or nil;
// those of its comments that find no place in the result are added to orphans.
func encode(v reflect.Value, source *yaml.Node, orphans *[]string) *yaml.Node {
	v = reflect.Indirect(v)
	switch v.Kind() {
	case reflect.Struct, reflect.Map:
		return encodeMapping(v, source)
	case reflect.Slice:
		return encodeList(v, source, orphans)
	}
	gather(orphans, source)
	if literal, ok := v.Interface().(Literal); ok {
		return literalNode([]byte(literal))
	}
	if code, ok := v.Interface().(Code); ok {
		return code.node()
	}
	n := &yaml.Node{Kind: yaml.ScalarNode, Value: fmt.Sprint(v.Interface())}
	if v.Kind() == reflect.String {
		n.Tag = "!!str"
		if strconv.Quote(n.Value) != `"`+n.Value+`"` || n.Value == "<<" {
			n.Style = yaml.DoubleQuotedStyle
		}
	}
	return n
}

func encodeList(v reflect.Value, source *yaml.Node, orphans *[]string) *yaml.Node {
	n := &yaml.Node{Kind: yaml.SequenceNode}
	if v.Type().Elem().Kind() == reflect.String {
		n.Style = yaml.FlowStyle
	}
	paired := source != nil && source.Kind == yaml.SequenceNode && len(source.Content) == v.Len() && n.Style == 0
	if paired {
		*orphans = append(*orphans, source.HeadComment, source.LineComment, source.FootComment)
	} else {
		gather(orphans, source)
	}
	for i := range v.Len() {
		var from *yaml.Node
		if paired {
			from = source.Content[i]
			if ordered, ok := v.Index(i).Interface().(Ordered); ok {
				from = source.Content[ordered.SourceIndex()]
			}
		}
		item := encode(v.Index(i), from, orphans)
		if len(item.Content) > 0 { // a comment on the first key reads back as the item's
			item.HeadComment, item.Content[0].HeadComment = join(item.HeadComment, item.Content[0].HeadComment), ""
		}
		n.Content = append(n.Content, item)
	}
	return n
}

func encodeMapping(v reflect.Value, source *yaml.Node) *yaml.Node {
	n := &yaml.Node{Kind: yaml.MappingNode}
	var own []string
	left := map[string]entry{}
	if source != nil {
		own = append(own, source.HeadComment, source.LineComment, source.FootComment)
		for i := 0; i+1 < len(source.Content); i += 2 {
			left[source.Content[i].Value] = entry{source.Content[i], source.Content[i+1]}
		}
	}
	for name, field := range membersOf(v) {
		from := left[name]
		delete(left, name)
		var comments []string
		gather(&comments, from.key)
		key, value := encode(reflect.ValueOf(name), nil, nil), encode(field, from.value, &comments)
		key.HeadComment = join(comments...)
		if value.Kind == yaml.MappingNode {
			key.HeadComment, value.HeadComment = join(key.HeadComment, value.HeadComment), ""
		}
		n.Content = append(n.Content, key, value)
	}
	for i := 0; source != nil && i+1 < len(source.Content); i += 2 {
		dropped := left[source.Content[i].Value]
		gather(&own, dropped.key, dropped.value)
	}
	n.HeadComment = join(own...)
	return n
}

// membersOf yields a struct's set fields in order, or a map's items by key.
func membersOf(v reflect.Value) func(yield func(string, reflect.Value) bool) {
	return func(yield func(string, reflect.Value) bool) {
		if v.Kind() == reflect.Map {
			keys := v.MapKeys()
			slices.SortFunc(keys, func(a, b reflect.Value) int { return strings.Compare(a.String(), b.String()) })
			for _, key := range keys {
				if !yield(key.String(), v.MapIndex(key)) {
					return
				}
			}
			return
		}
		layout := layoutOf(v.Type())
		for _, key := range layout.keys {
			field, absent := v.FieldByIndexErr(layout.index[key])
			empty := absent != nil || field.IsZero() || (field.Kind() == reflect.Slice || field.Kind() == reflect.Map) && field.Len() == 0
			if !empty && !yield(key, field) {
				return
			}
		}
	}
}
