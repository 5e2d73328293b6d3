package layout_test

import (
	"fmt"

	"github.com/toolgate/toolgate/scenario/internal/layout"
)

func ExampleIsArtifact() {
	for _, name := range []string{"packs/r1/" + layout.GateEvals.Path(), "Artifacts/Packets.JSON", "artifacts/coverage.json", "decisions.json"} {
		fmt.Println(name, layout.IsArtifact(name))
	}
	// Output:
	// packs/r1/artifacts/gate_evals.json true
	// Artifacts/Packets.JSON true
	// artifacts/coverage.json false
	// decisions.json false
}
