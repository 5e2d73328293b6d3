package postgres_test

import (
	"testing"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/testkit/pgtest"
	"github.com/toolgate/toolgate/sign"
)

// TestFleetPage runs the snippet of docs/fleet.md.
func TestFleetPage(t *testing.T) {
	policy, err := gate.ParsePolicy([]byte("default_verdict: allow"))
	if err == nil {
		err = runReplica(t.Context(), pgtest.Start(t).URL(), policy, sign.GenerateKey())
	}
	if err != nil {
		t.Error(err)
	}
}
