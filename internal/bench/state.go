package main

import (
	"bytes"
	"os"
	"path/filepath"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/store"
	"github.com/toolgate/toolgate/store/storeurl"
)

// stateRows give the cost of a call under a rate limit. The row for PostgreSQL
// needs the URL of a scratch database in TOOLGATE_BENCH_POSTGRES.
func stateRows() []row {
	limited := func(name string, url func(dir string) string) row {
		return row{name: "`Guard.Do` under a limit, " + name, against: "the same with no limit", measure: func() timing {
			dir := must(os.MkdirTemp("", "toolgate-bench-"))
			defer os.RemoveAll(dir)
			s := must(storeurl.Open(ctx, url(dir), store.Options{}))
			defer s.Close()
			text := bytes.ReplaceAll(policyText(10), []byte("effect: allow"), []byte("effect: allow, rate_limit: {requests: 1000000000}"))
			return compare(do(guardOf(must(gate.ParsePolicy(text)), toolgate.Options{Store: s})), do(guardOf(policyOf(10), toolgate.Options{Store: s})))
		}}
	}
	rows := []row{
		limited("memory", func(string) string { return "memory:" }),
		limited("SQLite", func(dir string) string { return "sqlite:" + filepath.Join(dir, "state.db") }),
	}
	if url := os.Getenv("TOOLGATE_BENCH_POSTGRES"); url != "" {
		rows = append(rows, limited("PostgreSQL", func(string) string { return url }))
	}
	return rows
}
