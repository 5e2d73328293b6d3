package conformance

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/testkit/ziptest"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
)

// editedEntry edits an entry, or its first line, and leaves the manifest as it is.
func editedEntry(files ziptest.Files, entry, pointer, text string) ziptest.Files {
	first, rest, lines := strings.Cut(files[entry], "\n")
	if first = string(edited([]byte(first), pointer, text)); lines {
		first += "\n" + rest
	}
	return files.With(entry, first)
}

func testEntries(t *testing.T, check func([]byte, ArchiveOptions) error, archive []byte, breaches map[string][]breach) {
	t.Helper()
	files := ziptest.Unzip(t, archive)
	wantNone(t, check(archive, ArchiveOptions{Keys: testKeys}), check(files.Zip(t), ArchiveOptions{}))
	wantFault(t, check(archive[:len(archive)/2], ArchiveOptions{}), RuleEntries, "")
	wantFault(t, check(files.With("extra", "").Zip(t), ArchiveOptions{}), RuleEntries, "extra")
	wantFault(t, check(append([]byte("stray"), archive...), ArchiveOptions{}), RuleReadable, "")
	for entry := range files {
		wantFault(t, check(files.Without(entry).Zip(t), ArchiveOptions{}), RuleEntries, entry)
	}
	for entry, group := range breaches {
		place := strings.Replace(entry, ".jsonl", ".jsonl:1", 1)
		wantFault(t, check(files.With(entry, " "+files[entry]).Zip(t), ArchiveOptions{}), RuleCanonical, place)
		for _, b := range group {
			wantFault(t, check(editedEntry(files, entry, b.pointer, b.text).Zip(t), ArchiveOptions{Keys: testKeys}), b.rule, place+" "+b.at())
		}
	}
}

func TestCheckRunpack(t *testing.T) {
	s := newSample(t)
	testEntries(t, CheckRunpack, s.runpack, map[string][]breach{
		"manifest.json": slices.Concat(headerBreaches(), missing("/run_id /capture_mode /files /manifest_digest /files/0/sha256"), []breach{
			{"/capture_mode", `"full"`, RuleValue, ""},
			{"/files/0/sha256", otherDigest, RuleDigest, ""},
			{"/files/1/path", `"intents.jsonl"`, RuleEntries, "/files/1"},
			{"/later", `1`, RuleDigest, "/manifest_digest"},
			{"/later", `1`, RuleSignature, "/signatures"},
			{"/signatures", "", RuleSignature, ""},
		}),
		"run.json": slices.Concat(headerBreaches(), missing("/timeline/0/ts"), []breach{
			{"/run_id", `"run_2"`, RuleBinding, ""},
			{"/timeline/0/relationship", `{"edges":{}}`, RuleValue, "/timeline/0/relationship/edges"},
		}),
		"intents.jsonl": slices.Concat(headerBreaches(), missing("/run_id /intent_id /tool_name /args_digest"), []breach{{"/args_digest", `""`, RuleValue, ""}}),
		"results.jsonl": slices.Concat(headerBreaches(), missing("/intent_id /status /result_digest")),
		"refs.json":     slices.Concat(headerBreaches(), missing("/receipts /receipts/0/content_digest"), []breach{{"/context_set_digest", "", RuleContext, ""}}),
	})
	wantFault(t, CheckRunpack(s.runpack, ArchiveOptions{Keys: sign.KeySet{strangerPublic}}), RuleSignature, "manifest.json /signatures")
}

func TestCheckPack(t *testing.T) {
	s := newSample(t)
	testEntries(t, CheckPack, s.runPack, map[string][]breach{
		"pack_manifest.json": slices.Concat(headerBreaches(), missing("/pack_id /pack_type /source_ref /contents /contents/0/type"), []breach{
			{"/pack_type", `"call"`, RuleValue, ""},
			{"/contents/0/sha256", otherDigest, RuleDigest, ""},
			{"/later", `1`, RuleDigest, "/pack_id"},
			{"/signatures", "", RuleSignature, ""},
		}),
		"run_payload.json": {
			{"/schema_id", `"gait.pack.job"`, RuleSchema, ""},
			{"/run_id", `"run_2"`, RuleBinding, ""},
			{"/manifest_digest", otherDigest, RuleBinding, ""},
			{"/capture_mode", `"raw"`, RuleBinding, ""},
			{"/intents_count", `1`, RuleBinding, ""},
			{"/results_count", `2`, RuleBinding, ""},
			{"/refs_count", `0`, RuleBinding, ""},
			{"/context_set_digest", otherDigest, RuleBinding, ""},
		},
	})
	testEntries(t, CheckPack, s.jobPack, map[string][]breach{
		"job_payload.json": {{"/status", `"paused"`, RuleBinding, ""}, {"/approval_count", `0`, RuleBinding, ""}, {"/checkpoint_count", `1`, RuleBinding, ""}},
		"job_state.json":   missing("/job_id /status"),
		"job_events.jsonl": {{"/job_id", `"job_2"`, RuleBinding, ""}},
	})
	files := ziptest.Unzip(t, s.runPack)
	check := func(files ziptest.Files) error { return CheckPack(files.Rehash(t).Zip(t), ArchiveOptions{}) }
	wantFault(t, check(editedEntry(files, "context_envelope.json", "/records/0", "")), RuleDigest, "context_envelope.json /context_set_digest")
	inner := ziptest.Unzip(t, s.runpack).Without("run.json").Zip(t)
	wantFault(t, check(files.With("source/runpack.zip", string(inner))), RuleEntries, "source/runpack.zip run.json")
}

