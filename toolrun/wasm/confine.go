package wasm

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
)

// The engine bounds neither of two things, so a module is rewritten before it is
// compiled. It looks at the deadline only at the head of a loop, which recursion
// never passes; and it lets a table grow to 32 GiB, outside the memory cap.
const (
	header = "\x00asm\x01\x00\x00\x00"

	importSection = 2
	tableSection  = 4
	codeSection   = 10

	callOpcodes = "\x10\x11"     // call and call_indirect
	emptyLoop   = "\x03\x40\x0b" // loop end

	maxTableEntries = 1 << 20 // in all of a module's tables
	maxLocals       = 50_000  // in a function, as in browsers
)

var errMalformed = errors.New("not a valid module: a section is cut short or malformed")

// confine returns the rewritten module, and how many imports it has.
func confine(module []byte) (out []byte, imports int, err error) {
	rest, ok := bytes.CutPrefix(module, []byte(header))
	if !ok {
		return nil, 0, errors.New("not a WebAssembly module in binary form; assemble text first, and use no component")
	}
	out = append(make([]byte, 0, len(module)+len(module)/16), header...)
	for r := (&reader{data: rest}); len(r.data) > 0; {
		id, body := r.byte(), r.sized()
		section := &reader{data: body}
		switch id {
		case importSection:
			imports = section.count()
		case tableSection:
			body = boundTables(section)
		case codeSection:
			body = addCheckpoints(section)
		}
		if err := errors.Join(r.err, section.err); err != nil {
			return nil, 0, err
		}
		out = appendSized(append(out, id), body)
	}
	return out, imports, nil
}

// boundTables gives every table a maximum.
func boundTables(r *reader) []byte {
	const funcref, externref, hasMax = 0x70, 0x6f, 1
	n := r.count()
	out := binary.AppendUvarint(nil, uint64(n))
	for range n {
		kind, flags, least, most := r.byte(), r.byte(), r.number(), uint64(maxTableEntries/n)
		if flags == hasMax {
			most = min(most, r.number())
		}
		if kind != funcref && kind != externref || flags > hasMax {
			r.fail(errMalformed)
		} else if least > most {
			r.fail(fmt.Errorf("its tables hold more than %d entries", maxTableEntries))
		}
		out = binary.AppendUvarint(binary.AppendUvarint(append(out, kind, hasMax), least), most)
	}
	return append(out, r.data...)
}

// addCheckpoints starts with an empty loop each function that may call another. An
// opcode's byte in an operand only costs a needless checkpoint.
func addCheckpoints(r *reader) []byte {
	n := r.count()
	out := binary.AppendUvarint(make([]byte, 0, len(r.data)+4*n), uint64(n))
	for range n {
		whole := r.sized()
		code := &reader{data: whole}
		skipLocals(code)
		if r.fail(code.err); r.err != nil {
			return nil
		}
		if !bytes.ContainsAny(code.data, callOpcodes) {
			out = appendSized(out, whole)
			continue
		}
		out = binary.AppendUvarint(out, uint64(len(whole)+len(emptyLoop)))
		out = append(append(append(out, whole[:len(whole)-len(code.data)]...), emptyLoop...), code.data...)
	}
	return append(out, r.data...)
}

func skipLocals(r *reader) {
	const lowestPlainType = 0x6f // those below it take more than a byte
	var locals uint64
	for range r.count() {
		if locals += r.number(); locals > maxLocals {
			r.fail(fmt.Errorf("a function has more than %d locals", maxLocals))
		}
		if r.byte() < lowestPlainType {
			r.fail(errMalformed)
		}
	}
}

func appendSized(out, body []byte) []byte {
	return append(binary.AppendUvarint(out, uint64(len(body))), body...)
}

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
