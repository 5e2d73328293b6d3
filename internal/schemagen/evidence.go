package main

import (
	"reflect"

	"github.com/toolgate/toolgate/conformance/regress"
	"github.com/toolgate/toolgate/contextspec"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/runpack"
)

func evidenceDocuments() []document {
	filledIn := []string{
		"schema_id", "schema_version", "created_at", "producer_version", "run_id", "env", "os", "arch", "runtime", "timeline", "ts",
		"args_digest", "result_digest", "receipts", "query_digest", "content_digest", "retrieved_at", "immutability",
		"refs", "normalization",
	}
	return []document{
		{name: "context/envelope", schemaID: contextspec.EnvelopeSchemaID, of: reflect.TypeFor[contextspec.Envelope]()},
		{name: "context/reference_record", of: reflect.TypeFor[contextspec.Record]()},
		{name: "context/budget_report", schemaID: contextspec.BudgetReportSchemaID, of: reflect.TypeFor[contextspec.BudgetReport]()},
		{name: "runpack/record_input", of: reflect.TypeFor[runpack.Input](), optional: filledIn},
		{name: "runpack/manifest", schemaID: runpack.ManifestSchemaID, of: reflect.TypeFor[runpack.Manifest]()},
		{name: "runpack/run", schemaID: runpack.RunSchemaID, of: reflect.TypeFor[runpack.Run]()},
		{name: "runpack/intent", schemaID: runpack.IntentSchemaID, of: reflect.TypeFor[runpack.Intent]()},
		{name: "runpack/result", schemaID: runpack.ResultSchemaID, of: reflect.TypeFor[runpack.Result]()},
		{name: "runpack/refs", schemaID: runpack.RefsSchemaID, of: reflect.TypeFor[runpack.Refs](), optional: []string{"immutability"}},
		{name: "pack/manifest", schemaID: pack.ManifestSchemaID, of: reflect.TypeFor[pack.Manifest]()},
		{name: "pack/run", schemaID: pack.RunPayloadSchemaID, of: reflect.TypeFor[pack.RunPayload]()},
		{name: "pack/job", schemaID: pack.JobPayloadSchemaID, of: reflect.TypeFor[pack.JobPayload]()},
		{name: "pack/job_state", schemaID: pack.JobStateSchemaID, of: reflect.TypeFor[pack.JobState]()},
		{name: "pack/job_event", schemaID: pack.JobEventSchemaID, of: reflect.TypeFor[pack.JobEvent]()},
		{name: "pack/diff", schemaID: pack.DiffSchemaID, of: reflect.TypeFor[pack.Difference]()},
		{name: "regress/config", schemaID: regress.ConfigSchemaID, of: reflect.TypeFor[regress.Config](), optional: []string{"run_id"}},
		{name: "regress/fixture", schemaID: regress.FixtureSchemaID, of: reflect.TypeFor[regress.Fixture](), optional: []string{"expected_replay_exit_code"}},
		{name: "regress/regress_result", schemaID: regress.ResultSchemaID, of: reflect.TypeFor[regress.Result]()},
		{name: "regress/capture_receipt", schemaID: regress.CaptureSchemaID, of: reflect.TypeFor[regress.Capture]()},
		{name: "scout/signal_report", schemaID: regress.SignalSchemaID, of: reflect.TypeFor[regress.SignalReport]()},
	}
}
