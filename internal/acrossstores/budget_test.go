package acrossstores

import (
	"bufio"
	"fmt"
	"io"
	"math/big"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/ledger"
	"github.com/toolgate/toolgate/internal/testkit/pgtest"
	"github.com/toolgate/toolgate/store"
	"github.com/toolgate/toolgate/store/storeurl"
)

const (
	spenderStoreVar = "TOOLGATE_TEST_SPENDER_STORE"
	// Half of the calls may ask, so that both ways of not fitting race.
	spenderPolicy = `
budgets: {cash: {max: 50.05, otherwise: %s}}
rules: [{name: pay, effect: allow, spend: [{budget: cash, amount: /amount}]}]`
)

// spend makes 336 calls at once, and reports each amount that is admitted.
func spend(t *testing.T, s store.Store, admitted func(amount string)) {
	t.Helper()
	rigs := []*rig{
		newRig(t, fmt.Sprintf(spenderPolicy, gate.Block), toolgate.Options{Store: s}),
		newRig(t, fmt.Sprintf(spenderPolicy, gate.RequireApproval), toolgate.Options{Store: s}),
	}
	var callers atomic.Int64
	race(8, func() {
		r := rigs[callers.Add(1)%2]
		for i := range 42 {
			amount := []string{"0.10", "0.20", "0.07"}[i%3]
			d := r.try("pay", `{"amount":`+amount+`}`)
			if d.Verdict == gate.Allow {
				admitted(amount)
			} else if !d.Outcome.Has(gate.ReasonBudgetExceeded) {
				t.Errorf("refused with %v", d)
			}
		}
	})
}

func openStore(t *testing.T, url string) store.Store {
	t.Helper()
	s, err := storeurl.Open(t.Context(), url, store.Options{Timeout: time.Minute})
	noError(t, err)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

// TestSpender is one of the processes of raceSpenders.
func TestSpender(t *testing.T) {
	url := os.Getenv(spenderStoreVar)
	if url == "" {
		return
	}
	s := openStore(t, url)
	fmt.Println("ready")
	_, _ = io.Copy(io.Discard, os.Stdin)
	spend(t, s, func(amount string) { fmt.Println("paid", amount) })
}

// raceSpenders lets three processes make 1,008 calls, and returns the amounts that were admitted.
func raceSpenders(t *testing.T, url string) (amounts []string) {
	t.Helper()
	type spender struct {
		*exec.Cmd
		start io.Closer
		lines *bufio.Reader
	}
	var spenders []spender
	for range 3 {
		cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^TestSpender$")
		cmd.Env = append(os.Environ(), spenderStoreVar+"="+url)
		stdin, err := cmd.StdinPipe()
		noError(t, err)
		stdout, err := cmd.StdoutPipe()
		noError(t, err)
		noError(t, cmd.Start())
		lines := bufio.NewReader(stdout)
		if first, _ := lines.ReadString('\n'); first != "ready\n" {
			t.Fatalf("a process began with %q", first)
		}
		spenders = append(spenders, spender{cmd, stdin, lines})
	}
	for _, s := range spenders {
		noError(t, s.start.Close())
	}
	for _, s := range spenders {
		output, _ := io.ReadAll(s.lines)
		if err := s.Wait(); err != nil {
			t.Fatalf("%v\n%s", err, output)
		}
		for line := range strings.Lines(string(output)) {
			if amount, paid := strings.CutPrefix(strings.TrimSpace(line), "paid "); paid {
				amounts = append(amounts, amount)
			}
		}
	}
	return amounts
}

func wantBudgetUsedUp(t *testing.T, s store.Store, amounts []string) {
	t.Helper()
	left := big.NewRat(5005, 100)
	for _, amount := range amounts {
		paid, _ := new(big.Rat).SetString(amount)
		left.Sub(left, paid)
	}
	if smallest := big.NewRat(7, 100); left.Sign() < 0 || left.Cmp(smallest) >= 0 {
		t.Errorf("%d calls leave %s of the budget", len(amounts), left.FloatString(2))
	}
	sums, err := ledger.Ledger{Store: s}.Sums(t.Context(), time.Now())
	if err != nil || len(sums) != 1 {
		t.Fatal(sums, err)
	}
	if stored, _ := new(big.Rat).SetString(string(sums[0].Left())); stored.Cmp(left) != 0 {
		t.Errorf("the store has %s left, and the callers %s", sums[0].Left(), left.FloatString(2))
	}
}

func TestCallersShareABudgetInMemory(t *testing.T) {
	s := openStore(t, "memory:")
	var mu sync.Mutex
	var amounts []string
	race(3, func() {
		spend(t, s, func(amount string) {
			mu.Lock()
			defer mu.Unlock()
			amounts = append(amounts, amount)
		})
	})
	wantBudgetUsedUp(t, s, amounts)
}

func TestProcessesShareABudgetOnSQLite(t *testing.T) {
	url := "sqlite:" + filepath.Join(t.TempDir(), "state.db")
	wantBudgetUsedUp(t, openStore(t, url), raceSpenders(t, url))
}

func TestProcessesShareABudgetOnPostgreSQL(t *testing.T) {
	url := pgtest.Start(t).FreshURL(t)
	wantBudgetUsedUp(t, openStore(t, url), raceSpenders(t, url))
}
