package intent

import (
	"bytes"
	"testing"

	"pgregory.net/rapid"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/testkit/gen"
)

func TestFastEncodersEqualTheGeneralPath(t *testing.T) {
	type parts struct {
		Provenance []Provenance `json:"arg_provenance,omitempty"`
		Context    Context      `json:"context"`
		Script     Script       `json:"script"`
		Targets    []Target     `json:"targets"`
	}
	rapid.Check(t, func(t *rapid.T) {
		p := gen.Filled[parts](t)
		steps := make([]Action, len(p.Script.Steps))
		for i := range steps {
			p.Script.Steps[i].Args = []byte(`{"a":1}`)
			steps[i].step = p.Script.Steps[i]
		}
		w := rfc8785.NewWriter()
		defer w.Release()
		w.Object("")
		encodeProvenance(w, p.Provenance)
		p.Context.encode(w)
		encodeScript(w, "script", steps)
		encodeTargets(w, "targets", p.Targets)
		w.EndObject()
		if want, err := canon.Marshal(p); err != nil || w.Err != nil || !bytes.Equal(w.Buf, want) {
			t.Fatalf("\n got %s, %v\nwant %s, %v", w.Buf, w.Err, want, err)
		}
	})
}
