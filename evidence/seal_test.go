package evidence_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/relationship"
	"github.com/toolgate/toolgate/runpack"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
)

func TestSealHoldsEveryKindOfCall(t *testing.T) {
	r, ctx := startRecording(t, toolgate.Options{}), t.Context()
	_, _ = r.Do(ctx, readCall(1), returning(`{"b": 9007199254740993, "a": 1.0}`, nil))
	_, _ = r.Do(ctx, readCall(2), returning("plain \xff text", errors.New("secret failure")))
	_, _ = r.Do(ctx, toolgate.Call{Tool: "write"}, returning("", nil))
	_, _ = r.DecideCall(ctx, readCall(4))
	cancelled, cancel := context.WithCancel(ctx)
	defer cancel()
	_, _ = r.Do(cancelled, readCall(5), returning("", nil), toolgate.OnDecision(func(*toolgate.Decision) { cancel() }))
	var sealed *evidence.Seal
	_, _ = r.Do(ctx, readCall(6), func(context.Context, json.RawMessage) (json.RawMessage, error) {
		sealed = r.seal(evidence.SealOptions{})
		return nil, nil
	})

	verified, err := evidence.VerifySeal(ctx, r.pack, r.trust)
	if err != nil || verified.Span != sealed.Span || verified.Calls != 6 || verified.Unfinished != 1 {
		t.Fatalf("sealed %+v, verified %+v, %v", sealed, verified, err)
	}
	calls, err := recorded(r.pack, r.trust)
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, c := range calls {
		line := fmt.Sprint(c.Number, " ", c.Trace.Verdict, c.MatchedRules, c.Runs)
		if c.Result != nil {
			line += " " + string(c.Result.Status)
		}
		got = append(got, line)
	}
	want := []string{"1 allow[reads] true ok", "2 allow[reads] true error", "3 block[] false", "4 allow[reads] false", "5 allow[reads] true skipped", "6 allow[reads] true"}
	if !slices.Equal(got, want) || !slices.Contains(calls[0].ReasonCodes, "may_read") {
		t.Fatalf("got %q with %v", got, calls[0].ReasonCodes)
	}
	if calls[0].Result.Digest != canon.Sum([]byte(`{"a":1,"b":9007199254740993}`)) || calls[1].Result.Digest != canon.Sum([]byte("plain \xff text")) || !calls[1].Result.NotJSON {
		t.Errorf("digests: %+v, %+v", calls[0].Result, calls[1].Result)
	}
	if log, _ := os.ReadFile(filepath.Join(r.dir, "calls", "00000001.jsonl")); len(log) == 0 || bytes.Contains(log, []byte("secret")) {
		t.Error("the log is empty, or holds arguments or an error's text")
	}
	_, stranger := testkit.Key(2)
	if _, err := evidence.VerifySeal(ctx, r.pack, pack.Options{Keys: sign.KeySet{stranger}}); !errors.Is(err, sign.ErrVerification) {
		t.Errorf("with another key: %v", err)
	}
}

