package postgres

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/internal/testkit/pgtest"
	"github.com/toolgate/toolgate/session"
)

func eventually(t *testing.T, holds func() bool) {
	t.Helper()
	deadline := time.Now().Add(patience)
	for !holds() {
		if time.Now().After(deadline) {
			t.Fatal("it never came to that")
		}
		time.Sleep(5 * time.Millisecond)
	}
}

func TestOutages(t *testing.T) {
	cluster := pgtest.Start(t)
	for name, test := range map[string]func(*testing.T, *pgtest.Cluster){
		"a restart refuses no call":           restartRefusesNoCall,
		"a Guard starts while it is down":     guardStartsWhileItIsDown,
		"an ending outlasts it":               endingOutlastsAnOutage,
		"Close tells of lost endings":         closeTellsOfLostEndings,
		"a lost answer records the call once": lostAnswerRecordsOnce,
		"a silent server refuses in time":     silentServerRefusesInTime,
		"a repeat waits for the standby":      repeatWaitsForTheStandby,
	} {
		t.Run(name, func(t *testing.T) { test(t, cluster) })
	}
}

func wantRefused(t *testing.T, guard *toolgate.Guard) {
	t.Helper()
	_, err := guard.Do(t.Context(), callOf("read"), func(context.Context, json.RawMessage) (json.RawMessage, error) {
		t.Error("the tool ran")
		return nil, nil
	}, toolgate.WithSession("refused"))
	if !errors.Is(err, evidence.ErrUnavailable) || errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v", err)
	}
}

func restartRefusesNoCall(t *testing.T, cluster *pgtest.Cluster) {
	db := openDB(t, cluster.FreshURL(t)+"&synchronous_commit=off")
	guard := newGuard(t, db, toolgate.Options{})
	check(t, do(t.Context(), guard, "read"))
	cluster.Restart()
	check(t, do(t.Context(), guard, "read"))
	wantCalls(t, db, 2)
}

func guardStartsWhileItIsDown(t *testing.T, cluster *pgtest.Cluster) {
	url := cluster.FreshURL(t)
	cluster.Stop()
	db := openDB(t, url)
	guard := newGuard(t, db, toolgate.Options{})
	wantRefused(t, guard)
	cluster.Resume()
	check(t, do(t.Context(), guard, "read"))
	wantCalls(t, db, 1)
	if text, err := db.Policy(t.Context(), guard.Policy().Digest()); string(text) != testPolicy {
		t.Errorf("the policy is %q: %v", text, err)
	}
}

// crashDuringTool makes a call whose tool stops the server.
func crashDuringTool(t *testing.T, cluster *pgtest.Cluster, db *DB) {
	t.Helper()
	result, err := newGuard(t, db, toolgate.Options{}).Do(t.Context(), callOf("read"), func(context.Context, json.RawMessage) (json.RawMessage, error) {
		cluster.Stop()
		return json.RawMessage(`"done"`), nil
	})
	if err != nil || string(result) != `"done"` {
		t.Errorf("the caller got %s, %v", result, err)
	}
}

func endingOutlastsAnOutage(t *testing.T, cluster *pgtest.Cluster) {
	url := cluster.FreshURL(t)
	crashDuringTool(t, cluster, openDB(t, url))
	cluster.Resume()
	reader := openDB(t, url)
	eventually(t, func() bool { return wantCalls(t, reader, 1)[0].Status() == session.StatusOK })
}

func closeTellsOfLostEndings(t *testing.T, cluster *pgtest.Cluster) {
	db := openDB(t, cluster.FreshURL(t))
	crashDuringTool(t, cluster, db)
	defer cluster.Resume()
	if err := db.Close(); !errors.Is(err, evidence.ErrUnavailable) || !strings.Contains(err.Error(), "results of 1 calls") {
		t.Errorf("got %v", err)
	}
}

// A relay stands between a DB and the cluster, and loses the server's answers.
type relay struct {
	cut    atomic.Bool // hang up in place of the answer to the next commit
	silent atomic.Bool // from the next commit on, drop them and stay connected
	muted  atomic.Bool
}

// startRelay returns url by way of a relay.
func startRelay(t *testing.T, cluster *pgtest.Cluster, url string) (string, *relay) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	r := new(relay)
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go r.serve(client, cluster.Addr())
		}
	}()
	return strings.Replace(url, cluster.Addr(), listener.Addr().String(), 1), r
}

