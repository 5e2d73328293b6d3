package evidence_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
)

func search(path string, q evidence.Query) ([]evidence.Entry, error) {
	var entries []evidence.Entry
	for entry, err := range (evidence.Files{Path: path}).Search(context.Background(), q) {
		if err != nil {
			return entries, err
		}
		entries = append(entries, entry)
	}
	return entries, nil
}

// found lists the matches as "id:status".
func found(t *testing.T, path string, q evidence.Query) string {
	t.Helper()
	entries, err := search(path, q)
	if err != nil {
		t.Fatal(err)
	}
	var words []string
	for _, entry := range entries {
		words = append(words, entry.ID+":"+string(entry.Status))
	}
	return strings.Join(words, " ")
}

var searchStart = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

func minute(n int) time.Time { return searchStart.Add(time.Duration(n) * time.Minute) }

func TestSearchFiltersAFolderAndItsSealAlike(t *testing.T) {
	var minutes atomic.Int64
	clock := func() time.Time { return minute(int(minutes.Load())) }
	r := startRecording(t, toolgate.Options{SegmentBytes: 4096, Now: clock})
	for i, c := range []struct {
		tool, identity, session string
		failure                 error
	}{
		{"read", "kim", "s1", nil},
		{"drop", "kim", "s1", nil},
		{"read", "kimberly", "s2", errors.New("no such file")},
		{"Drop", `zoë "z"`, "s2", nil},
		{"read", "kim", "kimberly", nil},
	} {
		minutes.Store(int64(i))
		call := toolgate.Call{Tool: c.tool, Args: readCall(i).Args}
		_, _ = r.Do(t.Context(), call, returning(`{}`, c.failure),
			toolgate.WithCallID(fmt.Sprint("c", i)), toolgate.WithIdentity(c.identity), toolgate.WithSession(c.session))
	}
	r.seal(evidence.SealOptions{})

	for _, c := range []struct {
		query evidence.Query
		want  string
	}{
		{evidence.Query{}, "c4:ok c3:refused c2:error c1:refused c0:ok"},
		{evidence.Query{Limit: 2}, "c4:ok c3:refused"},
		{evidence.Query{ID: "c2"}, "c2:error"},
		{evidence.Query{Identity: "kim"}, "c4:ok c1:refused c0:ok"},
		{evidence.Query{Identity: "kimberly"}, "c2:error"},
		{evidence.Query{Identity: `zoë "z"`}, "c3:refused"},
		{evidence.Query{Session: "s2"}, "c3:refused c2:error"},
		{evidence.Query{Server: "s2"}, ""},
		{evidence.Query{Tool: "DROP"}, "c3:refused c1:refused"},
		{evidence.Query{Identity: "kim", Verdict: gate.Block, Limit: 1}, "c1:refused"},
		{evidence.Query{Since: minute(1), Until: minute(3)}, "c2:error c1:refused"},
		{evidence.Query{Since: minute(5)}, ""},
	} {
		for _, path := range []string{r.dir, r.pack} {
			if got := found(t, path, c.query); got != c.want {
				t.Errorf("%+v in %s found %q, want %q", c.query, filepath.Base(path), got, c.want)
			}
		}
	}
	for _, bad := range []evidence.Query{{Verdict: "denied"}, {Limit: -1}} {
		if _, err := search(r.dir, bad); err == nil {
			t.Errorf("%+v was accepted", bad)
		}
	}
}

func TestSearchListsAParkedCallOnce(t *testing.T) {
	policy, err := gate.ParsePolicy([]byte("default_verdict: require_approval"))
	if err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	g, err := toolgate.New(policy, toolgate.Options{Dir: dir, Signer: sign.GenerateKey(), PauseForApproval: true})
	if err != nil {
		t.Fatal(err)
	}
	defer g.Close()
	arrive := func() { _, _ = g.Do(t.Context(), readCall(0), returning(`{}`, nil)) }
	arrive()
	arrive()
	parked, err := g.Inbox().Pending(t.Context())
	if err != nil || len(parked) != 1 {
		t.Fatal(parked, err)
	}
	id := parked[0].ID
	if got := found(t, dir, evidence.Query{Verdict: gate.RequireApproval}); got != id+":refused" {
		t.Errorf("while it waits: %q", got)
	}

	if _, err := g.Inbox().Resolve(t.Context(), id, toolgate.Answer{State: toolgate.ApprovalGranted, By: "lee"}); err != nil {
		t.Fatal(err)
	}
	arrive()
	entries, err := search(dir, evidence.Query{})
	if err != nil || len(entries) != 1 || entries[0].ID != id || entries[0].Status != session.StatusOK {
		t.Fatalf("once it has run: %+v, %v", entries, err)
	}
	if !slices.Equal(entries[0].ApprovedBy, []string{"lee"}) {
		t.Errorf("approved by %q", entries[0].ApprovedBy)
	}
	if got := found(t, dir, evidence.Query{Verdict: gate.RequireApproval}); got != "" {
		t.Errorf("it is still listed as waiting: %q", got)
	}
}

