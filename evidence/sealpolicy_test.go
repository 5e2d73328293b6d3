package evidence_test

import (
	"bytes"
	"errors"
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
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/sign"
)

func (r *recording) setPolicy(text []byte) canon.Digest {
	r.t.Helper()
	policy, err := gate.ParsePolicy(text)
	if err == nil {
		err = r.SetPolicy(policy)
	}
	if err != nil {
		r.t.Fatal(err)
	}
	return policy.Digest()
}

func TestASealCarriesThePoliciesThatJudgedItsCalls(t *testing.T) {
	for saved, text := range testkit.AsSaved([]byte("# Für alle.\ndefault_verdict: allow\n")) {
		r := startRecording(t, toolgate.Options{NoSync: true})
		want := []evidence.SealedPolicy{{Digest: r.Policy().Digest(), Text: recordedPolicy}}
		r.reads(1)
		r.setPolicy([]byte("default_verdict: require_approval")) // judges no call
		want = append(want, evidence.SealedPolicy{Digest: r.setPolicy(text), Text: string(text)})
		r.reads(1)
		slices.SortFunc(want, func(a, b evidence.SealedPolicy) int { return strings.Compare(string(a.Digest), string(b.Digest)) })

		made := r.seal(evidence.SealOptions{})
		verified, err := evidence.VerifySeal(t.Context(), r.pack, r.trust)
		if err != nil || !reflect.DeepEqual(made, verified) || !slices.Equal(made.Policies, want) || made.UnknownPolicies != nil {
			t.Errorf("%s: made %+v, verified %+v: %v", saved, made, verified, err)
		}
	}
}

func TestAPolicyThatIsMissingOrEditedIsUnknown(t *testing.T) {
	for name, spoil := range map[string]func(string) error{
		"removed": os.Remove,
		"edited":  func(path string) error { return os.WriteFile(path, []byte("default_verdict: block"), 0o600) },
	} {
		r := startRecording(t, toolgate.Options{NoSync: true})
		r.reads(1)
		digest := r.Policy().Digest()
		if err := spoil(filepath.Join(r.dir, "policies", string(digest)+".yaml")); err != nil {
			t.Fatal(err)
		}
		r.seal(evidence.SealOptions{})
		seal, err := evidence.VerifySeal(t.Context(), r.pack, r.trust)
		if err != nil || seal.Policies != nil || !slices.Equal(seal.UnknownPolicies, []canon.Digest{digest}) {
			t.Errorf("%s: %+v, %v", name, seal, err)
		}
	}
}

// withEntry signs the recording's seal again, with that content for one entry.
func (r *recording) withEntry(name, content string) string {
	r.t.Helper()
	p, err := pack.OpenFile(r.pack, r.trust)
	if err != nil {
		r.t.Fatal(err)
	}
	defer p.Close()
	owner, _ := testkit.Key(1)
	opts := pack.BuildOptions{Signer: owner}
	opts.Attachments = append(opts.Attachments, pack.Attachment{Path: name, Open: func() (io.ReadCloser, error) {
		return io.NopCloser(bytes.NewBufferString(content)), nil
	}})
	for _, entry := range p.Manifest.Contents {
		if entry.Path == name || !strings.HasPrefix(entry.Path, "call_log/") {
			continue
		}
		opts.Attachments = append(opts.Attachments, pack.Attachment{Path: entry.Path, Open: func() (io.ReadCloser, error) {
			kept, err := p.Entry(entry.Path)
			return io.NopCloser(kept), err
		}})
	}
	path := filepath.Join(r.t.TempDir(), "forged.zip")
	draft, err := pack.BuildRun(p.Runpack, opts)
	if err == nil {
		err = draft.Save(path)
	}
	if err != nil {
		r.t.Fatal(err)
	}
	return path
}

func TestTheSealerCannotShowAnotherPolicy(t *testing.T) {
	const other = "default_verdict: block"
	r := startRecording(t, toolgate.Options{NoSync: true})
	entry := "call_log/policies/" + string(r.Policy().Digest()) + ".yaml"
	r.reads(1)
	unused := "call_log/policies/" + string(r.setPolicy([]byte(other))) + ".yaml"
	r.seal(evidence.SealOptions{})
	if _, err := evidence.VerifySeal(t.Context(), r.withEntry(entry, recordedPolicy), r.trust); err != nil {
		t.Fatalf("packed again unchanged: %v", err)
	}
	for words, path := range map[string]string{
		"not the policy that the calls were judged by": r.withEntry(entry, other),
		"does not load":                     r.withEntry(entry, "rules: 7"),
		"no call was judged by this policy": r.withEntry(unused, other),
	} {
		_, err := evidence.VerifySeal(t.Context(), path, r.trust)
		if !errors.Is(err, sign.ErrVerification) || !strings.Contains(err.Error(), words) {
			t.Errorf("got %v, want %q", err, words)
		}
	}
}