func (r *relay) serve(client net.Conn, addr string) {
	defer client.Close()
	server, err := net.Dial("tcp", addr)
	if err != nil {
		return
	}
	defer server.Close()
	go func() {
		_, _ = io.Copy(server, client)
		_ = server.Close()
	}()
	for buf := make([]byte, 64<<10); ; {
		n, err := server.Read(buf)
		committed := bytes.Contains(buf[:n], []byte("COMMIT"))
		if err != nil || committed && r.cut.Swap(false) {
			return
		}
		if committed && r.silent.Swap(false) {
			r.muted.Store(true)
		}
		if !r.muted.Load() {
			_, _ = client.Write(buf[:n])
		}
	}
}

func lostAnswerRecordsOnce(t *testing.T, cluster *pgtest.Cluster) {
	url, relay := startRelay(t, cluster, cluster.FreshURL(t))
	db := openDB(t, url)
	guard := newGuard(t, db, toolgate.Options{})
	relay.cut.Store(true)
	check(t, do(t.Context(), guard, "read"))
	if relay.cut.Load() || wantCalls(t, db, 1)[0].Status() != session.StatusOK {
		t.Error("the answer was not lost, or the ending was")
	}
}

func silentServerRefusesInTime(t *testing.T, cluster *pgtest.Cluster) {
	direct := cluster.FreshURL(t)
	reader := openDB(t, direct)
	url, relay := startRelay(t, cluster, direct)
	db, err := Open(t.Context(), url+"&connect_timeout=2", Options{Timeout: 500 * time.Millisecond})
	check(t, err)
	defer db.Close()
	guard := newGuard(t, db, toolgate.Options{})
	eventually(t, func() bool { return do(t.Context(), guard, "read") == nil })

	relay.silent.Store(true)
	wantRefused(t, guard)
	eventually(t, func() bool { // on a slow machine, the commit may not have been sent in time
		wantRefused(t, guard)
		return relay.muted.Load()
	})
	relay.muted.Store(false)
	eventually(t, func() bool { return do(t.Context(), guard, "read") == nil })

	skipped := 0
	for c, err := range reader.Calls(t.Context()) {
		check(t, err)
		if c.Session == "refused" && c.Status() != session.StatusSkipped {
			t.Errorf("a call that never ran is %s", c.Status())
		}
		if c.Session == "refused" {
			skipped++
		}
	}
	if skipped == 0 {
		t.Error("the commit whose answer was lost is not on record")
	}
}

// A commit whose wait for a standby is cut short stays on the primary, where a repeat finds it.
func repeatWaitsForTheStandby(t *testing.T, cluster *pgtest.Cluster) {
	url := cluster.FreshURL(t)
	openDB(t, url) // makes the tables
	execute(t, connect(t, url), `ALTER SYSTEM SET synchronous_standby_names = 'absent'`)
	cluster.Restart()
	db := openDB(t, url)
	guard := newGuard(t, db, toolgate.Options{})
	admin := connect(t, url)
	waiveStandby := func() {
		execute(t, admin, `ALTER SYSTEM RESET synchronous_standby_names`)
		execute(t, admin, `SELECT pg_reload_conf()`)
	}
	defer waiveStandby()
	eventually(t, func() bool { // the checkpointer, once it runs, makes the setting count
		return countRows(t, admin, `pg_stat_activity WHERE wait_event = 'CheckpointerMain'`) == 1
	})

	outcome := make(chan error, 1)
	go func() {
		_, err := guard.Begin(t.Context(), callOf("read"))
		outcome <- err
	}()
	const waiting = `pg_stat_activity WHERE wait_event = 'SyncRep'`
	eventually(t, func() bool { return countRows(t, admin, waiting) == 1 })
	var first int
	check(t, admin.QueryRow(t.Context(), `SELECT pid FROM `+waiting).Scan(&first))
	execute(t, admin, fmt.Sprintf(`SELECT pg_terminate_backend(%d)`, first))
	eventually(t, func() bool {
		return len(outcome) > 0 || countRows(t, admin, fmt.Sprint(waiting, " AND pid <> ", first)) == 1
	})
	if len(outcome) > 0 {
		t.Fatalf("no standby has the call, and its caller was told: %v", <-outcome)
	}

	waiveStandby()
	check(t, <-outcome)
	wantCalls(t, db, 1)
	if n := countRows(t, admin, `toolgate_policies`); n != 1 {
		t.Errorf("%d policies are kept", n)
	}
}
