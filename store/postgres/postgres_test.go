package postgres_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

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
	t.Run("dropped tables", f.droppedTables)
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
