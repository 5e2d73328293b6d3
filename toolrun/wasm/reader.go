package wasm

import (
	"encoding/binary"
	"errors"
	"math"
)

var errMalformed = errors.New("not a valid WebAssembly 2.0 module: a section is cut short or malformed")

// A reader keeps its first error, and yields zeros from then on.
type reader struct {
	data []byte
	err  error
}

func (r *reader) fail(err error) {
	if r.err == nil && err != nil {
		r.data, r.err = nil, err
	}
}

func (r *reader) byte() byte {
	if len(r.data) == 0 {
		r.fail(errMalformed)
		return 0
	}
	b := r.data[0]
	r.data = r.data[1:]
	return b
}

func (r *reader) number() uint64 {
	n, size := binary.Uvarint(r.data)
	if size <= 0 || n > math.MaxUint32 {
		r.fail(errMalformed)
		return 0
	}
	r.data = r.data[size:]
	return n
}

// count reads the length of a list, which cannot pass the bytes that are left.
func (r *reader) count() int {
	n := r.number()
	if n > uint64(len(r.data)) {
		r.fail(errMalformed)
		return 0
	}
	return int(n)
}

func (r *reader) sized() []byte {
	n := r.count()
	body := r.data[:n]
	r.data = r.data[n:]
	return body
}

// skip passes over n bytes.
func (r *reader) skip(n int) {
	for range n {
		r.byte()
	}
}

// list calls item for each of a list's items.
func (r *reader) list(item func()) {
	for n := r.count(); n > 0 && r.err == nil; n-- {
		item()
	}
}