func TestAnArchivePastALimitIsNotInflated(t *testing.T) {
	for want, sizes := range map[string][]uint64{
		"limit of 104857600 bytes": {1 << 40},
		"limit of 536870912 bytes": slices.Repeat([]uint64{100 << 20}, 6),
		"limit of 10000 entries":   make([]uint64, 10_001),
	} {
		var data bytes.Buffer
		w := zip.NewWriter(&data)
		for i, size := range sizes {
			must(w.CreateRaw(&zip.FileHeader{Name: fmt.Sprint(i), Method: zip.Deflate, UncompressedSize64: size}))
		}
		wantNone(t, w.Close())
		wantText(t, CheckRunpack(data.Bytes(), ArchiveOptions{}), want)
	}
}

func TestASealConforms(t *testing.T) {
	dir := t.TempDir()
	guard := must(toolgate.New(must(gate.ParsePolicy([]byte(allowAll))), toolgate.Options{Signer: testKey, Dir: filepath.Join(dir, "evidence"), NoSync: true}))
	defer guard.Close()
	must(guard.Do(t.Context(), toolgate.Call{Tool: "a"}, new(adapterProbe).tool))
	must(guard.DecideCall(t.Context(), toolgate.Call{Tool: "b"}, toolgate.WithSession("s")))
	must(guard.Seal(t.Context(), filepath.Join(dir, "seal.zip"), evidence.SealOptions{}))
	wantNone(t, CheckPack(must(os.ReadFile(filepath.Join(dir, "seal.zip"))), ArchiveOptions{Keys: testKeys}))
}

func TestCheckReceipt(t *testing.T) {
	s := newSample(t)
	sound, files := Receipt{s.intent, s.trace, s.runpack, s.footer}, ziptest.Unzip(t, s.runpack)
	wantNone(t, CheckReceipt(sound, ArchiveOptions{Keys: testKeys}))
	refs := func(pointer, text string) func(*Receipt) {
		return func(r *Receipt) { r.Runpack = editedEntry(files, "refs.json", pointer, text).Rehash(t).Zip(t) }
	}
	for _, c := range []struct {
		edit  func(*Receipt)
		rule  Rule
		place string
	}{
		{func(r *Receipt) { r.Intent = nil }, RuleRequired, "intent"},
		{func(r *Receipt) { r.Intent = edited(r.Intent, "/args/n", "2") }, RuleBinding, "trace /intent_digest"},
		{func(r *Receipt) { r.Trace = nil }, RuleJSON, "trace"},
		{func(r *Receipt) { r.Runpack = nil }, RuleEntries, "runpack"},
		{func(r *Receipt) { r.Footer = strings.Replace(r.Footer, "run_1", "run_2", 1) }, RuleBinding, "footer"},
		{refs("/receipts", "[]"), RuleRequired, "runpack refs.json /receipts"},
		{refs("/receipts/0/source_locator", ""), RuleRequired, "runpack refs.json /receipts/0/source_locator"},
		{refs("/run_id", `"run_2"`), RuleBinding, "runpack refs.json /run_id"},
	} {
		r := sound
		c.edit(&r)
		wantFault(t, CheckReceipt(r, ArchiveOptions{}), c.rule, c.place)
	}
}

