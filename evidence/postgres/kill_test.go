package postgres

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/internal/testkit/pgtest"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
)

const replicaEnv = "TOOLGATE_TEST_REPLICA_URL"

func TestMain(m *testing.M) {
	if url := os.Getenv(replicaEnv); url != "" {
		log.Fatal(callUntilKilled(url))
	}
	os.Exit(m.Run())
}

// callUntilKilled is a replica. Each tool prints its call's session as it starts.
func callUntilKilled(url string) error {
	ctx := context.Background()
	db, err := Open(ctx, url, Options{})
	if err != nil {
		return err
	}
	policy, err := gate.ParsePolicy([]byte(testPolicy))
	if err != nil {
		return err
	}
	key, _ := testkit.Key(1)
	guard, err := toolgate.New(policy, toolgate.Options{Signer: key, Recorder: db})
	if err != nil {
		return err
	}
	for caller := range 4 {
		go func() {
			for n := 0; ; n++ {
				name := fmt.Sprintf("%s-%d-%d", db.ID(), caller, n)
				_, _ = guard.Do(ctx, callOf("read"), func(context.Context, json.RawMessage) (json.RawMessage, error) {
					_, err := fmt.Println(name)
					return nil, err
				}, toolgate.WithSession(name))
				time.Sleep(rand.N(30 * time.Millisecond))
			}
		}()
	}
	_, _ = io.Copy(io.Discard, os.Stdin)
	return errors.New("the test has ended")
}

// A replica is a process, and what its tools have printed.
type replica struct {
	cmd     *exec.Cmd
	count   atomic.Int64
	started []string
	reading sync.WaitGroup
}

func startReplica(t *testing.T, url string) *replica {
	r := &replica{cmd: exec.Command(os.Args[0])}
	r.cmd.Env = append(os.Environ(), replicaEnv+"="+url)
	r.cmd.Stderr = os.Stderr
	_, err := r.cmd.StdinPipe()
	check(t, err)
	output, err := r.cmd.StdoutPipe()
	check(t, err)
	check(t, r.cmd.Start())
	t.Cleanup(func() { _ = r.cmd.Process.Kill() })
	r.reading.Go(func() {
		for lines := bufio.NewScanner(output); lines.Scan(); {
			r.started = append(r.started, lines.Text())
			r.count.Add(1)
		}
	})
	return r
}

// kill returns the tools that had started.
func (r *replica) kill() []string {
	_ = r.cmd.Process.Kill()
	r.reading.Wait()
	_ = r.cmd.Wait()
	return r.started
}

func TestEveryToolThatStartedHasItsRecord(t *testing.T) {
	kills := 8
	if os.Getenv("TOOLGATE_LONG") != "" {
		kills = 200
	}
	cluster := pgtest.Start(t)
	// The machine outlives each crash, so syncing would only make the restarts slow.
	execute(t, connect(t, cluster.URL()), `ALTER SYSTEM SET fsync = off`)
	url := cluster.FreshURL(t) + "&synchronous_commit=off" // which a Guard overrides
	replicas := []*replica{startReplica(t, url), startReplica(t, url), startReplica(t, url)}
	key, public := testkit.Key(1)

	// Seals are made meanwhile, so the numbering meets the crashes too.
	db := openDB(t, url)
	var seals []string
	var last *evidence.Seal
	seal := func() (err error) {
		path := filepath.Join(t.TempDir(), "seal.zip")
		next, err := evidence.SealFrom(t.Context(), db, path, key, evidence.SealOptions{After: last})
		if err == nil {
			last = next
			seals = append(seals, path)
		}
		return err
	}

	var started []string
	random := rand.New(rand.NewPCG(19, 1))
	for kill := range kills {
		for _, r := range replicas { // each has healed, and is at work
			before := r.count.Load()
			eventually(t, func() bool { return r.count.Load() > before })
		}
		var sealing sync.WaitGroup
		if kill%8 == 3 {
			sealing.Go(func() {
				if err := seal(); err != nil && !errors.Is(err, evidence.ErrUnavailable) {
					t.Error(err)
				}
			})
		}
		time.Sleep(time.Duration(random.IntN(30)) * time.Millisecond)
		if victim := kill % 4; victim < len(replicas) {
			started = append(started, replicas[victim].kill()...)
			replicas[victim] = startReplica(t, url)
		} else {
			cluster.Restart()
		}
		sealing.Wait()
		if kill%20 == 4 {
			check(t, seal())
		}
	}
	for _, r := range replicas {
		started = append(started, r.kill()...)
	}
	check(t, seal())

	_, err := evidence.VerifySeries(t.Context(), seals, pack.Options{Keys: sign.KeySet{public}})
	check(t, err)
	statuses := sealedStatuses(t, seals)
	for _, name := range started {
		if status := statuses[name]; status != session.StatusOK && status != session.StatusUnknown {
			t.Errorf("the tool of %s started, and its status is %q", name, status)
		}
	}
	t.Logf("%d kills, %d tools started, %d calls in %d seals", kills, len(started), len(statuses), len(seals))
}

// sealedStatuses returns the status of each call by its session, and demands that no two share one.
func sealedStatuses(t *testing.T, seals []string) map[string]session.CallStatus {
	statuses := map[string]session.CallStatus{}
	for _, path := range seals {
		for c, err := range evidence.RecordedCalls(path, pack.Options{}) {
			check(t, err)
			if statuses[c.Session] != "" {
				t.Errorf("%s is recorded twice", c.Session)
			}
			statuses[c.Session] = c.Status()
		}
	}
	return statuses
}
