package relcodec_test

import (
	"fmt"

	"github.com/toolgate/toolgate/internal/relcodec"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/relationship"
)

func Example() {
	w := rfc8785.NewWriter()
	defer w.Release()
	relcodec.Write(w, &relationship.Envelope{EntityRefs: []relationship.Ref{{Kind: relationship.Agent, ID: "ann"}, {Kind: relationship.Tool, ID: `"`}}})
	fmt.Printf("%s\n", w.Buf)
	// Output: "relationship":{"entity_refs":[{"id":"ann","kind":"agent"},{"id":"\"","kind":"tool"}]}
}
