package pack_test

import (
	"bytes"
	"errors"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/contextspec"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/internal/testkit/ziptest"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/runpack"
	"github.com/toolgate/toolgate/sign"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// run returns a runpack whose one source had this content at this second.
func run(t testing.TB, content string, second int64) []byte {
	return ziptest.Bytes(t, must(runpack.Record(runpack.Input{
		Run:     runpack.Run{Header: runpack.Header{RunID: "run_1"}},
		Intents: []runpack.Intent{{IntentID: "a", ToolName: "pay", Args: []byte(`{}`)}},
		Results: []runpack.Result{{IntentID: "a", Status: runpack.StatusOK, Result: []byte(`{}`)}},
		Refs: runpack.Refs{Receipts: []contextspec.Record{{
			RefID: "r", SourceType: "web", SourceLocator: "x", RedactionMode: "hashes",
			QueryDigest: canon.Sum(nil), ContentDigest: canon.Sum([]byte(content)), RetrievedAt: time.Unix(second, 0),
		}}},
	}, runpack.RecordOptions{})))
}

func open(data []byte, opts pack.Options) (*pack.Pack, error) {
	return pack.Open(bytes.NewReader(data), int64(len(data)), opts)
}

func packed(t testing.TB, run []byte, opts pack.BuildOptions) []byte {
	return ziptest.Bytes(t, must(pack.BuildRun(must(open(run, pack.Options{})).Runpack, opts)))
}

func jobFolder(t *testing.T, files map[string][]byte) string {
	dir := filepath.Join(t.TempDir(), "job_1")
	if err := os.Mkdir(dir, 0o700); err != nil {
		t.Fatal(err)
	}
	for name, data := range files {
		if err := os.WriteFile(filepath.Join(dir, name), data, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

var (
	state  = []byte("{\n\"job_id\":\"job_1\",\"checkpoints\":[{\"checkpoint_id\":\"cp_0001\"}]}\n")
	events = []byte(`{"job_id":"job_1","type":"submitted"}` + "\n" + `{"job_id":"job_1","type":"paused","payload":{"n":1.0}}` + "\n")
)

func jobPack(t *testing.T, state, events []byte) []byte {
	job := must(pack.LoadJob(jobFolder(t, map[string][]byte{"state.json": state, "events.jsonl": events}), runpack.Limits{}))
	return ziptest.Bytes(t, must(pack.BuildJob(job, pack.BuildOptions{})))
}

func TestFlippingAnyByteFailsOrChangesNothing(t *testing.T) {
	key, public := testkit.Key(1)
	data := packed(t, run(t, "a", 1), pack.BuildOptions{Signer: key})
	want, refused := ziptest.Unzip(t, data), 0
	for i := range data {
		for _, mask := range []byte{0xFF, 1 << (i % 8)} {
			data[i] ^= mask
			if p, err := open(data, pack.Options{Keys: sign.KeySet{public}}); err != nil {
				refused++
			} else {
				got := ziptest.Files{pack.ManifestPath: string(must(io.ReadAll(must(p.Entry(pack.ManifestPath)))))}
				for _, c := range p.Manifest.Contents {
					got[c.Path] = string(must(io.ReadAll(must(p.Entry(c.Path)))))
				}
				if !maps.Equal(got, want) || !maps.Equal(ziptest.Unzip(t, data), want) {
					t.Fatalf("byte %d ^ %#x verifies with other contents", i, mask)
				}
			}
			data[i] ^= mask
		}
	}
	if _, err := open(data, pack.Options{Keys: sign.KeySet{public}}); err != nil || refused < len(data) {
		t.Errorf("refused %d flips of %d bytes; the pack itself: %v", refused, len(data), err)
	}
}

func TestPackDoesNotDependOnWhoZippedTheRunpack(t *testing.T) {
	source := run(t, "a", 1)
	if !bytes.Equal(packed(t, source, pack.BuildOptions{}), packed(t, ziptest.Unzip(t, source).Zip(t), pack.BuildOptions{})) {
		t.Error("the packs differ")
	}
}

func TestRehashedForgeriesAreRefused(t *testing.T) {
	source := run(t, "a", 1)
	good, job := ziptest.Unzip(t, packed(t, source, pack.BuildOptions{})), ziptest.Unzip(t, jobPack(t, state, events))
	for says, files := range map[string]ziptest.Files{
		"not a zip":                good.With(pack.RunpackPath, "text"),
		"its manifest_digest":      good.With(pack.RunpackPath, string(run(t, "b", 1))),
		`"run.json": hash`:         good.With(pack.RunpackPath, string(ziptest.Unzip(t, source).With("run.json", "{}").Zip(t))),
		"its intents_count":        good.Edit(t, pack.RunPayloadPath, `"intents_count":1`, `"intents_count":0`),
		"source_ref":               good.Edit(t, pack.ManifestPath, "run_1", "run_2"),
		"pack_type":                good.Edit(t, pack.ManifestPath, `"run"`, `"album"`),
		"no source/runpack.zip":    good.Without(pack.RunpackPath),
		"not declared":             good.With("extra", ""),
		`line 1: job_id is "job_2`: job.Edit(t, pack.JobEventsPath, "job_1", "job_2"),
		"checkpoint_count":         job.Edit(t, pack.JobPayloadPath, `"checkpoint_count":1`, `"checkpoint_count":2`),
		"status":                   job.Edit(t, pack.JobStatePath, "running", "asleep"),
		"no job_events.jsonl":      job.Without(pack.JobEventsPath),
	} {
		if _, err := open(files.Rehash(t).Zip(t), pack.Options{}); !errors.Is(err, sign.ErrVerification) || !strings.Contains(err.Error(), says) {
			t.Errorf("want a refusal that says %q, got %v", says, err)
		}
	}
	call := good.Edit(t, pack.ManifestPath, `"run"`, `"call"`).Rehash(t).Zip(t)
	if _, err := open(call, pack.Options{}); !errors.Is(err, errors.ErrUnsupported) || errors.Is(err, sign.ErrVerification) {
		t.Errorf("a call pack: %v", err)
	}
}

func TestLimitsAndProgressCoverTheInnerRunpack(t *testing.T) {
	source := run(t, "a", 1)
	data := packed(t, source, pack.BuildOptions{})
	var done, total, size int64
	must(open(data, pack.Options{Progress: func(d, all int64) {
		if d <= done || d > all {
			t.Errorf("%d of %d after %d", d, all, done)
		}
		done, total = d, all
	}}))
	for _, files := range []ziptest.Files{ziptest.Unzip(t, data), ziptest.Unzip(t, source)} {
		for _, content := range files {
			size += int64(len(content))
		}
	}
	if done != size || total != size {
		t.Errorf("ended at %d of %d, want %d", done, total, size)
	}
	for limit, want := range map[int64]error{size: nil, size - 1: canon.ErrLimit} {
		limits := runpack.Limits{MaxTotalBytes: limit}
		_, readErr := open(data, pack.Options{Limits: limits})
		_, writeErr := pack.BuildRun(must(open(source, pack.Options{})).Runpack, pack.BuildOptions{Limits: limits})
		if !errors.Is(readErr, want) || !errors.Is(writeErr, want) {
			t.Errorf("limit %d of %d: read %v, write %v", limit, size, readErr, writeErr)
		}
	}
}

func TestAttachmentsCannotTakeAnotherEntrysPlace(t *testing.T) {
	source := must(open(run(t, "a", 1), pack.Options{})).Runpack
	for _, path := range []string{pack.ManifestPath, "Run_Payload.json", "../x", ""} {
		attachment := pack.Attachment{Path: path, Open: func() (io.ReadCloser, error) { return io.NopCloser(strings.NewReader("")), nil }}
		if _, err := pack.BuildRun(source, pack.BuildOptions{Attachments: []pack.Attachment{attachment}}); err == nil {
			t.Errorf("%q was attached", path)
		}
	}
}

func TestJobAsSaved(t *testing.T) {
	want, states := jobPack(t, state, events), testkit.AsSaved(state)
	for name, events := range testkit.AsSaved(events) {
		if !bytes.Equal(jobPack(t, states[name], events), want) {
			t.Errorf("%s gives another pack", name)
		}
	}
	view := must(must(open(want, pack.Options{})).Inspect())
	if l := view.JobLineage; l.EventCount != 2 || l.LastEventType != "paused" || len(l.CheckpointRefs) != 1 || view.JobPayload.Status != pack.JobRunning {
		t.Errorf("%+v, %+v", l, view.JobPayload)
	}
	if _, err := pack.LoadJob(jobFolder(t, map[string][]byte{"state.json": state, "pending_mutation.json": nil}), runpack.Limits{}); err == nil {
		t.Error("a job in mid-change was loaded")
	}
}

func TestDiffClassifiesDrift(t *testing.T) {
	of := func(content string, second int64) *pack.Pack {
		return must(open(packed(t, run(t, content, second), pack.BuildOptions{}), pack.Options{}))
	}
	for want, other := range map[contextspec.Drift]*pack.Pack{
		contextspec.DriftNone: of("a", 1), contextspec.DriftRuntimeOnly: of("a", 2), contextspec.DriftSemantic: of("b", 1),
	} {
		got, changed := must(pack.Diff(of("a", 1), other)).Summary, want != contextspec.DriftNone
		if got.ContextDrift != want || got.Changed != changed || slices.Contains(got.ChangedFiles, pack.EnvelopePath) != changed {
			t.Errorf("want %s, got %+v", want, got)
		}
	}
}

// Whatever a forger puts into the entries of a pack, nothing panics, and what
// verifies can be read.
func FuzzEntries(f *testing.F) {
	good := ziptest.Unzip(f, packed(f, run(f, "a", 1), pack.BuildOptions{}))
	f.Add(good[pack.RunPayloadPath], good[pack.RunpackPath])
	f.Fuzz(func(t *testing.T, payload, source string) {
		p, err := open(good.With(pack.RunPayloadPath, payload).With(pack.RunpackPath, source).Rehash(t).Zip(t), pack.Options{})
		if err == nil {
			must(p.Inspect())
		} else if !errors.Is(err, sign.ErrVerification) {
			t.Errorf("not a refusal: %v", err)
		}
	})
}
