package evidence_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/runpack"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
)

func TestNoFlippedByteChangesASeal(t *testing.T) {
	r := startRecording(t, toolgate.Options{})
	r.reads(1)
	want := r.seal(evidence.SealOptions{})
	wantCalls, err := recorded(r.pack, r.trust)
	original, readErr := os.ReadFile(r.pack)
	file, openErr := os.OpenFile(r.pack, os.O_WRONLY, 0)
	if err := errors.Join(err, readErr, openErr); err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	for i, b := range original {
		if _, err := file.WriteAt([]byte{b ^ 1<<(i%8)}, int64(i)); err != nil {
			t.Fatal(err)
		}
		if got, err := evidence.VerifySeal(t.Context(), r.pack, r.trust); err == nil {
			if calls, err := recorded(r.pack, r.trust); err != nil || !reflect.DeepEqual(got, want) || !reflect.DeepEqual(calls, wantCalls) {
				t.Fatalf("byte %d: it verifies with other contents: %v", i, err)
			}
		}
		if _, err := file.WriteAt([]byte{b}, int64(i)); err != nil {
			t.Fatal(err)
		}
	}
}

// rearrangements change a segment's lines: its header, then three calls.
var rearrangements = map[string]func(l []string) []string{
	"first removed": func(l []string) []string { return []string{l[0], l[2], l[3]} },
	"last removed":  func(l []string) []string { return l[:3] },
	"added":         func(l []string) []string { return slices.Insert(l, 2, l[3]) },
	"reordered":     func(l []string) []string { return []string{l[0], l[2], l[1], l[3]} },
}

// rechained rearranges a segment, and makes its counts and hashes hold again, by
// the format as the manual gives it.
func rechained(segment []byte, change func([]string) []string) (out []byte, head canon.Digest, calls int64) {
	for n, line := range change(strings.Split(strings.TrimSpace(string(segment)), "\n")) {
		rest := fmt.Sprintf(`","calls":%d,%s`, n, strings.SplitN(line, ",", 3)[2])
		head, calls = canon.Sum([]byte(string(head)+rest)), int64(n)
		out = fmt.Appendf(out, `{"chain":"%s%s`+"\n", head, rest)
	}
	return out, head, calls
}

func threeDecisions(t *testing.T) (r *recording, path string, segment []byte) {
	r = startRecording(t, toolgate.Options{})
	for n := range 3 {
		if _, err := r.DecideCall(t.Context(), readCall(n)); err != nil {
			t.Fatal(err)
		}
	}
	path = filepath.Join(r.dir, "calls", "00000001.jsonl")
	segment, err := os.ReadFile(path)
	if same, _, _ := rechained(segment, slices.Clone); err != nil || !bytes.Equal(same, segment) {
		t.Fatalf("the log is not in the documented format: %v", err)
	}
	return r, path, segment
}

