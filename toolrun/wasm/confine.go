package wasm

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
)

// The engine bounds neither of two things, so a module is rewritten before it is
// compiled. It looks at the deadline only at the head of a loop, which recursion
// never passes; and it lets a table grow to 32 GiB, outside the memory cap.
const (
	header = "\x00asm\x01\x00\x00\x00"

	callOpcodes = "\x10\x11"     // call and call_indirect
	emptyLoop   = "\x03\x40\x0b" // loop end

	maxTableEntries = 1 << 20 // in all of a module's tables
	maxLocals       = 50_000  // in a function, as in browsers
	localsPerByte   = 16      // of code, in all; the engine takes memory for each
)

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
		case customSection:
			if r.err == nil {
				continue // names and debugging data, which nothing here reads
			}
		case importSection:
			imports = (&reader{data: body}).count()
			section.list(section.importEntry)
		case tableSection:
			body = boundTables(section)
		case codeSection:
			body = addCheckpoints(section)
		default:
			section.checkLengths(id)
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
	const hasMax = 1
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
	spareLocals := maxLocals + localsPerByte*len(r.data)
	for range n {
		whole := r.sized()
		code := &reader{data: whole}
		if spareLocals -= skipLocals(code); spareLocals < 0 {
			r.fail(errors.New("it declares far more locals than its code can use"))
		}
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

// skipLocals returns how many a function has.
func skipLocals(r *reader) int {
	var locals uint64
	for range r.count() {
		if locals += r.number(); locals > maxLocals {
			r.fail(fmt.Errorf("a function has more than %d locals", maxLocals))
		}
		r.valueType()
	}
	return int(min(locals, maxLocals))
}

func appendSized(out, body []byte) []byte {
	return append(binary.AppendUvarint(out, uint64(len(body))), body...)
}
