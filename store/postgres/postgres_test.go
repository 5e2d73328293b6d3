package postgres_test

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"

	_ "github.com/jackc/pgx/v5/stdlib"

	"github.com/toolgate/toolgate/internal/testkit/pgtest"
	"github.com/toolgate/toolgate/internal/testkit/storetest"
	"github.com/toolgate/toolgate/store"
	"github.com/toolgate/toolgate/store/postgres"
)

func TestMain(m *testing.M) {
	storetest.Worker(postgres.Open)
	m.Run()
}

// A fixture shares one cluster among tests.
type fixture struct {
	storetest.Backend
	cluster *pgtest.Cluster
}

func start(t testing.TB) fixture {
	cluster := pgtest.Start(t)
	return fixture{storetest.Backend{Open: postgres.Open, Fresh: cluster.FreshURL, Driver: "pgx"}, cluster}
}

func BenchmarkStore(b *testing.B) { start(b).Benchmark(b) }

func TestStore(t *testing.T) {
	f := start(t)
	f.Run(t)
	t.Run("other keys do not wait", f.otherKeys)
	t.Run("strict server defaults", f.strictDefaults)
	t.Run("refusals", f.refusals)
	t.Run("role that cannot create", f.plainRole)
	t.Run("schema of the role's name", f.ownSchema)
	t.Run("silent failover", f.silentFailover)
	t.Run("dropped tables", f.droppedTables)
	t.Run("published database", f.published)
	t.Run("query modes of poolers", f.queryModes)
	t.Run("no standby", f.noStandby)
	t.Run("version 1 sample", f.sample)
	t.Run("version 1 locks", f.locks)
	t.Run("lost confirmation", f.lostConfirmation)
	t.Run("silent server", f.silentServer)
	t.Run("down at open", f.downAtOpen)
	t.Run("crash under load", f.crashUnderLoad)
}

func (f fixture) otherKeys(t *testing.T) {
	s, apart := f.Open.Must(t, f.Fresh(t), store.Options{}), f.Open.Must(t, f.Fresh(t), store.Options{})
	storetest.Check(t, s.Update(t.Context(), []string{"held"}, func(*store.Tx) error {
		return errors.Join(storetest.Increment(t.Context(), s, "free"), storetest.Increment(t.Context(), apart, "held"))
	}))
}

func (f fixture) strictDefaults(t *testing.T) {
	s := f.Open.Must(t, f.Fresh(t)+"&default_transaction_isolation=serializable", store.Options{})
	const calls = 20
	errs := make(chan error, calls)
	for range calls {
		go func() { errs <- storetest.Increment(t.Context(), s, "k") }()
	}
	for range calls {
		storetest.Check(t, <-errs)
	}
	if n := storetest.Count(t, s, "k"); n != calls {
		t.Errorf("counted %d of %d", n, calls)
	}
}

func (f fixture) refusals(t *testing.T) {
	for url, cause := range map[string]string{
		"postgres://toolgate:hunter2@" + f.cluster.Addr() + "/postgres":               "password authentication failed",
		"postgres://" + f.cluster.Addr() + "/postgres?user=toolgate&password=hunter2": "password authentication failed",
		strings.Replace(f.cluster.URL(), "/postgres?", "/absent?", 1):                 `"absent" does not exist`,
		f.cluster.URL() + "&statement_timeout=abc":                                    "statement_timeout",
		f.cluster.URL() + "&shared_buffers=1000":                                      "shared_buffers",
		strings.Split(f.cluster.URL(), "?")[0] + "?sslmode=verify-full":               "refused TLS",
		f.cluster.URL() + "&keepalives=1":                                             "keepalives",
		f.cluster.URL() + "&search_path=absent":                                       "no schema",
	} {
		_, err := postgres.Open(t.Context(), url, store.Options{Timeout: patience})
		if text := fmt.Sprintf("%v %#v", err, err); !strings.Contains(text, cause) || strings.Contains(text, "hunter2") {
			t.Errorf("got %v, want %q and no password", err, cause)
		}
	}
}

