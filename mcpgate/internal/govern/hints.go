package govern

import (
	"encoding/json"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/jsonptr"
)

// Hints reads the annotations of a tool's definition, which may be nil. What it
// leaves out takes the protocol's default, which assumes the worst.
func Hints(definition json.RawMessage) gate.Hints {
	hint := func(name string, usual bool) bool {
		jsonptr.Pointer{"annotations", name}.Walk(definition, func(value []byte, _ jsonptr.State) {
			usual = string(value) == "true" || usual && string(value) != "false"
		})
		return usual
	}
	readOnly := hint("readOnlyHint", false)
	return gate.Hints{
		ReadOnly: readOnly, Destructive: hint("destructiveHint", !readOnly),
		Idempotent: hint("idempotentHint", false), OpenWorld: hint("openWorldHint", true),
	}
}
