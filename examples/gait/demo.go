package main

import (
	"flag"
	"fmt"
	"time"

	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/runpack"
)

func startCommands() []cli.Command {
	return []cli.Command{
		{Name: "demo", Summary: "Record and verify a sample run, offline.", Setup: demo},
		{Name: "doctor", Summary: "Check that this folder, this program and your keys are fit for use.", Setup: examine},
	}
}

// demoRun is a support agent that refunds an order, and is kept from erasing the account.
const demoRun = `{
 "run": {"run_id": "run_demo", "created_at": "2026-01-01T09:00:00Z", "producer_version": "demo",
  "env": {"os": "demo", "arch": "demo", "runtime": "go"},
  "timeline": [{"event": "start", "ts": "2026-01-01T09:00:00Z"}, {"event": "finish", "ts": "2026-01-01T09:00:03Z"}]},
 "intents": [
  {"intent_id": "intent_1", "tool_name": "orders.get", "args": {"order": 1042}},
  {"intent_id": "intent_2", "tool_name": "payments.refund", "args": {"order": 1042, "cents": 1999}},
  {"intent_id": "intent_3", "tool_name": "accounts.delete", "args": {"account": 7}}],
 "results": [
  {"intent_id": "intent_1", "status": "ok", "result": {"state": "returned"}},
  {"intent_id": "intent_2", "status": "ok", "result": {"refunded": true}},
  {"intent_id": "intent_3", "status": "error", "result": {"verdict": "block"}}],
 "refs": {"receipts": [{"ref_id": "trace_intent_1", "source_type": "gait.trace", "source_locator": "demo:orders/1042",
  "retrieved_at": "2026-01-01T09:00:01Z", "redaction_mode": "reference"}]}
}`

func demo(*flag.FlagSet) cli.Action {
	return func(*cli.Invocation) (cli.Report, error) {
		start := time.Now()
		in, err := runpack.ParseInput([]byte(demoRun))
		if err != nil {
			return cli.Report{}, err
		}
		draft, err := runpack.Record(in, runpack.RecordOptions{})
		if err != nil {
			return cli.Report{}, err
		}
		id := draft.Manifest.RunID
		bundle := bundlePath(outDir, id)
		if err := draft.Save(bundle); err != nil {
			return cli.Report{}, err
		}
		if _, err := runpack.VerifyFile(bundle, runpack.Options{}); err != nil {
			return cli.Report{}, err
		}
		gait := program()
		next := []string{gait + " verify " + id, gait + " run inspect " + id, gait + " pack build " + id, gait + " regress bootstrap --from " + id}
		var text cli.Page
		fmt.Fprintf(&text, "run_id=%s\nbundle=%s\nticket_footer=%s\nverify=ok\n", id, bundle, draft.Manifest.Footer())
		text.Each("next", next...)
		return cli.Report{Text: text.String(), Fields: struct {
			Mode     string   `json:"mode"`
			RunID    string   `json:"run_id"`
			Bundle   string   `json:"bundle"`
			Footer   string   `json:"ticket_footer"`
			Verify   string   `json:"verify"`
			Next     []string `json:"next_commands"`
			Duration int64    `json:"duration_ms,omitzero"`
		}{"standard", id, bundle, draft.Manifest.Footer(), "ok", next, time.Since(start).Milliseconds()}}, nil
	}
}
