package scenario

import (
	"encoding/json"
	"errors"
	"fmt"
	"strconv"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/scenario/internal/document"
)

// A Timestamp is a moment on the wall clock or on a logical one. The zero value
// is no timestamp, and is refused.
type Timestamp struct {
	clock string
	value uint64
}

const (
	wallClock    = "unix_millis"
	logicalClock = "logical"
)

// UnixMillis returns a wall-clock timestamp, as from time.Now().UnixMilli().
func UnixMillis(ms int64) Timestamp { return Timestamp{wallClock, uint64(ms)} }

// Logical returns a timestamp on a counter that the caller keeps.
func Logical(tick uint64) Timestamp { return Timestamp{logicalClock, tick} }

// UnixMillis returns the value, and whether t is on the wall clock.
func (t Timestamp) UnixMillis() (int64, bool) { return int64(t.value), t.clock == wallClock }

// Logical returns the value, and whether t is on a logical clock.
func (t Timestamp) Logical() (uint64, bool) { return t.value, t.clock == logicalClock }

// MarshalJSON writes the kind and the value.
func (t Timestamp) MarshalJSON() ([]byte, error) {
	switch t.clock {
	case wallClock:
		return fmt.Appendf(nil, `{"kind":"unix_millis","value":%d}`, int64(t.value)), nil
	case logicalClock:
		return fmt.Appendf(nil, `{"kind":"logical","value":%d}`, t.value), nil
	}
	return nil, errors.New("a timestamp is not set")
}

// UnmarshalJSON reads what MarshalJSON writes.
func (t *Timestamp) UnmarshalJSON(data []byte) error {
	var wire struct {
		Kind  string          `json:"kind"`
		Value json.RawMessage `json:"value"`
	}
	if canon.Unmarshal(data, &wire) == nil {
		if ms, err := strconv.ParseInt(string(wire.Value), 10, 64); err == nil && wire.Kind == wallClock {
			*t = UnixMillis(ms)
			return nil
		}
		if tick, err := strconv.ParseUint(string(wire.Value), 10, 64); err == nil && wire.Kind == logicalClock {
			*t = Logical(tick)
			return nil
		}
	}
	return errors.New(`want {"kind":"unix_millis","value":INTEGER} or {"kind":"logical","value":NATURAL}`)
}

// reached reports whether now is at least ms after t.
func (t Timestamp) reached(ms uint64, now Timestamp) (bool, error) {
	if t.clock != now.clock {
		return false, refuse(ErrControl, "/time", "the stage was entered at a %s time, which a %s time cannot time out", t.clock, now.clock)
	}
	start, current := t.value, now.value
	if t.clock == wallClock { // flipping the sign bit orders signed values as unsigned ones
		start, current = start^1<<63, current^1<<63
	}
	if start+ms < start {
		return false, refuse(ErrControl, "", "the stage's deadline overflows its clock")
	}
	return current >= start+ms, nil
}

// A Digest is a SHA-256 hash in lower-case hex. It converts to a [canon.Digest],
// and in JSON it is an object that names the algorithm.
type Digest string

type wireDigest struct {
	Algorithm string `json:"algorithm"`
	Value     string `json:"value"`
}

const hashAlgorithm = "sha256"

// MarshalJSON writes the algorithm and the value, in canonical form.
func (d Digest) MarshalJSON() ([]byte, error) {
	return document.Marshal(wireDigest{hashAlgorithm, string(d)})
}

// UnmarshalJSON reads what MarshalJSON writes.
func (d *Digest) UnmarshalJSON(data []byte) error {
	var wire wireDigest
	if canon.Unmarshal(data, &wire) != nil || wire.Algorithm != hashAlgorithm || wire.Value == "" {
		return errors.New(`want {"algorithm":"sha256","value":HEX}`)
	}
	*d = Digest(wire.Value)
	return nil
}

func sum(data []byte) Digest { return Digest(canon.Sum(data)) }

func hash(v any) (Digest, error) { return document.Hash[Digest](v) }