func TestLongLogIsSealedIntoLinkedPacks(t *testing.T) {
	r, ctx := startRecording(t, toolgate.Options{SegmentBytes: 16 << 10, NoSync: true}), t.Context()
	other := startRecording(t, toolgate.Options{Dir: r.dir, SegmentBytes: 16 << 10, NoSync: true})
	// The first call's result comes last, in another pack.
	_, _ = r.Do(ctx, readCall(0), func(context.Context, json.RawMessage) (json.RawMessage, error) {
		var wg sync.WaitGroup
		for _, writer := range []*recording{r, other, other} {
			wg.Go(func() { writer.reads(33) })
		}
		wg.Wait()
		return nil, nil
	})
	r.trust.Limits = runpack.Limits{MaxTotalBytes: 200 << 10}
	item := runpack.Event{Event: "spawned", Relationship: &relationship.Envelope{ParentRecordID: "lead"}}
	opts := evidence.SealOptions{Limits: r.trust.Limits, Timeline: []runpack.Event{item}, Attachments: []pack.Attachment{
		{Path: "notes.txt", Open: func() (io.ReadCloser, error) { return io.NopCloser(strings.NewReader("note")), nil }},
	}}
	packs := r.seal(opts).Packs
	if len(packs) < 3 {
		t.Fatalf("got %d packs", len(packs))
	}
	for _, p := range packs {
		if seal, err := evidence.VerifySeal(ctx, p.Path, r.trust); err != nil || seal.Calls != 100 || seal.Unfinished != 0 || !slices.Equal(seal.Packs, packs) {
			t.Fatalf("from %s: %+v, %v", p.Path, seal, err)
		}
	}
	calls, err := recorded(r.pack, r.trust)
	if err != nil || len(calls) != 100 || slices.ContainsFunc(calls, func(c *session.Call) bool { return c.Result == nil }) {
		t.Fatalf("%d calls, or one without its result: %v", len(calls), err)
	}
	last, err := pack.OpenFile(packs[len(packs)-1].Path, r.trust)
	if err != nil {
		t.Fatal(err)
	}
	var final runpack.Event
	for final, err = range last.Runpack.Timeline() {
		if err != nil {
			t.Fatal(err)
		}
	}
	if _, err := last.Entry("notes.txt"); err != nil || final.Relationship == nil || final.Relationship.ParentRecordID != "lead" {
		t.Errorf("the extras are not in the last pack: %+v, %v", final, err)
	}
	_ = last.Close()

	opts.RunID = "another"
	second, err := other.Seal(ctx, other.pack, opts)
	if err != nil {
		t.Fatal(err)
	}
	for name, spoil := range map[string]func(path string) error{
		"removed": os.Remove,
		"swapped": func(path string) error { return os.Rename(second.Packs[len(packs)-1].Path, path) },
	} {
		if err := spoil(packs[len(packs)-1].Path); err != nil {
			t.Fatal(err)
		}
		if _, err := evidence.VerifySeal(ctx, r.pack, r.trust); !errors.Is(err, sign.ErrVerification) {
			t.Errorf("last pack %s: %v", name, err)
		}
	}
}

func TestSealOfLaterSegmentsSaysWhereItStarts(t *testing.T) {
	r, ctx := startRecording(t, toolgate.Options{SegmentBytes: 1}), t.Context()
	r.reads(5)
	if err := errors.Join(r.Close(), os.Remove(filepath.Join(r.dir, "calls", "00000001.jsonl"))); err != nil {
		t.Fatal(err)
	}
	key, _ := testkit.Key(1)
	if seal, err := evidence.SealDir(ctx, r.dir, r.pack, key, evidence.SealOptions{}); err != nil || seal.CallsBefore != 1 || seal.Calls != 4 {
		t.Fatalf("with the first segment pruned: %+v, %v", seal, err)
	}
	if calls, err := recorded(r.dir, r.trust); err != nil || len(calls) != 4 || calls[0].Number != 2 {
		t.Fatalf("reading what is left: %d calls, %v", len(calls), err)
	}
	if _, err := evidence.SealDir(ctx, r.dir, r.pack, key, evidence.SealOptions{FromSegment: 1}); !errors.Is(err, os.ErrNotExist) {
		t.Fatalf("from the pruned segment: %v", err)
	}
	if err := errors.Join(os.Remove(r.pack), os.Rename(filepath.Join(r.dir, "calls", "00000003.jsonl"), r.pack)); err != nil {
		t.Fatal(err)
	}
	if _, err := recorded(r.dir, r.trust); !errors.Is(err, session.ErrDamaged) {
		t.Fatalf("with a hole: %v", err)
	}
	if err := os.Rename(r.pack, filepath.Join(r.dir, "calls", "00000003.jsonl")); err != nil {
		t.Fatal(err)
	}
	if _, err := evidence.SealDir(ctx, r.dir, r.pack, key, evidence.SealOptions{FromSegment: 3}); err != nil {
		t.Fatal(err)
	}
	if seal, err := evidence.VerifySeal(ctx, r.pack, r.trust); err != nil || seal.CallsBefore != 2 || seal.Calls != 3 {
		t.Fatalf("%+v, %v", seal, err)
	}
}

func TestEveryTraceNeedsATrustedKey(t *testing.T) {
	retired, retiredPublic := testkit.Key(2)
	r := startRecording(t, toolgate.Options{})
	startRecording(t, toolgate.Options{Dir: r.dir, Signer: retired}).reads(1)
	r.reads(1)
	if keys := r.seal(evidence.SealOptions{}).TraceKeys; len(keys) != 2 {
		t.Errorf("trace keys: %v", keys)
	}
	if _, err := evidence.VerifySeal(t.Context(), r.pack, r.trust); !errors.Is(err, sign.ErrUnknownKey) {
		t.Errorf("without the retired key: %v", err)
	}
	if _, err := evidence.VerifySeal(t.Context(), r.pack, pack.Options{Keys: append(r.trust.Keys, retiredPublic)}); err != nil {
		t.Error(err)
	}
}
