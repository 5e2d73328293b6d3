package cel

import (
	"bytes"
	"strconv"

	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/toolgate/toolgate/internal/exact"
	"github.com/toolgate/toolgate/internal/jsonptr"
)

// maxMembers bounds one object, and one list with the lists inside it. No
// expression could go through more within the default cost limit.
const maxMembers = defaultCostLimit

func notJSON() ref.Val { return types.NewErr("the value is not JSON, or has too many members") }

// readDocument reads text that may be anything.
func readDocument(text []byte) ref.Val {
	if !jsontext.Value(text).IsValid(jsontext.AllowDuplicateNames(true)) {
		return notJSON()
	}
	return readValue(bytes.TrimSpace(text), exactKeys)
}

// readObject reads text that must be an object.
func readObject(text []byte, keys keyRule) ref.Val {
	text = bytes.TrimSpace(text)
	if exact.KindOf(text) != exact.Object {
		return types.NewErr("the value is not a JSON object")
	}
	o := &object{text: text, keys: keys}
	if !o.split() {
		return notJSON()
	}
	return o
}

// readValue reads valid JSON with no space around it. An object's members are
// left as text until an expression asks for them.
func readValue(text []byte, keys keyRule) ref.Val {
	if len(text) == 0 {
		return notJSON()
	}
	switch exact.KindOf(text) {
	case exact.Null:
		return types.NullValue
	case exact.Boolean:
		return types.Bool(text[0] == 't')
	case exact.String:
		unquoted, ok := jsonptr.Text(text)
		if !ok {
			return notJSON()
		}
		return types.String(unquoted)
	case exact.Object:
		return &object{text: text, keys: keys}
	case exact.Array:
		r := listReader{text: text, keys: keys}
		r.decoder = jsontext.NewDecoder(bytes.NewBuffer(text), jsontext.AllowDuplicateNames(true))
		value, ok := r.next()
		if !ok {
			return notJSON()
		}
		return value
	}
	return readNumber(string(text))
}

// A listReader reads a list and the lists in it in one pass, however deep they lie.
type listReader struct {
	text    []byte
	keys    keyRule
	decoder *jsontext.Decoder
	count   int
}

func (r *listReader) next() (value ref.Val, ok bool) {
	r.count++
	if r.count > maxMembers {
		return nil, false
	}
	if r.decoder.PeekKind() != '[' {
		item, err := r.decoder.ReadValue()
		if err != nil {
			return nil, false
		}
		end := int(r.decoder.InputOffset())
		return readValue(r.text[end-len(item):end], r.keys), true
	}

	if _, err := r.decoder.ReadToken(); err != nil {
		return nil, false
	}
	var items []ref.Val
	for r.decoder.PeekKind() != ']' {
		item, ok := r.next()
		if !ok {
			return nil, false
		}
		items = append(items, item)
	}
	_, err := r.decoder.ReadToken()
	return types.NewRefValList(types.DefaultTypeAdapter, items), err == nil
}

// readNumber returns an int if the number is whole and fits, else a double if its
// shortest form has the same value, and else an error.
func readNumber(text string) ref.Val {
	whole, err := strconv.ParseInt(text, 10, 64)
	if err == nil {
		return types.Int(whole)
	}
	number, ok := exact.ParseNumber(text)
	if !ok {
		return inexact()
	}
	whole, err = strconv.ParseInt(number.String(), 10, 64)
	if err == nil {
		return types.Int(whole)
	}
	double, err := strconv.ParseFloat(text, 64)
	if err != nil {
		return inexact()
	}
	shortest, _ := exact.ParseNumber(strconv.FormatFloat(double, 'e', -1, 64))
	if shortest != number {
		return inexact()
	}
	return types.Double(double)
}

func inexact() ref.Val { return types.NewErr("neither an int nor a double holds the number") }
