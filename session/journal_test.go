package session

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/relationship"
	"github.com/toolgate/toolgate/runpack"
	"github.com/toolgate/toolgate/sign"
)

// journalOf returns a journal with n blocked events.
func journalOf(t testing.TB, n int) *Journal {
	j := must(Start(filepath.Join(t.TempDir(), "j.jsonl"), "s", "r", Options{NoSync: true}))
	j.fill(n)
	return j
}

func (j *Journal) fill(n int) {
	var wg sync.WaitGroup
	for w := range min(n, 100) {
		wg.Go(func() {
			for i := w; i < n; i += 100 {
				must(j.Append(Event{ToolName: "pay", Verdict: gate.Block}))
			}
		})
	}
	wg.Wait()
}

func (j *Journal) beside(name string) string { return filepath.Join(filepath.Dir(j.path), name) }
func (j *Journal) again() *Journal           { return must(Open(j.path, j.opts)) }

func TestHandlesOfOneJournalNeverFork(t *testing.T) {
	j := journalOf(t, 0)
	j.opts.LockTimeout = time.Minute
	handles := []*Journal{j, j.again()}
	if link := j.beside("link.jsonl"); os.Symlink(j.path, link) == nil {
		handles = append(handles, must(Open(link, j.opts)))
	}
	var wg sync.WaitGroup
	for _, h := range handles {
		wg.Go(func() {
			for range 20 {
				h.fill(3)
			}
		})
	}
	wg.Wait()
	if s := must(j.again().Status()); s.LastSequence != int64(60*len(handles)) || s != must(j.Status()) {
		t.Errorf("got %+v", s)
	}
}

func TestEventNamesItsActor(t *testing.T) {
	e := must(journalOf(t, 0).Append(Event{ToolName: " pay ", Verdict: "ALLOW", AgentChain: []relationship.AgentLink{
		{Identity: "ann", Role: "requester"}, {Identity: "zed", Role: "Delegate"}, {Identity: "bot", Role: "delegate"}, {Identity: "x", Role: "owner"},
	}}))
	want := []relationship.Edge{edge(ref(relationship.Agent, "zed"), relationship.Calls, ref(relationship.Tool, "pay"))}
	if r := e.Relationship; e.Verdict != gate.Allow || !slices.Equal(r.Edges, want) || len(r.AgentChain) != 3 || r.PolicyRef != nil {
		t.Errorf("got %+v", r)
	}
}

func TestJournalRecoversFromEveryCutOfItsLastLine(t *testing.T) {
	j := journalOf(t, 2)
	whole := must(os.ReadFile(j.path))
	for size := len(whole) - 1; whole[size-1] != '\n'; size -= 1 + min((len(whole)-size)/3, size-2-bytes.LastIndexByte(whole[:size], '\n')) {
		check(t, os.WriteFile(j.path, whole[:size], 0o600))
		warned, keeps := false, size == len(whole)-1
		e := must(must(Open(j.path, Options{NoSync: true, Warn: func(string) { warned = true }})).Append(Event{}))
		if (e.Sequence == 3) != keeps || warned == keeps || must(j.again().Status()).EventCount != e.Sequence {
			t.Fatalf("cut to %d of %d: sequence %d, warned %t", size, len(whole), e.Sequence, warned)
		}
	}
}

func TestJournalAsEditorsSaveIt(t *testing.T) {
	j := journalOf(t, 2)
	for name, text := range testkit.AsSaved(must(os.ReadFile(j.path))) {
		check(t, os.WriteFile(j.path, text, 0o600))
		e, err := j.again().Append(Event{})
		if bytes.IndexByte(text, 0) >= 0 {
			if !errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), "UTF-16") {
				t.Errorf("%s: %v", name, err)
			}
		} else if err != nil || e.Sequence != 3 || must(j.again().Status()).EventCount != 3 {
			t.Errorf("%s: sequence %d, %v", name, e.Sequence, err)
		}
	}
}

func TestFailedAppendLeavesTheJournalAsItWas(t *testing.T) {
	j, d := journalOf(t, 2), new(faultyDisk)
	j.wrap, j.opts.NoSync = d.wrap, false
	before := must(os.ReadFile(j.path))
	for _, want := range []error{syscall.ENOSPC, syscall.EIO} {
		d.full.Store(errors.Is(want, syscall.ENOSPC))
		d.noSync.Store(errors.Is(want, syscall.EIO))
		_, err := j.Append(Event{})
		_, checkpointErr := j.Checkpoint(j.beside("1.zip"), CheckpointOptions{})
		if !errors.Is(err, want) || !errors.Is(checkpointErr, want) || !bytes.Equal(before, must(os.ReadFile(j.path))) {
			t.Fatal(err, checkpointErr)
		}
	}
	d.noSync.Store(false)
	must(j.Append(Event{}))
	if c := must(j.Checkpoint(j.beside("1.zip"), CheckpointOptions{})); c.Index != 1 || c.SequenceEnd != 3 {
		t.Errorf("got %+v", c)
	}
	must(VerifyChain(j.ChainPath(), VerifyOptions{}))
}

