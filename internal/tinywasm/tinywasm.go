// Package tinywasm assembles WebAssembly modules of one function, for checks that
// no compiler's output could make.
package tinywasm

import (
	"cmp"
	"encoding/binary"
	"slices"
	"strings"
)

// Instructions for a [Module]'s code.
const (
	Trap    = "\x00"
	Forever = "\x03\x40\x0c\x00\x0b" // loop br 0 end
	// Print writes the module's Text to standard output.
	Print = "\x41\x01\x41\x00\x41\x01\x41\x08\x10\x00\x1a" // fd_write(1, 0, 1, 8) drop
)

// A Module exports "memory" and a function. Function 0 is its one import, which
// takes and returns 32-bit integers, and function 1 is its own.
type Module struct {
	// Code is the function's instructions.
	Code string
	// Text is what Print writes.
	Text string
	// Export names the function; "run" unless given.
	Export string
	// Import is a module and a name; WASI's fd_write unless given.
	Import [2]string
	// Params counts the import's parameters; fd_write's four unless given.
	Params int
	// Pages is the size of the memory at the start, less one.
	Pages uint64
	// Table adds an empty table with no maximum.
	Table bool
}

// Answering returns a module that prints a text and ends.
func Answering(text string) Module { return Module{Code: Print, Text: text} }

// Bytes returns the module in binary form.
func (m Module) Bytes() []byte {
	export, imported := cmp.Or(m.Export, "run"), cmp.Or(m.Import, [2]string{"wasi_snapshot_preview1", "fd_write"})
	var table string
	if m.Table {
		table = section(4, "\x01\x70\x00\x00")
	}
	// The memory starts with fd_write's one vector, room for its result, and the text.
	le := binary.LittleEndian
	data := slices.Concat(le.AppendUint32(nil, 16), le.AppendUint32(nil, uint32(len(m.Text))), make([]byte, 8), []byte(m.Text))
	return []byte("\x00asm\x01\x00\x00\x00" +
		section(1, "\x02\x60"+sized(strings.Repeat("\x7f", cmp.Or(m.Params, 4)))+"\x01\x7f\x60\x00\x00") +
		section(2, "\x01"+sized(imported[0])+sized(imported[1])+"\x00\x00") +
		section(3, "\x01\x01") + table +
		section(5, "\x01\x00"+number(m.Pages+1)) +
		section(7, "\x02"+sized("memory")+"\x02\x00"+sized(export)+"\x00\x01") +
		section(10, "\x01"+sized("\x00"+m.Code+"\x0b")) +
		section(11, "\x01\x00\x41\x00\x0b"+sized(string(data))))
}

func number(n uint64) string { return string(binary.AppendUvarint(nil, n)) }

func sized(body string) string { return number(uint64(len(body))) + body }

func section(id byte, body string) string { return string([]byte{id}) + sized(body) }
