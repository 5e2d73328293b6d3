package scenario_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	. "github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/provider"
	"github.com/toolgate/toolgate/scenario/typed"
	"github.com/toolgate/toolgate/store"
	"github.com/toolgate/toolgate/store/sqlite"
)

// testdata/v1 was written once and is never regenerated: a later version must
// read it. The run has held, advanced with a packet and taken a submission, and
// waits in "approve" for the variable APPROVED.
const (
	v1SpecHash = "b7ea9abd9f2832ef09297793795ab1106d091ee8c9e31b1349a38acd7a4149f4"
	v1RootHash = "fbbd741eeccdbf550bdba54874b9e9f999a7507098c26e1ab137915ec5e8733e"
)

var v1Run = RunKey{TenantID: 7, NamespaceID: 2, RunID: "build-7"}

func copyOfV1(t *testing.T) string {
	dir := t.TempDir()
	check(os.CopyFS(dir, os.DirFS("testdata/v1")))
	return dir
}

func logSizes(run Run) string {
	return fmt.Sprint(len(run.Triggers), len(run.GateEvals), len(run.Decisions), len(run.Packets), len(run.Submissions), len(run.ToolCalls))
}

func TestV1Runpack(t *testing.T) {
	report := must(VerifyDir(filepath.Join(copyOfV1(t), "runpack"), VerifyOptions{RootHash: v1RootHash}))
	run := *report.Run
	want(t, "files", report.CheckedFiles, 8)
	want(t, "run", run.RunKey, v1Run)
	want(t, "spec hash", run.SpecHash, v1SpecHash)
	want(t, "logs", logSizes(run), "3 2 3 1 1 5")
	want(t, "evidence", string(run.GateEvals[0].Evidence[0].Result.Value.Data), `"red"`)
	want(t, "packet", string(run.Packets[0].Payload.Bytes), "notes")
}

func openV1(ctx context.Context, dir string, env map[string]string) (store.Store, *typed.Catalog, *Engine) {
	s := must(sqlite.Open(ctx, filepath.Join(dir, "state.db"), store.Options{}))
	catalog := typed.NewCatalog(s, typed.Options{})
	return s, catalog, must(New(Options{Store: s, Catalog: catalog, Providers: []Provider{provider.Env{Overrides: env}}}))
}

func TestV1StoreIsCarriedOn(t *testing.T) {
	ctx, scope := t.Context(), v1Run.Scope()
	s, catalog, e := openV1(ctx, copyOfV1(t), map[string]string{"APPROVED": "yes"})
	defer s.Close()

	want(t, "listed", must(e.Scenarios(ctx, ListRequest{Scope: scope})).Items[0].SpecHash, v1SpecHash)
	want(t, "schema", string(must(e.Schema(ctx, scope, SchemaKey{"report", "1"})).Schema), `{"type":"object"}`)
	exported := must(e.Export(ctx, "ship", ExportRequest{v1Run, UnixMillis(9000), true}))
	want(t, "the export's root hash", exported.Manifest.RootHash(), v1RootHash)

	key := typed.Key{Scope: scope, ProviderID: "ci"}
	want(t, "rolled back to", *must(catalog.Deprecate(ctx, key, "2", true)).ActiveVersion, "1")
	want(t, "its check", must(catalog.Active(ctx, scope, "ci")).Contract().Checks[0].CheckID, "build")

	next := func(id string) Result {
		return must(e.Next(ctx, "ship", NextRequest{RunKey: v1Run, TriggerID: id, Time: UnixMillis(10_000)}))
	}
	want(t, "an old trigger", next("t2").Packets[0].DecisionID, "decision-3")
	_, err := e.Submit(ctx, "ship", SubmitRequest{RunKey: v1Run, SubmissionID: "log", SubmittedAt: UnixMillis(10_000), Payload: Payload{Kind: PayloadBytes}})
	wantErr(t, err, ErrConflict, "other content")
	want(t, "issued", asJSON(must(e.Status(ctx, "ship", StatusRequest{RunKey: v1Run, RequestedAt: UnixMillis(10_000)})).IssuedPacketIDs), `["notes"]`)
	want(t, "a new trigger", next("t3").Decision.DecisionID, "decision-4")
	want(t, "completed", must(e.Completed(ctx, gate.ScenarioRef{TenantID: 7, NamespaceID: 2, ScenarioID: "ship", SpecHash: canon.Digest(v1SpecHash)}, "build-7")), true)
	report := must(e.Export(ctx, "ship", ExportRequest{v1Run, UnixMillis(11_000), true})).Report
	want(t, "errors", asJSON(report.Errors), "[]")
	want(t, "logs", logSizes(*report.Run), "4 3 4 1 1 9")
}
