package relationship_test

import (
	"encoding/json"
	"fmt"
	"reflect"
	"testing"

	"pgregory.net/rapid"

	"github.com/toolgate/toolgate/internal/testkit/gen"
	"github.com/toolgate/toolgate/relationship"
)

func Example() {
	e := relationship.Normalize(&relationship.Envelope{EntityRefs: []relationship.Ref{
		{Kind: "Tool", ID: " search "}, {Kind: relationship.Agent, ID: "ann"}, {Kind: relationship.Tool, ID: "search"}, {Kind: "planet", ID: "x"},
	}})
	text, _ := json.Marshal(e)
	fmt.Println(string(text))
	// Output: {"entity_refs":[{"kind":"agent","id":"ann"},{"kind":"tool","id":"search"}],"related_entity_ids":["ann","search"]}
}

func TestAnEnvelopeOfBadItemsIsNone(t *testing.T) {
	e := &relationship.Envelope{
		ParentRef: &relationship.Ref{Kind: relationship.Tool, ID: "not a parent"}, PolicyRef: &relationship.PolicyRef{PolicyID: " "},
		AgentChain: []relationship.AgentLink{{Identity: "ann", Role: "boss"}}, Edges: []relationship.Edge{{Kind: relationship.Calls}},
	}
	if got := relationship.Normalize(e); got != nil {
		t.Errorf("got %+v", got)
	}
}

func TestNormalizeIsIdempotent(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		e := gen.Filled[relationship.Envelope](t)
		e.AddDelegation(gen.Text().Draw(t, "from"), gen.Text().Draw(t, "to"))
		if once := relationship.Normalize(&e); !reflect.DeepEqual(once, relationship.Normalize(once)) {
			t.Fatalf("%+v changes again", once)
		}
	})
}
