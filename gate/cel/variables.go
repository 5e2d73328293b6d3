package cel

import (
	"bytes"
	"maps"
	"slices"

	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/interpreter"

	"github.com/toolgate/toolgate/internal/condition"
	"github.com/toolgate/toolgate/internal/tidy"
)

// variables gives an expression its input. Each value is read when it is first named.
type variables struct {
	in *condition.Input

	args, facts        ref.Val
	succeeded, started ref.Val
	result             ref.Val
	resultText         []byte // what result was read from
}

func variablesOf(in *condition.Input) *variables {
	v, known := in.Parsed.(*variables)
	if !known || v.in != in {
		v = &variables{in: in}
		in.Parsed = v
	}
	return v
}

func (v *variables) Parent() interpreter.Activation { return nil }

func (v *variables) ResolveName(name string) (any, bool) {
	value := v.value(name)
	return value, value != nil
}

func (v *variables) value(name string) ref.Val {
	switch name {
	case "args":
		if v.args == nil {
			v.args = readArgs(v.in.Args)
		}
		return v.args
	case "facts":
		if v.facts == nil {
			v.facts = readObject(v.in.Facts, exactKeys)
		}
		return v.facts
	case "result":
		if v.result == nil || !bytes.Equal(v.resultText, v.in.Result) {
			v.result = readDocument(v.in.Result)
			v.resultText = v.in.Result
		}
		return v.result
	case "tool":
		return types.String(v.in.Tool)
	case "identity":
		return types.String(v.in.Identity)
	case "session":
		return types.String(v.in.Session)
	case "server":
		return types.String(v.in.Server)
	case "labels":
		return types.NewStringList(types.DefaultTypeAdapter, v.in.Labels)
	case "now":
		if v.in.Now.IsZero() {
			return types.NewErr("the time is not known")
		}
		return types.Timestamp{Time: v.in.Now.UTC()}
	case "started":
		if v.started == nil {
			v.started = &history{calls: v.in.Calls}
		}
		return v.started
	case "succeeded":
		if v.in.Session == "" {
			return types.NewErr("the call has no session")
		}
		if v.succeeded == nil {
			v.succeeded = &history{calls: v.in.Calls, onlyOK: true}
		}
		return v.succeeded
	}
	return nil
}

func readArgs(text []byte) ref.Val {
	text = bytes.TrimSpace(text)
	if len(text) == 0 || string(text) == "null" {
		text = []byte("{}")
	}
	return readObject(text, noTwins)
}

// A history is succeeded or started. Compile lets an expression do nothing with
// it but name a tool.
type history struct {
	opaque
	calls  map[string][]condition.Item
	onlyOK bool
	lists  map[string]ref.Val
}

// Get returns the calls of a tool.
func (h *history) Get(name ref.Val) ref.Val {
	text, _ := name.(types.String)
	if list, done := h.lists[string(text)]; done {
		return list
	}
	items, known := h.calls[tidy.Lower(string(text))]
	if !known {
		return types.NewErr("the history is not known")
	}
	var values []ref.Val
	for _, item := range items {
		if !h.onlyOK || item.Status == condition.OK {
			values = append(values, itemObject(item))
		}
	}
	if h.lists == nil {
		h.lists = map[string]ref.Val{}
	}
	h.lists[string(text)] = types.NewRefValList(types.DefaultTypeAdapter, values)
	return h.lists[string(text)]
}

func itemObject(item condition.Item) *object {
	o := &object{members: make([]member, 0, len(item.Fields)+2)}
	for _, name := range slices.Sorted(maps.Keys(item.Fields)) {
		o.members = append(o.members, member{key: []byte(name), text: item.Fields[name]})
	}
	o.members = append(o.members,
		member{key: []byte("at"), value: types.Timestamp{Time: item.At.UTC()}},
		member{key: []byte("status"), value: types.String(item.Status)},
	)
	return o
}