func TestGuardDoesNotSealARewrittenLog(t *testing.T) {
	for name, change := range rearrangements {
		r, path, segment := threeDecisions(t)
		forged, _, _ := rechained(segment, change)
		if err := os.WriteFile(path, forged, 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := r.Seal(t.Context(), r.pack, evidence.SealOptions{}); !errors.Is(err, session.ErrDamaged) {
			t.Errorf("%s: %v", name, err)
		}
		if left, _ := os.ReadDir(filepath.Dir(r.pack)); len(left) > 0 {
			t.Errorf("%s: %s was left behind", name, left[0].Name())
		}
	}
}

// A Guard takes on trust the segments that others start, but not what they say of its own.
func TestGuardDoesNotSealALogRewrittenBehindANewSegment(t *testing.T) {
	r, path, segment := threeDecisions(t)
	forged, _, _ := rechained(segment, func(lines []string) []string { return slices.Delete(lines, 2, 3) })
	// Another writer closes the segment and starts the next, which the Guard follows.
	continued := func(dir string) {
		other := startRecording(t, toolgate.Options{Dir: dir, SegmentBytes: 1})
		if other.reads(1); other.Close() != nil {
			t.Fatal(other.Close())
		}
	}
	continued(r.dir)
	copied := t.TempDir()
	first, second := filepath.Join("calls", "00000001.jsonl"), filepath.Join("calls", "00000002.jsonl")
	if err := errors.Join(os.Mkdir(filepath.Join(copied, "calls"), 0o700), os.WriteFile(filepath.Join(copied, first), forged, 0o600)); err != nil {
		t.Fatal(err)
	}
	continued(copied)
	if err := os.Rename(filepath.Join(copied, second), filepath.Join(r.dir, second)); err != nil {
		t.Fatal(err)
	}
	r.reads(1)
	if err := os.Rename(filepath.Join(copied, first), path); err != nil {
		t.Fatal(err)
	}
	if seal, err := r.Seal(t.Context(), r.pack, evidence.SealOptions{}); !errors.Is(err, session.ErrDamaged) {
		t.Errorf("sealed %+v, %v", seal, err)
	}
}

func TestGuardSealsWhatOthersAdded(t *testing.T) {
	r := startRecording(t, toolgate.Options{SegmentBytes: 1})
	other := startRecording(t, toolgate.Options{Dir: r.dir, SegmentBytes: 1})
	for range 2 {
		r.reads(1)
		other.reads(2)
	}
	if seal := r.seal(evidence.SealOptions{FromSegment: 2}); seal.Calls != 5 {
		t.Errorf("%+v", seal)
	}
}

func TestRearrangedTracesFailVerification(t *testing.T) {
	r, _, segment := threeDecisions(t)
	seal := r.seal(evidence.SealOptions{})
	p, err := pack.OpenFile(r.pack, r.trust)
	if err != nil {
		t.Fatal(err)
	}
	defer p.Close()
	owner, _ := testkit.Key(1)
	stranger, _ := testkit.Key(2)
	attach := func(path string, data []byte) pack.Attachment {
		return pack.Attachment{Path: path, Open: func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(data)), nil }}
	}
	verifyRepacked := func(change func([]string) []string, opts pack.BuildOptions) error {
		part := evidence.SealPart{SchemaID: evidence.SealSchemaID, SchemaVersion: "2.0.0", Part: 1, Parts: 1, Span: seal.Span}
		var forged []byte
		forged, part.Span.Head, part.Span.Calls = rechained(segment, change)
		document, _ := canon.Marshal(part)
		opts.Attachments = []pack.Attachment{attach("call_log/00000001.jsonl", forged), attach("call_log/seal.json", document)}
		path := filepath.Join(t.TempDir(), "forged.zip")
		draft, err := pack.BuildRun(p.Runpack, opts)
		if err != nil || draft.Save(path) != nil {
			t.Fatal(err)
		}
		_, err = evidence.VerifySeal(t.Context(), path, r.trust)
		return err
	}
	if err := verifyRepacked(slices.Clone, pack.BuildOptions{Signer: owner}); err != nil {
		t.Fatalf("packed again unchanged: %v", err)
	}
	for name, change := range rearrangements {
		// Even under the right signature, the log must agree with the runpack.
		for _, opts := range []pack.BuildOptions{{}, {Signer: stranger}, {Signer: owner}} {
			if err := verifyRepacked(change, opts); !errors.Is(err, sign.ErrVerification) {
				t.Errorf("%s: %v", name, err)
			}
		}
	}
}

func TestTimelineMustAgreeWithTheLog(t *testing.T) {
	r, _, _ := threeDecisions(t)
	r.seal(evidence.SealOptions{Timeline: []runpack.Event{{Event: "note"}}})
	p, err := pack.OpenFile(r.pack, r.trust)
	if err != nil {
		t.Fatal(err)
	}
	defer p.Close()
	owner, _ := testkit.Key(1)
	opts := pack.BuildOptions{Signer: owner}
	for _, name := range []string{"call_log/00000001.jsonl", "call_log/seal.json"} {
		opts.Attachments = append(opts.Attachments, pack.Attachment{Path: name, Open: func() (io.ReadCloser, error) {
			content, err := p.Entry(name)
			return io.NopCloser(content), err
		}})
	}
	for _, swapped := range []bool{false, true} {
		run := p.Runpack.Run
		for event, err := range p.Runpack.Timeline() {
			if err != nil {
				t.Fatal(err)
			}
			run.Timeline = append(run.Timeline, event)
		}
		if swapped {
			run.Timeline[0], run.Timeline[1] = run.Timeline[1], run.Timeline[0]
		}
		path := filepath.Join(t.TempDir(), "forged.zip")
		inner, err := runpack.Build(runpack.Contents{Run: run, Intents: p.Runpack.Intents(), Results: p.Runpack.Results()}, runpack.BuildOptions{})
		var zipped bytes.Buffer
		if err == nil {
			_, err = inner.WriteTo(&zipped)
		}
		opened, openErr := runpack.Open(bytes.NewReader(zipped.Bytes()), int64(zipped.Len()), runpack.Options{})
		if err != nil || openErr != nil {
			t.Fatal(err, openErr)
		}
		if draft, err := pack.BuildRun(opened, opts); err != nil || draft.Save(path) != nil {
			t.Fatal(err)
		}
		if _, err := evidence.VerifySeal(t.Context(), path, r.trust); (err != nil) != swapped {
			t.Errorf("timeline swapped %t: %v", swapped, err)
		}
	}
}