func (f fixture) plainRole(t *testing.T) {
	f.Open.Must(t, f.cluster.URL(), store.Options{})
	_, err := f.Raw(t, f.cluster.URL()).Exec(`CREATE ROLE app LOGIN PASSWORD 'p@ss/w?rd';
		GRANT SELECT ON toolgate_format TO app; GRANT SELECT, INSERT, UPDATE, DELETE ON toolgate_entries TO app`)
	storetest.Check(t, err)
	s := f.Open.Must(t, "postgresql://app:p%40ss%2Fw%3Frd@"+f.cluster.Addr()+"/postgres", store.Options{})
	storetest.Check(t, storetest.Increment(t.Context(), s, "k"))
}

func (f fixture) ownSchema(t *testing.T) {
	storetest.Check(t, storetest.Increment(t.Context(), f.Open.Must(t, f.cluster.URL(), store.Options{}), "stop"))
	admin := f.Raw(t, f.cluster.URL())
	_, err := admin.Exec(`CREATE ROLE tenant LOGIN PASSWORD 'p'; CREATE SCHEMA AUTHORIZATION tenant;
		GRANT SELECT ON toolgate_format, toolgate_entries TO tenant`)
	storetest.Check(t, err)
	url := "postgres://tenant:p@" + f.cluster.Addr() + "/postgres"
	if _, err := postgres.Open(t.Context(), url, store.Options{Timeout: patience}); err == nil || !strings.Contains(err.Error(), "INSERT, UPDATE, DELETE") {
		t.Errorf("with too few rights: %v", err)
	}
	_, err = admin.Exec(`GRANT INSERT, UPDATE, DELETE ON toolgate_entries TO tenant`)
	storetest.Check(t, err)
	if n := storetest.Count(t, f.Open.Must(t, url, store.Options{}), "stop"); n != 1 {
		t.Errorf("the entry is forgotten: %d", n)
	}
}

func (f fixture) droppedTables(t *testing.T) {
	url := f.Fresh(t)
	s := f.Open.Must(t, url, store.Options{})
	storetest.Check(t, storetest.Increment(t.Context(), s, "k"))
	_, err := f.Raw(t, url).Exec(`DROP TABLE toolgate_entries, toolgate_format`)
	storetest.Check(t, err)
	if err := storetest.Increment(t.Context(), s, "k"); !errors.Is(err, store.ErrUnavailable) {
		t.Errorf("without tables: %v", err)
	}
	storetest.Check(t, storetest.Increment(t.Context(), s, "k"))
}

func (f fixture) sample(t *testing.T) {
	url := f.Fresh(t)
	dump, err := os.ReadFile("testdata/v1/store.sql")
	storetest.Check(t, err)
	_, err = f.Raw(t, url).Exec(string(dump))
	storetest.Check(t, err)
	storetest.CheckSample(t, f.Open.Must(t, url, storetest.SampleOptions()))
}

// Replicas of different releases exclude each other only if they name locks alike.
func (f fixture) locks(t *testing.T) {
	url := f.Fresh(t)
	var held string
	storetest.Check(t, f.Open.Must(t, url, store.Options{}).Update(t.Context(), []string{"123456789"}, func(*store.Tx) error {
		return f.Raw(t, url).QueryRow(`SELECT string_agg(to_hex(objid::bigint) || ' ' || mode, ', ' ORDER BY objid) FROM pg_locks
			WHERE locktype = 'advisory' AND classid = 'toolgate_entries'::regclass AND objsubid = 2`).Scan(&held)
	}))
	if want := "0 ShareLock, cbf43927 ExclusiveLock"; held != want { // CRC-32's check value, made odd
		t.Errorf("holds %q, want %q", held, want)
	}
}

