package shape

import (
	"fmt"
	"sync"

	"github.com/santhosh-tekuri/jsonschema/v5"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/scenario/internal/document"
)

// The compiler keeps the pointer of every subschema, and looks through them all
// for each one.
const (
	maxSubschemas   = 10_000
	maxPointerBytes = 4 << 20
)

func checkSize(text []byte) error {
	tree, err := document.Tree(text)
	if err != nil {
		return err
	}
	var subschemas, pointerBytes int
	var walk func(node any, pointer int)
	walk = func(node any, pointer int) {
		switch node := node.(type) {
		case []any:
			for _, item := range node {
				walk(item, pointer+2)
			}
		case map[string]any:
			for key, member := range node {
				walk(member, pointer+1+len(key))
			}
			subschemas, pointerBytes = subschemas+1, pointerBytes+pointer
		case bool:
			subschemas, pointerBytes = subschemas+1, pointerBytes+pointer
		}
	}
	if walk(tree, 0); subschemas > maxSubschemas || pointerBytes > maxPointerBytes {
		return fmt.Errorf("%w: a schema may hold %d objects and booleans, whose paths add up to %d MiB; this one has %d, with %d bytes",
			canon.ErrLimit, maxSubschemas, maxPointerBytes>>20, subschemas, pointerBytes)
	}
	return nil
}

// A meter ends a validation that shared references have made exponential. The
// validator calls it for each subschema that it applies, takes no context, and
// can be left only by a panic.
type meter struct {
	mu   sync.Mutex
	left int
}

// start allows the work for a value of so many bytes.
func (m *meter) start(size int) (stop func()) {
	m.mu.Lock()
	m.left = 100_000 + 16*size
	return m.mu.Unlock
}

func (m *meter) Compile(jsonschema.CompilerContext, map[string]any) (jsonschema.ExtSchema, error) {
	return m, nil
}

func (m *meter) Validate(_ jsonschema.ValidationContext, value any) error {
	items, _ := value.([]any)
	members, _ := value.(map[string]any)
	if m.left -= 1 + len(items) + len(members); m.left < 0 {
		panic(fmt.Errorf("%w: it takes more than 100,000 steps and 16 for each byte of the value", canon.ErrLimit))
	}
	return nil
}
