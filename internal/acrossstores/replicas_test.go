package acrossstores

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/internal/testkit/pgtest"
	"github.com/toolgate/toolgate/store"
	"github.com/toolgate/toolgate/store/storeurl"
)

const (
	replicaStoreVar = "TOOLGATE_TEST_REPLICA_STORE"
	replicaPolicy   = "rules: [{name: metered, effect: allow, match: {tool_names: [metered]}, rate_limit: {requests: 100}}]"
)

// TestReplica is one of the processes of raceReplicas. It prints a line for each
// tool that runs. Its clock stands still, so that all calls fall in one window.
func TestReplica(t *testing.T) {
	url := os.Getenv(replicaStoreVar)
	if url == "" {
		return
	}
	s, err := storeurl.Open(t.Context(), url, store.Options{Timeout: time.Minute})
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	r := stateRig(t, toolgate.Options{Store: s, Now: func() time.Time { return time.Unix(2e9, 0) }})
	if err := r.SetPolicy(policyOf(t, replicaPolicy)); err != nil {
		t.Fatal(err)
	}
	token := tokenFor(t, r.try("ask", "")) // the clock stands still, so every replica mints the same token
	fmt.Println("ready")
	_, _ = io.Copy(io.Discard, os.Stdin)
	race(14, func() {
		for range 24 {
			for _, tool := range []string{"metered", "ask"} {
				if d := r.try(tool, "", token); d.Verdict == "allow" {
					fmt.Println("ran", tool)
				} else if errors.Is(d.Fault, store.ErrUnavailable) {
					time.Sleep(50 * time.Millisecond)
				}
			}
		}
	})
}

// raceReplicas lets three processes make 1,008 limited calls, and as many with
// one token. midway runs once, when some have been admitted.
func raceReplicas(t *testing.T, url string, midway func()) (metered, approved int) {
	t.Helper()
	lines, gates := make(chan string, 4096), []io.Closer{}
	for range 3 {
		cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^TestReplica$")
		cmd.Env = append(os.Environ(), replicaStoreVar+"="+url)
		var log bytes.Buffer
		stdin, _ := cmd.StdinPipe()
		stdout, _ := cmd.StdoutPipe()
		if err := cmd.Start(); err != nil {
			t.Fatal(err)
		}
		gates = append(gates, stdin)
		go func() {
			for scanner := bufio.NewScanner(io.TeeReader(stdout, &log)); scanner.Scan(); {
				lines <- scanner.Text()
			}
			if err := cmd.Wait(); err != nil {
				lines <- fmt.Sprintf("failed: %v\n%s", err, &log)
			}
			lines <- "ended"
		}()
	}
	for ready, ended := 0, 0; ended < 3; {
		switch line := <-lines; {
		case line == "ready":
			if ready++; ready == 3 {
				for _, gate := range gates {
					_ = gate.Close()
				}
			}
		case line == "ran metered":
			if metered++; metered == 20 {
				midway()
			}
		case line == "ran ask":
			approved++
		case line == "ended":
			ended++
		case strings.HasPrefix(line, "failed"):
			t.Fatal(line)
		}
	}
	return metered, approved
}

func TestReplicasShareSQLite(t *testing.T) {
	if metered, approved := raceReplicas(t, "sqlite:"+filepath.Join(t.TempDir(), "state.db"), func() {}); metered != 100 || approved != 1 {
		t.Errorf("%d limited calls and %d approved ones ran, want 100 and 1", metered, approved)
	}
}

func TestReplicasSharePostgreSQL(t *testing.T) {
	cluster := pgtest.Start(t)
	if metered, approved := raceReplicas(t, cluster.FreshURL(t), func() {}); metered != 100 || approved != 1 {
		t.Errorf("%d limited calls and %d approved ones ran, want 100 and 1", metered, approved)
	}
	if metered, approved := raceReplicas(t, cluster.FreshURL(t), cluster.Restart); metered < 20 || metered > 100 || approved > 1 {
		t.Errorf("across a restart, %d limited calls and %d approved ones ran, want at most 100 and 1", metered, approved)
	}
}