func TestCheckChain(t *testing.T) {
	journal, path := newSession(t)
	opts, dir := ArchiveOptions{Keys: testKeys}, filepath.Dir(path)
	wantNone(t, CheckChain(path, opts))
	wantFault(t, CheckChain(path, ArchiveOptions{Keys: sign.KeySet{strangerPublic}}), RuleSignature, "part1.zip manifest.json /signatures")
	wantFault(t, CheckChain(path+".absent", opts), RuleChain, "")

	// The originals stay where the chain says, so each fault is found in a copy.
	copied := func(name string, edit func([]byte) []byte) error {
		to := t.TempDir()
		wantNone(t, os.CopyFS(to, os.DirFS(dir)), os.WriteFile(filepath.Join(to, name), edit(must(os.ReadFile(filepath.Join(dir, name)))), 0o600))
		return CheckChain(filepath.Join(to, "s_chain.json"), opts)
	}
	for _, b := range slices.Concat(headerBreaches(), missing("/session_id /checkpoints /checkpoints/0/manifest_digest /checkpoints/0/runpack_path"), []breach{
		{"/checkpoints", `[]`, RuleChain, ""},
		{"/checkpoints/1", "", RuleChain, "/checkpoints"},
		{"/checkpoints/0", "", RuleChain, "/checkpoints/0/prev_checkpoint_digest"},
		{"/checkpoints/1/prev_checkpoint_digest", "", RuleChain, ""},
		{"/checkpoints/1/checkpoint_index", "3", RuleChain, ""},
		{"/checkpoints/1/sequence_start", "2", RuleChain, ""},
		{"/checkpoints/1/sequence_end", "2", RuleChain, ""},
		{"/checkpoints/1/sequence_end", "5", RuleChain, "/checkpoints/1"},
		{"/checkpoints/1/checkpoint_digest", otherDigest, RuleDigest, ""},
		{"/checkpoints/1/manifest_digest", otherDigest, RuleBinding, ""},
		{"/checkpoints/1/run_id", `"run_2"`, RuleBinding, ""},
		{"/checkpoints/1/runpack_path", `"gone.zip"`, RuleChain, ""},
	}) {
		wantFault(t, copied("s_chain.json", func(text []byte) []byte { return edited(text, b.pointer, b.text) }), b.rule, "s_chain.json "+b.at())
	}
	replace := func(old, replacement string) func([]byte) []byte {
		return func(text []byte) []byte { return bytes.Replace(text, []byte(old), []byte(replacement), 1) }
	}
	wantFault(t, copied("part2.zip", func([]byte) []byte { return nil }), RuleEntries, "part2.zip")
	wantFault(t, copied("s.jsonl", replace(`"sequence":2`, `"sequence":1`)), RuleChain, "s.jsonl:3 /event/sequence")
	wantFault(t, copied("s.jsonl", func(text []byte) []byte { return text[bytes.IndexByte(text, '\n')+1:] }), RuleChain, "s.jsonl:1")
	wantFault(t, copied("s.jsonl", replace(`"verdict":"allow"`, `"verdict":"block"`)), RuleReadable, "")
	wantNone(t, copied("s.jsonl", func(text []byte) []byte { return text[:len(text)-9] }))

	must(journal.Compact(session.CompactOptions{}))
	wantNone(t, CheckChain(path, opts))
}

func TestCheckStable(t *testing.T) {
	produce := func(output func() []byte) error {
		return CheckStable(func() ([]byte, error) { return output(), nil })
	}
	wantNone(t, produce(func() []byte { return newSample(t).runPack }), produce(func() []byte { return newSample(t).jobPack }))

	calls := 0
	next := func() []byte { calls++; return fmt.Append(nil, calls) }
	wantFault(t, produce(next), RuleStable, "")
	wantText(t, produce(func() []byte { return zipOf(map[string][]byte{string(next()): nil}) }), "has other entries")
	wantFault(t, produce(func() []byte {
		return zipOf(map[string][]byte{"same": nil, "inner.zip": zipOf(map[string][]byte{"run.json": next()})})
	}), RuleStable, "inner.zip run.json")
	if err := CheckStable(func() ([]byte, error) { return nil, os.ErrClosed }); !errors.Is(err, os.ErrClosed) {
		t.Errorf("got %v", err)
	}

	synctest.Test(t, func(t *testing.T) { // where the clock moves only if the check waits
		wantFault(t, produce(func() []byte { return zipOf(map[string][]byte{"a": time.Now().AppendFormat(nil, time.RFC3339)}) }), RuleStable, "a")
		wantText(t, produce(func() []byte {
			var data bytes.Buffer
			w := zip.NewWriter(&data)
			must(w.CreateHeader(&zip.FileHeader{Name: "a", Modified: time.Now()}))
			wantNone(t, w.Close())
			return data.Bytes()
		}), "their order, times or compression differ")
	})
}