// Bytes are written in JSON as an array of integers.
type Bytes []byte

// MarshalJSON writes the array.
func (b Bytes) MarshalJSON() ([]byte, error) { return b.json(), nil }

func (b Bytes) json() []byte {
	out := append(make([]byte, 0, 4*len(b)+2), '[')
	for i, c := range b {
		if i > 0 {
			out = append(out, ',')
		}
		out = strconv.AppendUint(out, uint64(c), 10)
	}
	return append(out, ']')
}

// UnmarshalJSON reads an array of integers from 0 to 255.
func (b *Bytes) UnmarshalJSON(data []byte) error {
	errBytes := errors.New("want an array of integers from 0 to 255")
	var numbers []*uint8 // pointers, to notice a null
	if json.Unmarshal(data, &numbers) != nil || numbers == nil {
		return errBytes
	}
	*b = make(Bytes, len(numbers))
	for i, n := range numbers {
		if n == nil {
			return errBytes
		}
		(*b)[i] = *n
	}
	return nil
}

// A PayloadKind says where the content of a [Payload] is.
type PayloadKind string

// The kinds of payload.
const (
	PayloadJSON     PayloadKind = "json"
	PayloadBytes    PayloadKind = "bytes"
	PayloadExternal PayloadKind = "external"
)

var _ = document.Enum(PayloadJSON, PayloadBytes, PayloadExternal)

const maxPayloadBytes = 2 << 20

// A Payload is the content of a packet, a trigger or a submission: at most 2 MiB.
type Payload struct {
	Kind       PayloadKind     `json:"kind"`                        // which of the others is set
	Value      json.RawMessage `json:"value" kind:"json"`           // any JSON value
	Bytes      Bytes           `json:"bytes" kind:"bytes"`          // raw content
	ContentRef ContentRef      `json:"content_ref" kind:"external"` // content kept elsewhere
}

// A ContentRef names content that the engine never fetches or checks.
type ContentRef struct {
	URI         string  `json:"uri"`          // where it is
	ContentHash Digest  `json:"content_hash"` // its stated hash
	Encryption  *string `json:"encryption"`   // how it is encrypted
}

// MarshalJSON writes the fields of the payload's kind.
func (p Payload) MarshalJSON() ([]byte, error) { return document.MarshalUnion(p) }

func (p Payload) digest() (Digest, error) {
	content := []byte(p.Bytes)
	switch p.Kind {
	case PayloadExternal:
		return p.ContentRef.ContentHash, nil
	case PayloadJSON:
		var err error
		if content, err = document.Canonical(p.Value); err != nil {
			return "", err
		}
	}
	if len(content) > maxPayloadBytes {
		return "", fmt.Errorf("%w: the payload has %d bytes; the limit is %d", canon.ErrLimit, len(content), maxPayloadBytes)
	}
	return sum(content), nil
}

// A Scope is a tenant's part of a namespace. Runs, schemas and typed providers
// each belong to one.
type Scope struct {
	TenantID    uint64 `json:"tenant_id" wire:"positive"`    // from 1
	NamespaceID uint64 `json:"namespace_id" wire:"positive"` // from 1
}

// A RunKey names a run, across all scenarios.
type RunKey struct {
	TenantID    uint64 `json:"tenant_id" wire:"positive"`    // from 1
	NamespaceID uint64 `json:"namespace_id" wire:"positive"` // the scenario's
	RunID       string `json:"run_id"`                       // chosen by the caller
}

// Scope returns the scope that the run is in.
func (k RunKey) Scope() Scope { return Scope{k.TenantID, k.NamespaceID} }

// A ListRequest asks for one page of a listing.
type ListRequest struct {
	Scope
	Cursor *string `json:"cursor"` // the previous page's NextToken
	Limit  *int    `json:"limit"`  // 1 to 1000; 50 if nil
}

// A Page is a part of a listing.
type Page[T any] struct {
	Items     []T     `json:"items"`      // in order of id
	NextToken *string `json:"next_token"` // nil on the last page
}
