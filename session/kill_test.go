package session

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate/runpack"
)

const writerEnv = "TOOLGATE_TEST_WRITER_DIR"

func TestMain(m *testing.M) {
	if dir := os.Getenv(writerEnv); dir != "" {
		writeUntilKilled(dir)
	}
	os.Exit(m.Run())
}

// writeUntilKilled does all that a writer does, and prints what was acknowledged.
func writeUntilKilled(dir string) {
	log := must(OpenLog(dir, LogOptions{SegmentBytes: 24 << 10}))
	j := must(Start(filepath.Join(dir, "j.jsonl"), "s", "r", Options{LockTimeout: time.Minute}))
	loop := func(name string, step func(id string)) {
		for n := 0; ; n++ {
			step(fmt.Sprintf("%d-%s-%d", os.Getpid(), name, n))
		}
	}
	for _, name := range []string{"a", "b"} {
		go loop(name, func(id string) {
			number := must(log.Append(newCall(id)))
			fmt.Println("call", number, id)
			must(0, log.Finish(NewResult(number, Succeeded, nil, time.Now())))
			fmt.Println("result", number, id)
		})
		go loop(name, func(id string) { fmt.Println("event", must(j.Append(Event{IntentID: id})).Sequence, id) })
	}
	go loop("cp", func(id string) {
		if _, err := j.Checkpoint(filepath.Join(dir, id+".zip"), CheckpointOptions{}); !errors.Is(err, ErrNoEvents) {
			must(0, err)
		}
		must(j.Compact(CompactOptions{}))
	})
	_, _ = io.Copy(io.Discard, os.Stdin) // ends if the test dies first
	os.Exit(1)
}

// killWriter returns what a writer acknowledged before it was killed.
func killWriter(dir string, after time.Duration) (acks []string, err error) {
	var stderr bytes.Buffer
	cmd := exec.Command(os.Args[0])
	cmd.Env, cmd.Stderr = append(os.Environ(), writerEnv+"="+dir), &stderr
	must(cmd.StdinPipe())
	lines := bufio.NewScanner(must(cmd.StdoutPipe()))
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	for lines.Scan() {
		if acks = append(acks, lines.Text()); len(acks) == 1 {
			time.AfterFunc(after, func() { _ = cmd.Process.Kill() })
		}
	}
	if _ = cmd.Wait(); stderr.Len() > 0 || acks == nil {
		return nil, fmt.Errorf("the writer failed by itself: %s", &stderr)
	}
	return acks, nil
}

// stored returns, in the form of acknowledgements, all that a folder holds.
func stored(t *testing.T, dir string) map[string]bool {
	found := map[string]bool{}
	note := func(kind string, n int64, id string) {
		found[strings.Join([]string{kind, strconv.FormatInt(n, 10), id}, " ")] = true
	}
	calls, err := readLog(dir)
	check(t, err)
	for _, c := range calls {
		if note("call", c.Number, c.Trace.CorrelationID); c.Result != nil {
			note("result", c.Number, c.Trace.CorrelationID)
		}
	}
	_, err = scanFile(filepath.Join(dir, "j.jsonl"), func(r *record, _ []byte) error {
		if r.Event != nil {
			note("event", r.Event.Sequence, r.Event.IntentID)
		}
		return nil
	})
	check(t, err)
	if _, err := VerifyChain(filepath.Join(dir, "session_chain.json"), VerifyOptions{}); !errors.Is(err, fs.ErrNotExist) {
		check(t, err)
	}
	report, err := VerifyChain(filepath.Join(dir, "j_chain.json"), VerifyOptions{})
	if errors.Is(err, fs.ErrNotExist) {
		return found
	}
	check(t, err)
	var sequence int64
	for _, path := range report.Runpacks {
		run := must(runpack.OpenFile(path, runpack.Options{}))
		for in, err := range run.Intents() {
			check(t, err)
			sequence++
			note("event", sequence, in.IntentID)
		}
		check(t, run.Close())
	}
	return found
}

// Two writers share each folder, so one goes on over what the other left: 200 kills in all.
func TestKilledWritersLoseNothing(t *testing.T) {
	for lane := range uint64(20) {
		t.Run(strconv.FormatUint(lane, 10), func(t *testing.T) {
			t.Parallel()
			dir, random := t.TempDir(), rand.New(rand.NewPCG(lane, 1))
			var acks []string
			for range 5 {
				type outcome struct {
					acks []string
					err  error
				}
				outcomes := make(chan outcome, 2)
				for range cap(outcomes) {
					after := time.Duration(random.Int64N(int64(25 * time.Millisecond)))
					go func() {
						acks, err := killWriter(dir, after)
						outcomes <- outcome{acks, err}
					}()
				}
				a, b := <-outcomes, <-outcomes
				check(t, errors.Join(a.err, b.err))
				acks = append(append(acks, a.acks...), b.acks...)
				found := stored(t, dir)
				for _, ack := range acks {
					if !found[ack] {
						t.Fatalf("%q was acknowledged, and is gone", ack)
					}
				}
			}
		})
	}
}
