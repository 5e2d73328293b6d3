package service

import (
	"context"
	"net/http"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/store"
)

func TestAnApprovalHoldsForWhatWasShownInAnyFolder(t *testing.T) {
	const policy = `
default_verdict: require_approval
tools:
  write: {targets: [{kind: path, arg: /path, operation: write}]}
`
	state := store.NewMemory(store.Options{})
	replicaIn := func(folder string) *fixture {
		return newFixture(t, setup{policy: policy, guard: toolgate.Options{Store: state, Workspace: folder}})
	}
	first := replicaIn(t.TempDir())
	second := replicaIn(t.TempDir())
	approve := func(call string) {
		first.kim("POST /v1/approvals/"+first.park(call), `{"state":"approved"}`).is(200)
	}

	const call = `{"tool":"wire","args":{"n":9007199254740993,"to":"a"},"identity":"bot","session":"s"}`
	approve(call)
	for _, other := range []string{
		`{"tool":"wire","args":{"n":9007199254740992,"to":"a"},"identity":"bot","session":"s"}`,
		`{"tool":"wire","args":{"n":9007199254740993,"to":" a"},"identity":"bot","session":"s"}`,
		`{"tool":"wire","args":{"n":9007199254740993,"to":"a"},"identity":"bob","session":"s"}`,
		`{"tool":"wire","args":{"n":9007199254740993,"to":"a"},"identity":"bot","session":"t"}`,
		`{"tool":"send","args":{"n":9007199254740993,"to":"a"},"identity":"bot","session":"s"}`,
	} {
		second.park(other)
	}
	second.begin(call)
	first.park(call)

	// The person was shown a file in the first folder.
	const write = `{"tool":"write","args":{"path":"a.txt"}}`
	approve(write)
	second.park(write)
	first.begin(write)

	// A folder that the host vouches for is part of the call.
	inFolder := func(r *http.Request) []toolgate.CallOption {
		return []toolgate.CallOption{toolgate.WithWorkspace(r.Header.Get("X-Folder"))}
	}
	url := serveForTest(t, first.service.Agents(inFolder))
	id := send(t, url, "", "POST /v1/calls", ping, "X-Folder", "/a").is(403).string("approval_id")
	first.kim("POST /v1/approvals/"+id, `{"state":"approved"}`).is(200)
	send(t, url, "", "POST /v1/calls", ping, "X-Folder", "/b").is(403)
	send(t, url, "", "POST /v1/calls", ping, "X-Folder", "/a").is(200)
}

func TestTheConsolesStopsHoldBesideTheGuardsOwn(t *testing.T) {
	elsewhere := store.NewMemory(store.Options{})
	_, err := toolgate.AddStop(context.Background(), elsewhere, gate.Stop{ToolName: "get_report"})
	check(t, err)
	f := newFixture(t, setup{guard: toolgate.Options{Shadow: true, KillSwitch: toolgate.KillSwitchInStore(elsewhere, 0)}})
	f.begin(ping)
	f.kim("POST /v1/stops", `{"tool":"ping"}`).is(200)
	f.agent("POST /v1/calls", ping).is(403, "kill_switch_active")
	f.agent("POST /v1/calls", `{"tool":"get_report","args":{}}`).is(403, "kill_switch_active")
}
