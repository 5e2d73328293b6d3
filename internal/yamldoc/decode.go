package yamldoc

import (
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"sync"

	"go.yaml.in/yaml/v4"

	"github.com/toolgate/toolgate/internal/spelling"
)

// Decode fills the struct that v points to, by its yaml tags. A null is an
// absent key, and an unknown key is an error.
func (d *Document) Decode(v any) error { return decoder{}.root(d, v) }

// DecodeKnown is Decode for a format whose readers ignore unknown keys.
func (d *Document) DecodeKnown(v any) error { return decoder{lenient: true}.root(d, v) }

type decoder struct {
	lenient   bool
	collector *collector
}

func (dec decoder) root(d *Document, v any) error {
	if d.root == nil {
		return nil
	}
	dec.collector = newCollector(len(d.text))
	return dec.value(d.root, reflect.ValueOf(v).Elem())
}

func (dec decoder) value(n *yaml.Node, v reflect.Value) error {
	if v.Type() == reflect.TypeFor[Literal]() {
		text, err := appendLiteral(nil, n)
		v.SetString(string(text))
		return err
	}
	if n = resolve(n); isNull(n) {
		return nil
	}
	if n.Style&yaml.TaggedStyle != 0 && !strings.HasPrefix(n.ShortTag(), "!!") {
		return fault(n, "%s is a YAML tag; quote a value that starts with !", n.Tag)
	}
	switch v.Kind() {
	case reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		return dec.value(n, v.Elem())
	case reflect.Struct:
		return dec.fields(n, v)
	case reflect.Map:
		return dec.mapping(n, v)
	case reflect.Slice:
		if n.Kind != yaml.SequenceNode {
			return fault(n, "want a list, such as [a, b], not %s", describe(n))
		}
		v.Set(reflect.MakeSlice(v.Type(), len(n.Content), len(n.Content)))
		for i, item := range n.Content {
			if err := dec.item(item, v.Index(i), i); err != nil {
				return AtIndex(i, err)
			}
		}
		return nil
	}
	if n.Kind != yaml.ScalarNode {
		return fault(n, "want a single value, not %s", describe(n))
	}
	return scalar(n, v)
}

// An Item is a pointer in a list that wants to be told when it has been filled in,
// and its place. Its error ends the decoding.
type Item interface{ Decoded(index int) error }

func (dec decoder) item(n *yaml.Node, v reflect.Value, index int) error {
	dec.collector.step()
	if err := dec.value(n, v); err != nil || v.Kind() != reflect.Pointer || v.IsNil() {
		return err
	}
	if item, ok := v.Interface().(Item); ok {
		return item.Decoded(index)
	}
	return nil
}

func scalar(n *yaml.Node, v reflect.Value) error {
	switch {
	case v.Kind() == reflect.String:
		v.SetString(n.Value)
	case v.Kind() == reflect.Bool:
		plain := n.Style&(yaml.SingleQuotedStyle|yaml.DoubleQuotedStyle) == 0
		if !plain || !strings.EqualFold(n.Value, "true") && !strings.EqualFold(n.Value, "false") {
			return fault(n, "want true or false, with no quotes, not %s", describe(n))
		}
		v.SetBool(strings.EqualFold(n.Value, "true"))
	case v.CanInt():
		i, err := integer(n)
		if err != nil {
			return err
		}
		if v.OverflowInt(i) {
			return fault(n, "%s is out of range", describe(n))
		}
		v.SetInt(i)
	case v.CanUint():
		u, err := strconv.ParseUint(strings.TrimSpace(n.Value), 10, v.Type().Bits())
		if err != nil {
			return fault(n, "want a whole number that is not negative, not %s", describe(n))
		}
		v.SetUint(u)
	case v.CanFloat():
		f, err := strconv.ParseFloat(strings.TrimSpace(n.Value), 64)
		if err != nil || math.IsNaN(f) || math.IsInf(f, 0) {
			return fault(n, "want a number, such as 0.5, not %s", describe(n))
		}
		v.SetFloat(f)
	default:
		return fault(n, "a %s cannot be read from YAML", v.Type())
	}
	return nil
}

func integer(n *yaml.Node) (int64, error) {
	text := strings.TrimSpace(n.Value)
	decimal, decimalErr := strconv.ParseInt(text, 10, 64)
	prefixed, err := strconv.ParseInt(text, 0, 64)
	switch {
	case decimalErr == nil && err == nil && decimal != prefixed:
		return 0, fault(n, "%s could be decimal or octal; drop the leading zero", describe(n))
	case decimalErr == nil:
		return decimal, nil
	case err == nil:
		return prefixed, nil
	}
	return 0, fault(n, "want a whole number, not %s", describe(n))
}

func (dec decoder) mapping(n *yaml.Node, v reflect.Value) error {
	members, err := entries(n)
	if err != nil {
		return err
	}
	v.Set(reflect.MakeMapWithSize(v.Type(), len(members)))
	for _, m := range members {
		item := reflect.New(v.Type().Elem()).Elem()
		if err := dec.value(m.value, item); err != nil {
			return At(m.key.Value, err)
		}
		v.SetMapIndex(reflect.ValueOf(m.key.Value).Convert(v.Type().Key()), item)
	}
	return nil
}

func (dec decoder) fields(n *yaml.Node, v reflect.Value) error {
	var room [8]entry
	members, err := appendEntries(room[:0], n)
	if err != nil {
		return err
	}
	layout := layoutOf(v.Type())
	for _, m := range members {
		index, known := layout.index[m.key.Value]
		if known {
			err = dec.value(m.value, fieldAt(v, index))
		} else if !dec.lenient {
			nearest := spelling.Nearest(m.key.Value, layout.keys)
			e := fault(m.key, "unknown key; did you mean %q?", nearest)
			e.Nearest, err = nearest, e
		}
		if err != nil {
			return At(m.key.Value, err)
		}
	}
	return nil
}

// fieldAt is v.FieldByIndex, and makes the inline structs on the way.
func fieldAt(v reflect.Value, index []int) reflect.Value {
	for _, i := range index {
		if v.Kind() == reflect.Pointer && v.IsNil() {
			v.Set(reflect.New(v.Type().Elem()))
		}
		v = reflect.Indirect(v).Field(i)
	}
	return v
}

// A layout is a struct's keys in order, and where each one's field is. The keys
// of a pointer that is tagged ",inline" count as the struct's own.
type layout struct {
	keys  []string
	index map[string][]int
}

var layouts sync.Map // reflect.Type → *layout

func layoutOf(t reflect.Type) *layout {
	if cached, ok := layouts.Load(t); ok {
		return cached.(*layout)
	}
	l := &layout{index: map[string][]int{}}
	for _, f := range reflect.VisibleFields(t) {
		switch key, option, _ := strings.Cut(f.Tag.Get("yaml"), ","); {
		case option == "inline" && f.Type.Kind() == reflect.Pointer && !f.Anonymous:
			inner := layoutOf(f.Type.Elem())
			for _, key := range inner.keys {
				l.keys, l.index[key] = append(l.keys, key), slices.Concat(f.Index, inner.index[key])
			}
		case key != "" && key != "-":
			l.keys, l.index[key] = append(l.keys, key), f.Index
		}
	}
	layouts.Store(t, l)
	return l
}
