package main

import (
	"fmt"
	"os"
	"strconv"
	"sync"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/evidence/postgres"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
)

const maxProofBytes = 8000

// A logMaker returns the tree of a new log with that many calls, whose ids count from 0.
type logMaker func(calls int) (tree *evidence.Tree, drop func())

func proofRows() []row {
	rows := []row{proofRow("a folder", folderOfCalls)}
	if server := os.Getenv("TOOLGATE_BENCH_POSTGRES"); server != "" {
		rows = append(rows, proofRow("PostgreSQL", func(calls int) (*evidence.Tree, func()) { return databaseOfCalls(server, calls) }))
	}
	return rows
}

func proofRow(place string, makeLog logMaker) row {
	return row{name: "A call's proof, in a log of 1,000,000 in " + place, against: "in a log of 10,000", atMost: 2, measure: func() timing {
		largeCalls, smallCalls := sized(1_000_000), sized(10_000)
		large, dropLarge := makeLog(largeCalls)
		defer dropLarge()
		small, dropSmall := makeLog(smallCalls)
		defer dropSmall()
		longest := 0
		t := compare(proveAnyCall(large, largeCalls, &longest), proveAnyCall(small, smallCalls, &longest))
		expect(longest < maxProofBytes, "a proof's size")
		t.note = fmt.Sprintf("%d bytes", longest)
		return t
	}}
}

// proveAnyCall finds another call by its id each time, from all over the log.
func proveAnyCall(tree *evidence.Tree, calls int, longest *int) func() {
	const stride = 7919
	opts := evidence.CheckpointOptions{Signer: sign.GenerateKey()}
	must(tree.Checkpoint(ctx, opts))
	next := 0
	return func() {
		next = (next + stride) % calls
		id := strconv.Itoa(next)
		proof := must(tree.Prove(ctx, id, opts))
		expect(proof.Call.CallID == id, "a proof")
		*longest = max(*longest, len(proof.File))
	}
}

// sampleCall returns a call as a Guard records it.
func sampleCall() session.Call {
	dir := must(os.MkdirTemp("", "toolgate-bench-"))
	defer os.RemoveAll(dir)
	g := guardOf(policyOf(10), toolgate.Options{Dir: dir})
	do(g)()
	check(g.Close())
	var sample session.Call
	for call, err := range evidence.RecordedCalls(dir, pack.Options{}) {
		sample = *must(call, err)
	}
	return sample
}

// recordCopies records one call under many ids, which spares a signature for each.
func recordCopies(recorder evidence.Recorder, calls, callers int) {
	sample := sampleCall()
	var running sync.WaitGroup
	for caller := range callers {
		running.Go(func() {
			for n := caller; n < calls; n += callers {
				call := sample
				call.CallID = strconv.Itoa(n)
				must(recorder.RecordCall(ctx, &call))
			}
		})
	}
	running.Wait()
}

func folderOfCalls(calls int) (*evidence.Tree, func()) {
	dir := must(os.MkdirTemp("", "toolgate-bench-"))
	log := must(session.OpenLog(dir, session.LogOptions{NoSync: true}))
	recordCopies(log, calls, 1)
	check(log.Close())
	return evidence.FolderTree(dir), func() { check(os.RemoveAll(dir)) }
}

func databaseOfCalls(server string, calls int) (*evidence.Tree, func()) {
	address, _, dropSchema := scratchSchema(server)
	db := must(postgres.Open(ctx, address, postgres.Options{}))
	recordCopies(db, calls, 256)
	return db.Tree(), func() {
		check(db.Close())
		dropSchema()
	}
}
