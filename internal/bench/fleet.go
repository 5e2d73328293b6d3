package main

import (
	"crypto/rand"
	"net/url"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence/postgres"
)

const fleetCallers = 64

func fleetRows() []row {
	server := os.Getenv("TOOLGATE_BENCH_POSTGRES")
	if server == "" {
		return nil
	}
	return []row{{
		name: "`Guard.Do`, durable in PostgreSQL, 64 callers", against: "64 callers who each commit one bare `INSERT` of the same bytes", atLeast: 1,
		measure: func() timing { return doInPostgres(server) },
	}}
}

// scratchSchema returns the URL of a new schema, a connection to it, and what removes both.
func scratchSchema(server string) (address string, conn *pgx.Conn, drop func()) {
	schema := "bench_" + strings.ToLower(rand.Text())
	parsed := must(url.Parse(server))
	parameters := parsed.Query()
	parameters.Set("search_path", schema)
	parsed.RawQuery = parameters.Encode()
	conn = must(pgx.Connect(ctx, parsed.String()))
	must(conn.Exec(ctx, "CREATE SCHEMA "+schema))
	return parsed.String(), conn, func() {
		must(conn.Exec(ctx, "DROP SCHEMA "+schema+" CASCADE"))
		check(conn.Close(ctx))
	}
}

// doInPostgres commits each call's decision and then its ending. The other side has
// a connection for each caller, and puts both records in one row of a table with no index.
func doInPostgres(server string) timing {
	address, conn, drop := scratchSchema(server)
	defer drop()
	db := must(postgres.Open(ctx, address, postgres.Options{}))
	defer db.Close()
	g := guardOf(policyOf(10), toolgate.Options{Recorder: db})
	defer g.Close()
	call := do(g)
	call()

	var records string
	check(conn.QueryRow(ctx, `SELECT string_agg(record, '') FROM toolgate_records`).Scan(&records))
	must(conn.Exec(ctx, `CREATE TABLE bare (record text) WITH (toast_tuple_target = 8160)`))
	var conns []*pgx.Conn
	for range fleetCallers {
		own := must(pgx.Connect(ctx, address))
		defer own.Close(ctx)
		conns = append(conns, own)
	}
	insert := func(caller int) { must(conns[caller].Exec(ctx, `INSERT INTO bare VALUES ($1)`, records)) }

	rounds, callsEach := sized(7), sized(200)
	var ours, other []time.Duration
	for range rounds {
		ours = append(ours, timeCallers(callsEach, func(int) { call() }))
		other = append(other, timeCallers(callsEach, insert))
	}
	var recorded int
	check(conn.QueryRow(ctx, `SELECT count(*) FROM toolgate_records`).Scan(&recorded))
	expect(recorded == 2*(1+rounds*fleetCallers*callsEach), "the database")
	return timing{ours: median(ours), other: median(other)}
}

// timeCallers returns the time for each operation while all callers are at work.
func timeCallers(each int, op func(caller int)) time.Duration {
	var callers sync.WaitGroup
	start := time.Now()
	for caller := range fleetCallers {
		callers.Go(func() {
			for range each {
				op(caller)
			}
		})
	}
	callers.Wait()
	return time.Since(start) / time.Duration(fleetCallers*each)
}
