package cel

import (
	"math/bits"
	"strings"

	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/overloads"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/common/types/traits"
	"cel.dev/cel-go/interpreter"
)

// cel-go charges for a function once it has returned, and only 1 if the types of
// its operands were not known at load, as those of JSON never are. So a function
// that takes time in proportion to its operands is charged here by their size,
// and one that may take longer pays a meter before it starts.
const (
	// defaultCostLimit is that of one evaluation, in CEL's units: about one for each name, key and operator.
	defaultCostLimit = 1_000_000
	// A step is about one comparison of two small values.
	stepsPerCost = 10
	stepsPerItem = 5
	bytesPerStep = 10
)

// stop ends an evaluation in a way that no logic absorbs.
func stop() {
	panic(interpreter.EvalCancelledError{Cause: interpreter.CostLimitExceeded, Message: "the cost limit is passed"})
}

// A meter holds the steps that an evaluation has left.
type meter struct{ left int64 }

func (m *meter) spend(steps int64) {
	m.left -= steps
	if m.left < 0 {
		stop()
	}
}

// spendProduct is spend(a * b) with no overflow.
func (m *meter) spendProduct(a, b int64) {
	if a > 0 && b > m.left/a {
		stop()
	}
	m.spend(a * b)
}

// lengthOf counts the bytes of a string or of bytes, and is 0 for anything else.
func lengthOf(v ref.Val) int64 {
	switch text := v.(type) {
	case types.String:
		return int64(len(text))
	case types.Bytes:
		return int64(len(text))
	}
	return 0
}

func textSteps(v ref.Val) int64 { return lengthOf(v) / bytesPerStep }

func sizeOf(v traits.Sizer) int64 {
	size, _ := v.Size().(types.Int)
	return int64(size)
}

// itemsOf counts the items of a list, and is 0 for anything else.
func itemsOf(v ref.Val) int64 {
	if list, isList := v.(traits.Lister); isList {
		return sizeOf(list)
	}
	return 0
}

// unreadSteps is the cost of splitting an object, which each level of a deep one has again.
func unreadSteps(v ref.Val) int64 {
	if o, isObject := v.(*object); isObject {
		return int64(len(o.text)) / bytesPerStep
	}
	return 0
}

// scan pays for all that lies in a value, and reports whether it is free of errors.
func (m *meter) scan(v ref.Val) bool {
	m.spend(stepsPerItem + textSteps(v) + unreadSteps(v))
	switch c := v.(type) {
	case traits.Lister:
		for i := range types.Int(sizeOf(c)) {
			if !m.scan(c.Get(i)) {
				return false
			}
		}
	case traits.Mapper:
		for keys := c.Iterator(); keys.HasNext() == types.True; {
			key := keys.Next()
			if !m.scan(key) || !m.scan(c.Get(key)) {
				return false
			}
		}
	case *types.Optional:
		return !c.HasValue() || m.scan(c.GetValue())
	}
	return !types.IsError(v)
}

// A price pays for what a function does beyond reading its operands, which took read steps.
type price func(m *meter, operands []ref.Val, read int64)

// prices lists the functions that look inside a container, or may take more than linear time.
var prices = map[string]price{
	"flatten":               priceOfReading,
	"format":                priceOfReading,
	"math.@max":             priceOfReading,
	"math.@min":             priceOfReading,
	"optional.unwrap":       priceOfReading,
	"unwrapOpt":             priceOfReading,
	"sort":                  priceOfSorting,
	"@sortByAssociatedKeys": priceOfSorting,
	"distinct":              priceOfAllPairs,
	"indexOf":               priceOfSearching,
	"lastIndexOf":           priceOfSearching,
	"join":                  priceOfJoining,
	"replace":               priceOfReplacing,
	"split":                 priceOfSplitting,
	"lists.range":           priceOfRange,
}

// mapInsert adds to the result of transformMap, in place.
const mapInsert = "cel.@mapInsert"

// meteredID is the overload under which a meter's spending is handed to cel-go.
const meteredID = "toolgate_metered"

// costs tells cel-go what a function that has returned has cost.
type costs struct{}

// CallCost returns nil for the usual cost.
func (costs) CallCost(function, overloadID string, operands []ref.Val, result ref.Val) *uint64 {
	var steps int64
	switch {
	case overloadID == meteredID:
		spent, _ := result.(types.Int)
		steps = int64(spent)
	case function == overloads.Size:
		steps = textSteps(operands[0])
	case function == mapInsert:
		steps = insertSteps(operands[1])
	case function == operators.Add && isAccumulator(operands[0]):
		steps = itemsOf(operands[1]) * stepsPerItem
	case function == "first" || function == "last" || function == overloads.TypeConvertDyn || function == overloads.TypeConvertType:
	case len(operands) == 2 && readsTimeZone(function):
		steps = 200 * stepsPerCost
	default:
		for _, operand := range operands {
			steps += textSteps(operand) + itemsOf(operand)*stepsPerItem
		}
	}
	if steps < stepsPerCost {
		return nil
	}
	return new(uint64(1 + steps/stepsPerCost))
}

func insertSteps(keyOrEntries ref.Val) int64 {
	if entries, isMap := keyOrEntries.(traits.Mapper); isMap {
		return sizeOf(entries) * stepsPerCost
	}
	return textSteps(keyOrEntries)
}

// isAccumulator reports whether a list is a macro's own, which grows in place.
func isAccumulator(v ref.Val) bool {
	_, mutable := v.(traits.MutableLister)
	return mutable
}

// readsTimeZone reports whether a function is one such as getHours, which loads the zone that it is given.
func readsTimeZone(function string) bool { return strings.HasPrefix(function, "get") }

func priceOfReading(*meter, []ref.Val, int64) {}

func priceOfSorting(m *meter, operands []ref.Val, read int64) {
	m.spendProduct(read/stepsPerItem, int64(bits.Len64(uint64(itemsOf(operands[0])))))
}

func priceOfAllPairs(m *meter, operands []ref.Val, read int64) {
	m.spendProduct(read/stepsPerItem, itemsOf(operands[0])/2)
}

func priceOfSearching(m *meter, operands []ref.Val, _ int64) {
	m.spendProduct(1+textSteps(operands[0]), lengthOf(operands[1]))
}

func priceOfJoining(m *meter, operands []ref.Val, _ int64) {
	if len(operands) > 1 {
		m.spendProduct(itemsOf(operands[0]), textSteps(operands[1]))
	}
}

func priceOfReplacing(m *meter, operands []ref.Val, _ int64) {
	m.spendProduct(occurrences(operands[0], operands[1]), 1+textSteps(operands[2]))
}

func priceOfSplitting(m *meter, operands []ref.Val, _ int64) {
	m.spendProduct(occurrences(operands[0], operands[1]), stepsPerItem)
}

func priceOfRange(m *meter, operands []ref.Val, _ int64) {
	size, _ := operands[0].(types.Int)
	m.spendProduct(max(int64(size), 0), stepsPerCost)
}

func occurrences(text, part ref.Val) int64 {
	whole, _ := text.(types.String)
	sought, _ := part.(types.String)
	return int64(strings.Count(string(whole), string(sought)))
}