func TestLockFiles(t *testing.T) {
	note := func(age time.Duration, mark string) string {
		return fmt.Sprintf(`{"created_at":%q%s}`, time.Now().Add(-age).Format(time.RFC3339), mark)
	}
	for content, held := range map[string]bool{note(0, ""): true, "": true, note(time.Hour, ""): false, note(0, `,"os_lock":true`): false} {
		j := journalOf(t, 0)
		j.opts.LockTimeout = 20 * time.Millisecond
		check(t, os.WriteFile(j.path+".lock", []byte(content), 0o600))
		if _, err := j.Append(Event{}); errors.Is(err, ErrLocked) != held || !held && err != nil {
			t.Errorf("with %q: %v", content, err)
		}
	}
	j := journalOf(t, 0)
	release := must(lockJournal(j.file, &j.opts))
	if _, err := must(Open(j.path, Options{LockTimeout: 20 * time.Millisecond, StaleAfter: 1})).Append(Event{}); !errors.Is(err, ErrLocked) {
		t.Errorf("a live lock was broken: %v", err)
	}
	release()
	must(j.Append(Event{}))
}

func TestCheckpointTakesWhatFitsARunpack(t *testing.T) {
	j, opts := journalOf(t, 40), CheckpointOptions{Limits: runpack.Limits{MaxTotalBytes: 20 << 10}}
	for n := 0; ; n++ {
		c, err := j.Checkpoint(j.beside(fmt.Sprint(n, ".zip")), opts)
		if errors.Is(err, ErrNoEvents) {
			if n < 2 {
				t.Fatalf("%d checkpoints", n)
			}
			break
		}
		check(t, err)
		if n == 0 && must(j.Compact(CompactOptions{})).EventsAfter != 40-c.SequenceEnd {
			t.Error("compaction dropped events that await a checkpoint")
		}
	}
	must(VerifyChain(j.ChainPath(), VerifyOptions{Options: runpack.Options{Limits: opts.Limits}}))
}

func TestCheckpointSpoilsNoEarlierFile(t *testing.T) {
	j := journalOf(t, 1)
	must(j.Checkpoint(j.beside("1.zip"), CheckpointOptions{}))
	j.fill(1)
	for _, out := range []string{j.beside("1.zip"), j.path, j.ChainPath(), filepath.Join(t.TempDir(), "1.zip")} {
		if _, err := j.Checkpoint(out, CheckpointOptions{}); err == nil {
			t.Errorf("wrote %s", out)
		}
	}
	must(VerifyChain(j.ChainPath(), VerifyOptions{}))
}

func TestInterruptedCheckpointIsFinished(t *testing.T) {
	j := journalOf(t, 1)
	must(j.Checkpoint(j.beside("1.zip"), CheckpointOptions{}))
	old := must(os.ReadFile(j.ChainPath()))
	j.fill(1)
	head := must(j.Checkpoint(j.beside("2.zip"), CheckpointOptions{})).Digest
	check(t, os.Rename(j.ChainPath(), behindMark(j.ChainPath())))
	check(t, os.WriteFile(j.ChainPath(), old, 0o600))
	must(VerifyChain(j.ChainPath(), VerifyOptions{Head: head}))
	if j.again().fill(1); must(LoadChain(j.ChainPath())).Head() != head {
		t.Error("the chain file is still behind")
	}
	check(t, os.WriteFile(j.ChainPath(), old, 0o600))
	if _, err := VerifyChain(j.ChainPath(), VerifyOptions{}); !errors.Is(err, sign.ErrVerification) {
		t.Errorf("a shortened chain: %v", err)
	}
}

func TestEditedEventStopsVerificationAndCompaction(t *testing.T) {
	for old, edited := range map[string]string{`"block"`: `"allow"`, `"tool_name":"pay"`: `"tool_name":"see"`, `"sequence":1,`: `"sequence":1,"intent_id":"x",`} {
		j := journalOf(t, 2)
		must(j.Checkpoint(j.beside("1.zip"), CheckpointOptions{}))
		edit(t, j.path, func(b []byte) []byte { return bytes.Replace(b, []byte(old), []byte(edited), 1) })
		_, err := VerifyChain(j.ChainPath(), VerifyOptions{})
		if _, compactErr := j.again().Compact(CompactOptions{}); !errors.Is(err, sign.ErrVerification) || !errors.Is(compactErr, sign.ErrVerification) {
			t.Errorf("%s: %v, %v", edited, err, compactErr)
		}
	}
}

func FuzzJournal(f *testing.F) {
	j := journalOf(f, 2)
	must(j.Checkpoint(j.beside("1.zip"), CheckpointOptions{}))
	f.Add(must(os.ReadFile(j.path)))
	f.Add(must(os.ReadFile(j.ChainPath())))
	f.Fuzz(func(t *testing.T, data []byte) {
		if c, err := parseChain(data); err == nil && DiffChains(c, c).Changed() {
			t.Fatal("a chain differs from itself")
		}
		path := filepath.Join(t.TempDir(), "j.jsonl")
		check(t, os.WriteFile(path, data, 0o600))
		j := must(Open(path, Options{NoSync: true}))
		if e, err := j.Append(Event{}); err == nil && must(j.again().Status()).LastSequence != e.Sequence {
			t.Fatal("an acknowledged event is gone")
		}
	})
}
