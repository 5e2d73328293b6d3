package postgres

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/testkit/pgtest"
	"github.com/toolgate/toolgate/sign"
)

func listed(t *testing.T, calls evidence.Searcher, q evidence.Query) []string {
	t.Helper()
	var lines []string
	for e, err := range calls.Search(t.Context(), q) {
		check(t, err)
		lines = append(lines, fmt.Sprint(e.ID, e.At, e.Tool, e.Identity, e.Session, e.Verdict, e.Status))
	}
	return lines
}

func TestSearchFindsWhatItDoesInAFolder(t *testing.T) {
	url := pgtest.Start(t).FreshURL(t)
	db := openDB(t, url)
	folder := evidence.Files{Path: t.TempDir()}

	// Three calls share each microsecond, which is all that the table keeps.
	start := time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
	timeOf := func(n int) time.Time { return start.Add(time.Duration(n) * 333) }
	var made atomic.Int64
	clock := func() time.Time { return timeOf(int(made.Load())) }
	inDatabase := newGuard(t, db, toolgate.Options{Now: clock})
	inFolder, err := toolgate.New(inDatabase.Policy(), toolgate.Options{Now: clock, Signer: testKey, Dir: folder.Path, NoSync: true})
	check(t, err)
	defer inFolder.Close()

	random := rand.New(rand.NewPCG(1, 2))
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	identities := []string{"kim", "o'neil; --", strings.Repeat("long", 100)}
	const calls = maxPage + 100
	for n := range calls {
		made.Store(int64(n))
		opts := []toolgate.CallOption{toolgate.WithIdentity(pick(identities...)), toolgate.WithSession(pick("", "s"))}
		opts = append(opts, toolgate.WithCallID(fmt.Sprint("c", n/40+random.IntN(2))))
		if random.IntN(3) == 0 {
			opts = append(opts, toolgate.WithRefusal("not_yet", ""))
		}
		tool := pick("read", "read", "drop")
		_ = do(t.Context(), inDatabase, tool, opts...)
		_ = do(t.Context(), inFolder, tool, opts...)
	}
	check(t, inDatabase.Close())
	check(t, db.Close()) // which waits for the last endings
	db = openDB(t, url)

	queries := []evidence.Query{{}, {Server: "none"}}
	for range 150 {
		q := evidence.Query{
			ID:       pick("", "", "", "c3"),
			Identity: pick(append(identities, "", "", "")...),
			Session:  pick("", "", "s"),
			Tool:     pick("", "", "READ"),
			Verdict:  gate.Verdict(pick("", "allow", "block")),
			Limit:    random.IntN(2) * random.IntN(9),
		}
		if random.IntN(2) == 0 {
			q.Until = timeOf(random.IntN(calls))
		}
		if random.IntN(4) == 0 {
			q.Since = timeOf(random.IntN(calls))
		}
		queries = append(queries, q)
	}
	total := 0
	for _, q := range queries {
		got, want := listed(t, db, q), listed(t, folder, q)
		total += len(want)
		if !slices.Equal(got, want) {
			t.Fatalf("%+v: the database gives %d calls and the folder %d", q, len(got), len(want))
		}
	}
	if total < calls {
		t.Errorf("the searches found only %d calls", total)
	}

	execute(t, connect(t, url), `UPDATE toolgate_records SET record = '{"call":' WHERE id = 1`)
	var last error
	for _, err := range db.Search(t.Context(), evidence.Query{}) {
		last = err
	}
	if !errors.Is(last, sign.ErrVerification) || !strings.Contains(last.Error(), "row 1 ") {
		t.Errorf("a damaged row: %v", last)
	}
}