// A table that logical replication publishes can be updated only if it has a key.
func (f fixture) published(t *testing.T) {
	url := f.Fresh(t)
	db := f.Raw(t, url)
	_, err := db.Exec(`CREATE PUBLICATION everything FOR ALL TABLES`)
	storetest.Check(t, err)
	defer func() {
		_, err := db.Exec(`DROP PUBLICATION everything`)
		storetest.Check(t, err)
	}()
	storetest.Check(t, storetest.Increment(t.Context(), f.Open.Must(t, url, store.Options{}), "k"))
}

// These modes prepare no named statement, and so learn no parameter's type from the server.
func (f fixture) queryModes(t *testing.T) {
	for _, mode := range []string{"exec", "cache_describe", "simple_protocol"} {
		const key = "k\x00\xff'\\"
		s := f.Open.Must(t, f.Fresh(t)+"&default_query_exec_mode="+mode, store.Options{})
		storetest.Check(t, storetest.Increment(t.Context(), s, key))
		storetest.Check(t, s.Update(t.Context(), nil, func(tx *store.Tx) error {
			tx.Put("empty", nil, time.Hour)
			tx.Delete("absent")
			return nil
		}))
		all, err := s.List(t.Context(), store.Query{Limit: 5})
		if err != nil || len(all) != 2 || all[0].TTL <= 0 || all[1].Key != key || storetest.Count(t, s, key) != 1 {
			t.Errorf("%s: %+v, %v", mode, all, err)
		}
	}
}

// A session that cannot write stands in for a standby, whose reads may be stale.
func (f fixture) noStandby(t *testing.T) {
	url := f.Fresh(t)
	f.Open.Must(t, url, store.Options{})
	for _, wanted := range []string{"any", "read-only", "prefer-standby"} {
		s := f.Open.Must(t, url+"&default_transaction_read_only=on&target_session_attrs="+wanted, store.Options{})
		if _, _, err := s.Get(t.Context(), "k"); !errors.Is(err, store.ErrUnavailable) {
			t.Errorf("%s: %v", wanted, err)
		}
	}
}

func TestAnUntrustedCertificateFailsOpen(t *testing.T) {
	server := httptest.NewUnstartedServer(nil)
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.TLS = &tls.Config{NextProtos: []string{"postgresql"}}
	server.StartTLS()
	defer server.Close()
	url := "postgres://u@" + server.Listener.Addr().String() + "/db?sslmode=verify-full&sslnegotiation=direct"
	if _, err := postgres.Open(t.Context(), url, store.Options{Timeout: patience}); err == nil || !strings.Contains(err.Error(), "certificate") {
		t.Errorf("got %v", err)
	}
}

func TestBadURLsHideThePassword(t *testing.T) {
	// Should one of them parse, this context keeps it from being dialled.
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for url, cause := range map[string]string{
		"host=127.0.0.1 password=hunter2":                      "must start with",
		"postgres://u:12/hunter2@127.0.0.1/db":                 "ambiguous",
		"postgres://u:a@hunter2@127.0.0.1/db":                  "ambiguous",
		"postgres://127.0.0.1?password=a@hunter2":              "ambiguous",
		"postgres://u:hunter2%zz@127.0.0.1/db":                 "percent-encode",
		"postgres://127.0.0.1/db?password=a&hunter2":           "percent-encode",
		"postgres://u:hunter2/db":                              "invalid port",
		"postgres://u:hunter2@127.0.0.1/db?sslmode=perhaps":    "sslmode is invalid",
		"postgres://u:hunter2@127.0.0.1/db?pool_max_conns=few": "pool_max_conns",
	} {
		_, err := postgres.Open(ctx, url, store.Options{})
		if !errors.Is(err, store.ErrInvalid) || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v, want %q and no password", url, err, cause)
		}
	}
}

func ExampleOpen() {
	// A password's special characters must be percent-encoded: this one needs %2F.
	_, err := postgres.Open(context.Background(), "postgres://app:se/cret@localhost/agents", store.Options{})
	fmt.Println(errors.Is(err, store.ErrInvalid))
	// Output: true
}
