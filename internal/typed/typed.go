// Package typed turns a typed function's arguments and results into the JSON that a
// Guard judges, and back.
package typed

import (
	"bytes"
	"encoding/json"
	"fmt"
	"unicode/utf8"

	"github.com/toolgate/toolgate/canon"
)

// EncodeArgs returns in as JSON. Raw text stays as it is, even if it is broken, so
// that the Guard sees what the model sent.
func EncodeArgs[In any](in In) (json.RawMessage, error) {
	if raw, isRaw := any(&in).(*json.RawMessage); isRaw {
		return *raw, nil
	}
	return encode(in)
}

func encode[T any](value T) (json.RawMessage, error) {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(&value); err != nil {
		return nil, err
	}
	return bytes.TrimSuffix(text.Bytes(), []byte("\n")), nil
}

// DecodeOwn reads back what EncodeArgs wrote. A number in an interface is a float64,
// as callers expect, if that gives the same text again, and else a json.Number.
func DecodeOwn[In any](args json.RawMessage) (In, error) {
	var in In
	if raw, isRaw := any(&in).(*json.RawMessage); isRaw {
		*raw = args
		return in, nil
	}
	if err := json.Unmarshal(args, &in); err != nil {
		return in, err
	}
	again, err := encode(in)
	if err == nil && bytes.Equal(again, args) {
		return in, nil
	}
	return decodeExactly[In](args)
}

func decodeExactly[T any](text []byte) (T, error) {
	var value T
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	err := decoder.Decode(&value)
	return value, err
}

// DecodeStrictly reads arguments that a model or a person wrote. Nothing is {}.
func DecodeStrictly[In any](args json.RawMessage) (In, error) {
	var in In
	if raw, isRaw := any(&in).(*json.RawMessage); isRaw {
		*raw = args
		return in, nil
	}
	given := bytes.TrimSpace(args)
	if len(given) == 0 || string(given) == "null" {
		args = json.RawMessage("{}")
	}
	err := canon.Unmarshal(args, &in)
	return in, err
}

// A Result is what a function returned, with the JSON that rules see.
type Result[Out any] struct {
	// JSON is the value as it is judged and recorded.
	JSON json.RawMessage

	value Out
	// unquoted says that value is a string, and JSON its content.
	unquoted bool
	// textBytes says that value is a []byte, judged as the string that it spells.
	textBytes bool
}

// EncodeResult returns out with its JSON.
func EncodeResult[Out any](out Out) (Result[Out], error) {
	switch value := any(out).(type) {
	case json.RawMessage:
		return Result[Out]{JSON: value, value: out}, nil
	case []byte:
		if len(value) > 0 && utf8.Valid(value) { // as base64, no rule could read it
			text, err := EncodeResult(string(value))
			return Result[Out]{JSON: text.JSON, value: out, unquoted: text.unquoted, textBytes: true}, err
		}
	case string:
		if isContainer([]byte(value)) {
			return Result[Out]{JSON: json.RawMessage(value), value: out, unquoted: true}, nil
		}
	}
	text, err := encode(out)
	if err != nil {
		return Result[Out]{}, fmt.Errorf("toolgate: the tool ran, but its result cannot be written as JSON: %w", err)
	}
	return Result[Out]{JSON: text, value: out}, nil
}

func isContainer(text []byte) bool {
	text = bytes.TrimSpace(text)
	return json.Valid(text) && (text[0] == '{' || text[0] == '[')
}

// As returns the value that shown stands for, which is r.JSON after redaction, and
// whether an Out can hold it.
func (r Result[Out]) As(shown json.RawMessage) (out Out, fits bool) {
	if bytes.Equal(shown, r.JSON) {
		return r.value, true
	}
	if r.textBytes {
		text, isText := Result[string]{unquoted: r.unquoted}.As(shown)
		out, fits = any([]byte(text)).(Out)
		return out, fits && isText
	}
	if r.unquoted {
		out, fits = any(string(shown)).(Out)
		return out, fits
	}
	if _, isRaw := any(r.value).(json.RawMessage); isRaw {
		out, fits = any(shown).(Out)
		return out, fits
	}
	out, err := decodeExactly[Out](shown)
	return out, err == nil
}
