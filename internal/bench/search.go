package main

import (
	"fmt"
	"os"
	"sync"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/evidence/postgres"
	"github.com/toolgate/toolgate/gate"
)

func searchRows() []row {
	server := os.Getenv("TOOLGATE_BENCH_POSTGRES")
	if server == "" {
		return nil
	}
	return []row{{
		name: "One identity's newest 100 blocked calls, among 1,000,000 in PostgreSQL", against: "among 10,000", atMost: 2,
		measure: func() timing {
			large, dropLarge := filledDatabase(server, sized(100))
			defer dropLarge()
			small, dropSmall := filledDatabase(server, 1)
			defer dropSmall()
			return compare(newestBlocked(large), newestBlocked(small))
		},
	}}
}

func newestBlocked(db *postgres.DB) func() {
	query := evidence.Query{Identity: "user-0", Verdict: gate.Block, Limit: sized(100)}
	return func() {
		found := 0
		for _, err := range db.Search(ctx, query) {
			check(err)
			found++
		}
		expect(found == query.Limit, "a search")
	}
}

// copyRecords multiplies the rows. Half of the copies go to other identities at the
// same times, and half to the same identities on earlier days.
const copyRecords = `INSERT INTO toolgate_records (number, at, is_result, writer, event_id, call_id, tool, identity, session, server, verdict, record)
	SELECT number, at - (n % 2) * n * interval '1 day', is_result, writer || n, event_id || n, call_id || n, tool,
		CASE WHEN n % 2 = 1 THEN identity ELSE identity || '/' || n END, session, server, verdict, record
	FROM toolgate_records, generate_series(1, $1::integer) n`

// filledDatabase returns a new schema with that many times 10,000 calls.
func filledDatabase(server string, times int) (db *postgres.DB, drop func()) {
	address, conn, dropSchema := scratchSchema(server)
	recorder := must(postgres.Open(ctx, address, postgres.Options{}))
	recordUsers(recorder)
	check(recorder.Close())
	must(conn.Exec(ctx, copyRecords, times-1))
	must(conn.Exec(ctx, "VACUUM ANALYZE toolgate_records"))

	db = must(postgres.Open(ctx, address, postgres.Options{}))
	return db, func() {
		check(db.Close())
		dropSchema()
	}
}

// recordUsers records 500 calls of each of 20 identities. Every fourth is blocked.
func recordUsers(db *postgres.DB) {
	g := guardOf(must(gate.ParsePolicy([]byte("default_verdict: allow"))), toolgate.Options{Recorder: db})
	var users sync.WaitGroup
	for user := range 20 {
		identity := toolgate.WithIdentity(fmt.Sprint("user-", user))
		users.Go(func() {
			for n := range sized(500) {
				opts := []toolgate.CallOption{identity}
				if n%4 == 0 {
					opts = append(opts, toolgate.WithRefusal("not_today", ""))
				}
				_, err := g.Do(ctx, toolgate.Call{Tool: lastTool(10), Args: callArgs}, wrote, opts...)
				expect((err != nil) == (n%4 == 0), "a recorded call")
			}
		})
	}
	users.Wait()
	check(g.Close())
}
