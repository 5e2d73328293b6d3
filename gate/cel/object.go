package cel

import (
	"bytes"
	"errors"
	"reflect"
	"slices"
	"strings"
	"unicode"

	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/common/types/traits"

	"github.com/toolgate/toolgate/internal/jsonptr"
)

// A keyRule says which of an object's keys count as the same.
type keyRule int

const (
	// exactKeys is for what the host or a tool wrote.
	exactKeys keyRule = iota
	// noTwins is for arguments, since many tools read a key in any letter case.
	noTwins
)

// maxScanned is the most members that are searched without an index.
const maxScanned = 16

// ambiguous stands in an index for a key that more than one member has.
const ambiguous = -1

// An object is a JSON object as a CEL map.
type object struct {
	opaque
	text    []byte // nil once it is split into members
	keys    keyRule
	members []member
	broken  bool
	index   map[string]int
}

type member struct {
	key, text []byte
	value     ref.Val // once it is read
}

// split finds the members, and reports whether it could.
func (o *object) split() bool {
	if o.text == nil {
		return !o.broken
	}
	o.members = make([]member, 0, 4)
	valid := jsonptr.Members(o.text, func(key, text []byte) {
		if len(o.members) <= maxMembers {
			o.members = append(o.members, member{key: key, text: text})
		}
	})
	o.text = nil
	o.broken = !valid || len(o.members) > maxMembers
	return !o.broken
}

// place returns the one member that a tool might take for key.
func (o *object) place(key string) (at int, found bool) {
	if len(o.members) > maxScanned {
		if o.index == nil {
			o.buildIndex()
		}
		at, found = o.index[o.keys.normal(key)]
		return at, found
	}
	for i := range o.members {
		if !o.keys.same(o.members[i].key, key) {
			continue
		}
		if found {
			return ambiguous, true
		}
		at, found = i, true
	}
	return at, found
}

func (o *object) buildIndex() {
	o.index = make(map[string]int, len(o.members))
	for i := range o.members {
		key := o.keys.normal(string(o.members[i].key))
		if _, twice := o.index[key]; twice {
			o.index[key] = ambiguous
		} else {
			o.index[key] = i
		}
	}
}

func (rule keyRule) same(written []byte, key string) bool {
	return string(written) == key || rule == noTwins && bytes.EqualFold(written, []byte(key))
}

// normal returns one text for all the keys that are the same.
func (rule keyRule) normal(key string) string {
	if rule == exactKeys {
		return key
	}
	return strings.Map(leastFold, key)
}

// leastFold returns the first of the letters that [bytes.EqualFold] takes for r.
func leastFold(r rune) rune {
	least := r
	for other := unicode.SimpleFold(r); other != r; other = unicode.SimpleFold(other) {
		least = min(least, other)
	}
	return least
}

// Find returns an error, and not just nothing, for a key that cannot be told to be absent.
func (o *object) Find(key ref.Val) (ref.Val, bool) {
	if !o.split() {
		return notJSON(), false
	}
	if len(o.members) == 0 {
		return nil, false
	}
	name, isString := key.(types.String)
	if !isString {
		return differentTypes(), false
	}
	at, found := o.place(string(name))
	if !found {
		return nil, false
	}
	if at == ambiguous || string(o.members[at].key) != string(name) {
		return types.NewErr("the key has a twin"), false
	}
	m := &o.members[at]
	if m.value == nil {
		m.value = readValue(m.text, o.keys)
	}
	return m.value, true
}

func (o *object) Get(key ref.Val) ref.Val {
	value, _ := o.Find(key)
	if value == nil {
		return types.NewErr("no such key")
	}
	return value
}

func (o *object) Contains(key ref.Val) ref.Val {
	value, found := o.Find(key)
	if !found && value != nil {
		return value
	}
	return types.Bool(found)
}

func (o *object) Size() ref.Val {
	if !o.split() {
		return notJSON()
	}
	return types.Int(len(o.members))
}

// Iterator gives the keys in the order in which they are written.
func (o *object) Iterator() traits.Iterator {
	if !o.split() {
		stop() // an iterator has no way to fail
	}
	return &keyIterator{left: slices.Clip(o.members)}
}

func (o *object) IsZeroValue() bool { return o.Size() == types.IntZero }

func (o *object) Equal(other ref.Val) ref.Val {
	m := meter{left: defaultCostLimit * stepsPerCost}
	return m.equal(o, other)
}

func (o *object) Value() any { return o }

type keyIterator struct {
	opaque
	left []member
}

func (it *keyIterator) HasNext() ref.Val { return types.Bool(len(it.left) > 0) }

func (it *keyIterator) Next() ref.Val {
	key := it.left[0].key
	it.left = it.left[1:]
	return types.String(key)
}

// opaque has the methods of a CEL map that is converted to nothing else.
type opaque struct{}

func (opaque) Type() ref.Type        { return types.MapType }
func (opaque) Value() any            { return nil }
func (opaque) Equal(ref.Val) ref.Val { return differentTypes() }

func (opaque) ConvertToNative(reflect.Type) (any, error) {
	return nil, errors.New("a JSON object has no other form")
}

func (opaque) ConvertToType(to ref.Type) ref.Val {
	if to == types.TypeType {
		return types.MapType
	}
	return types.NewErr("a JSON object has no other form")
}

// A literalMap is a map that an expression writes out. Like an object, it does
// not say that it lacks a key of a type that none of its keys has.
type literalMap struct{ traits.Mapper }

func (l literalMap) IsZeroValue() bool { return l.Size() == types.IntZero }

func (l literalMap) Find(key ref.Val) (ref.Val, bool) {
	if lacksKeyType(l.Mapper, key) {
		return differentTypes(), false
	}
	return l.Mapper.Find(key)
}
