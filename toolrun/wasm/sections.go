package wasm

// The sections of a module, by id.
const (
	customSection   = 0
	typeSection     = 1
	importSection   = 2
	functionSection = 3
	tableSection    = 4
	globalSection   = 6
	exportSection   = 7
	elementSection  = 9
	codeSection     = 10
	dataSection     = 11
)

// The types of reference.
const funcref, externref = 0x70, 0x6f

// checkLengths walks a section, and fails at a list that is said to be longer than
// the bytes that are left. The engine takes the memory for a list before it reads
// it, so one damaged byte could have it ask for hundreds of gigabytes.
func (r *reader) checkLengths(id byte) {
	switch id {
	case typeSection:
		r.list(r.functionType)
	case functionSection:
		r.count()
	case globalSection:
		r.list(func() { r.globalType(); r.constant() })
	case exportSection:
		r.list(func() { r.sized(); r.byte(); r.number() })
	case elementSection:
		r.list(r.elementSegment)
	case dataSection:
		r.list(r.dataSegment)
	}
}

func (r *reader) valueType() {
	const lowestPlainType = 0x6f // those below it belong to later versions, and take more than a byte
	if r.byte() < lowestPlainType {
		r.fail(errMalformed)
	}
}

func (r *reader) functionType() {
	if r.byte() != 0x60 {
		r.fail(errMalformed)
	}
	r.list(r.valueType) // parameters
	r.list(r.valueType) // results
}

func (r *reader) globalType() {
	r.valueType()
	r.byte() // whether it is mutable
}

func (r *reader) limits() {
	hasMax := r.byte()&1 != 0
	if r.number(); hasMax {
		r.number()
	}
}

func (r *reader) importEntry() {
	const function, table, memory, global = 0, 1, 2, 3
	r.sized() // the module
	r.sized() // the name
	switch r.byte() {
	case function:
		r.number()
	case table:
		r.valueType()
		r.limits()
	case memory:
		r.limits()
	case global:
		r.globalType()
	default:
		r.fail(errMalformed)
	}
}

// constant passes over a constant expression, which is one instruction and an end.
func (r *reader) constant() {
	switch r.byte() {
	case 0x41, 0x42, 0x23, 0xd2: // i32.const, i64.const, global.get, ref.func
		for more := true; more; {
			more = r.byte()&0x80 != 0
		}
	case 0x43: // f32.const
		r.skip(4)
	case 0x44: // f64.const
		r.skip(8)
	case 0xd0: // ref.null
		if kind := r.byte(); kind != funcref && kind != externref {
			r.fail(errMalformed)
		}
	case 0xfd: // v128.const
		r.skip(1 + 16)
	default:
		r.fail(errMalformed)
	}
	if r.byte() != 0x0b {
		r.fail(errMalformed)
	}
}

func (r *reader) elementSegment() {
	const passive, explicit, expressions = 1, 2, 4
	flags := r.number()
	if flags&(passive|explicit) == explicit {
		r.number() // the table
	}
	if flags&passive == 0 {
		r.constant() // the offset
	}
	switch typed := flags&(passive|explicit) != 0; {
	case typed && flags&expressions != 0:
		r.valueType()
	case typed:
		r.byte() // the kind of element
	}
	if flags&expressions != 0 {
		r.list(r.constant)
	} else {
		r.list(func() { r.number() })
	}
}

func (r *reader) dataSegment() {
	const passive, withMemory = 1, 2
	flags := r.number()
	if flags == withMemory {
		r.number()
	}
	if flags != passive {
		r.constant() // the offset
	}
	r.sized()
}
