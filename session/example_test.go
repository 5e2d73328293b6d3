package session_test

import (
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/session"
)

func Example() {
	dir, err := os.MkdirTemp("", "session")
	check(err)
	defer os.RemoveAll(dir)

	journal, err := session.Start(filepath.Join(dir, "refund.jsonl"), "session-1", "run_refund", session.Options{})
	check(err)
	_, err = journal.Append(session.Event{ToolName: "orders.refund", Verdict: gate.Block, ReasonCodes: []gate.Reason{"over_limit"}})
	check(err)
	checkpoint, err := journal.Checkpoint(filepath.Join(dir, "part1.zip"), session.CheckpointOptions{})
	check(err)

	report, err := session.VerifyChain(journal.ChainPath(), session.VerifyOptions{Head: checkpoint.Digest})
	check(err)
	fmt.Println(report.RunID, report.CheckpointsChecked)
	// Output: run_refund 1
}

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}
