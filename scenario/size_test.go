package scenario_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/canon"
	. "github.com/toolgate/toolgate/scenario"
)

func TestEvidenceRepeatedByGatesIsRefusedBeforeItIsEncoded(t *testing.T) {
	spec := pipeline()
	for i := range 100 {
		spec.Stages[0].Gates = append(spec.Stages[0].Gates, Gate{GateID: fmt.Sprint(i), Requirement: Holds("ok")})
	}
	e := started(t, Options{}, always(value(`"`+strings.Repeat("a", 500_000)+`"`)), spec)
	_, err := e.Next(t.Context(), "p", NextRequest{RunKey: runKey, TriggerID: "t", Time: Logical(1)})
	wantErr(t, err, ErrControl, "counted for each gate")
	wantErr(t, err, canon.ErrLimit, "")
}

func TestTargetsWithTooManyReceiptsAreRefusedAtTheStart(t *testing.T) {
	spec, e := pipeline(), newEngine(Options{}, nil)
	for i := range 200 {
		spec.Stages[1].EntryPackets = append(spec.Stages[1].EntryPackets, PacketSpec{PacketID: fmt.Sprint(i), Payload: Payload{Kind: PayloadBytes}})
	}
	must(e.Define(t.Context(), spec))
	_, err := e.Start(t.Context(), "p", StartRequest{RunKey: runKey, StartedAt: Logical(0), DispatchTargets: slices.Repeat([]Target{{Kind: TargetAgent}}, 1000)})
	wantErr(t, err, ErrControl, "/dispatch_targets")
}
