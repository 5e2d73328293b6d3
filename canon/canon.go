// Package canon turns strict JSON into RFC 8785 canonical bytes and SHA-256
// digests, the ground on which every signature in toolgate stands.
//
// Strict means that text which two programs could read differently is refused,
// never repaired: a repeated key, invalid UTF-8, half of a surrogate pair, a
// number beyond the range of a double, data after the value. A byte-order mark
// and UTF-16 are not ambiguous, and are read. Errors give the line and the JSON
// Pointer, and never quote a value.
package canon

import (
	"cmp"

	"github.com/go-json-experiment/json"

	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/textfile"
)

// The limits that apply unless a host sets others.
const (
	DefaultMaxBytes = 16 << 20
	DefaultMaxDepth = rfc8785.DefaultDepth
)

// Limits bounds one document. A field that is not positive takes its default.
type Limits struct {
	// MaxBytes is the size of the largest document.
	MaxBytes int64
	// MaxDepth is how deep objects and arrays may nest.
	MaxDepth int
}

// OrDefault returns l with the defaults filled in.
func (l Limits) OrDefault() Limits {
	return Limits{cmp.Or(max(l.MaxBytes, 0), DefaultMaxBytes), cmp.Or(max(l.MaxDepth, 0), DefaultMaxDepth)}
}

// Transform returns the RFC 8785 form of a JSON text, within the default limits.
func Transform(data []byte) ([]byte, error) { return Limits{}.Transform(data) }

// Transform is the package's [Transform] within these limits.
func (l Limits) Transform(data []byte) ([]byte, error) {
	l = l.OrDefault()
	text, err := l.text(data)
	if err != nil {
		return nil, err
	}
	out, _, err := rfc8785.Append(make([]byte, 0, len(text)), text, rfc8785.Options{MaxDepth: l.MaxDepth})
	if err != nil {
		return nil, locate(text, err)
	}
	return out, nil
}

// Marshal encodes a Go value, by its json tags, in RFC 8785 form. A nil slice
// is written [] and a nil map {}. As the RFC demands, an integer beyond 2^53 is
// rounded to a double. The value is the caller's own, so its size is
// not limited.
func Marshal(v any) ([]byte, error) {
	const encoderDepth = 10000 // the encoder's own limit
	data, err := json.Marshal(v)
	if err != nil {
		return nil, &Error{Err: err}
	}
	out, _, err := rfc8785.Append(make([]byte, 0, len(data)), data, rfc8785.Options{MaxDepth: encoderDepth})
	if err != nil {
		return nil, &Error{Err: err}
	}
	return out, nil
}

// text checks the size of data and returns it as UTF-8.
func (l Limits) text(data []byte) ([]byte, error) {
	if int64(len(data)) > l.MaxBytes {
		return nil, &Error{Err: rfc8785.TooLarge(l.MaxBytes)}
	}
	text, err := textfile.UTF8(data)
	if err != nil {
		return nil, &Error{Err: err}
	}
	return text, nil
}