func TestSearchNeverHidesAnArrivalThatMayHaveRun(t *testing.T) {
	r := startRecording(t, toolgate.Options{})
	ctx := t.Context()
	refusal := toolgate.WithRefusal("host_said_no", "")
	do := func(id string, opts ...toolgate.CallOption) {
		_, _ = r.Do(ctx, readCall(0), returning(`{}`, nil), append(opts, toolgate.WithCallID(id))...)
	}
	decide := func(id string) { _, _ = r.DecideCall(ctx, readCall(0), toolgate.WithCallID(id)) }

	do("ran-twice")
	do("ran-twice")
	do("ran-then-refused")
	do("ran-then-refused", refusal)
	decide("decided-twice")
	decide("decided-twice")
	decide("decided-then-refused")
	do("decided-then-refused", refusal)
	do("borrowed", refusal)
	do("borrowed", toolgate.WithIdentity("another"))

	for id, want := range map[string]string{
		"ran-twice":            "ok ok",
		"ran-then-refused":     "refused ok",
		"decided-twice":        "unknown",
		"decided-then-refused": "refused unknown",
		"borrowed":             "ok refused",
	} {
		got := strings.ReplaceAll(found(t, r.dir, evidence.Query{ID: id}), id+":", "")
		if got != want {
			t.Errorf("%s: %q, want %q", id, got, want)
		}
	}
}

func TestSearchReadsWhatTheForwardReaderDoes(t *testing.T) {
	r := startRecording(t, toolgate.Options{SegmentBytes: 8192, NoSync: true})
	var open []*toolgate.Permit
	for i := range 40 {
		permit, err := r.Begin(t.Context(), readCall(i))
		if err != nil {
			t.Fatal(err)
		}
		open = append(open, permit)
		r.reads(1)
	}
	for i, permit := range open[1:] { // in later segments than their calls; the first never ends
		if _, err := permit.End(t.Context(), fmt.Append(nil, i), nil); err != nil {
			t.Fatal(err)
		}
	}
	stored, err := filepath.Glob("testdata/*/*.zip")
	if err != nil || len(stored) == 0 {
		t.Fatal("no stored seal", err)
	}
	for _, path := range append(stored, r.dir) {
		want, err := recorded(path, pack.Options{})
		if err != nil {
			t.Fatal(err)
		}
		entries, err := search(path, evidence.Query{})
		if err != nil {
			t.Fatal(err)
		}
		for _, entry := range entries {
			if !reflect.DeepEqual(entry.Call, want[entry.Call.Number-want[0].Number]) {
				t.Errorf("%s: call %d differs", path, entry.Call.Number)
			}
		}
		if len(entries) == 0 || path == r.dir && len(entries) != len(want) {
			t.Errorf("%s: found %d of %d calls", path, len(entries), len(want))
		}
	}
}

func TestSearchReadsOnlyAsFarBackAsItMustAndChecksThat(t *testing.T) {
	r := startRecording(t, toolgate.Options{SegmentBytes: 4096, NoSync: true})
	r.reads(12)
	other := startRecording(t, toolgate.Options{SegmentBytes: 4096, NoSync: true})
	other.reads(12)
	first := filepath.Join("calls", "00000001.jsonl")
	original, err := os.ReadFile(filepath.Join(r.dir, first))
	if err != nil {
		t.Fatal(err)
	}
	foreign, err := os.ReadFile(filepath.Join(other.dir, first))
	if err != nil {
		t.Fatal(err)
	}
	for name, content := range map[string][]byte{
		"changed":       bytes.Replace(original, []byte(`"status":"ok"`), []byte(`"status":"no"`), 1),
		"another log's": foreign,
	} {
		if err := os.WriteFile(filepath.Join(r.dir, first), content, 0o600); err != nil {
			t.Fatal(err)
		}
		if entries, err := search(r.dir, evidence.Query{Limit: 1}); len(entries) != 1 || err != nil {
			t.Errorf("%s: the newest call: %v", name, err)
		}
		_, err := search(r.dir, evidence.Query{Identity: "nobody"})
		if !errors.Is(err, sign.ErrVerification) || !strings.Contains(err.Error(), "00000001.jsonl") {
			t.Errorf("%s: a search of everything: %v", name, err)
		}
	}
}
