package conformance

import (
	"bytes"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/contextspec"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
	"github.com/toolgate/toolgate/trace"
)

func eachVector[V any](t *testing.T, file string, run func(*testing.T, V)) {
	names := vectorsOf[struct{ Name string }](file)
	if len(names) == 0 {
		t.Fatal("no vectors")
	}
	for i, v := range vectorsOf[V](file) {
		t.Run(names[i].Name, func(t *testing.T) { run(t, v) })
	}
}

// wantJudged holds both toolgate's reader and the check to what a vector says.
func wantJudged(t *testing.T, breaks Rule, product, check error) {
	t.Helper()
	if breaks == "" {
		wantNone(t, product, check)
	} else if product == nil || !slices.ContainsFunc(faultsOf(check), func(f Fault) bool { return f.Rule == breaks }) {
		t.Errorf("it breaks the rule %s, but toolgate says %v, and the check %v", breaks, product, check)
	}
}

func wantEqual(t *testing.T, want, got any) {
	t.Helper()
	if d := difference(want, got); d != "" {
		t.Error(d)
	}
}

func TestVectorsDescribeThemselves(t *testing.T) {
	names := must(fs.Glob(Vectors(), "v1/*"))
	wantEqual(t, 8, len(names))
	for _, name := range names {
		var file struct {
			ID      string `json:"schema_id"`
			Version string `json:"schema_version"`
			Members map[string]string
			Vectors []object
		}
		wantNone(t, json.Unmarshal(must(fs.ReadFile(Vectors(), name)), &file))
		wantEqual(t, "toolgate.conformance.vectors 1.0.0", file.ID+" "+file.Version)
		for _, v := range file.Vectors {
			for member := range without(v, "name") {
				if file.Members[member] == "" {
					t.Errorf("%s does not describe %s", name, member)
				}
			}
			if valid, stated := v["valid"]; stated && file.Members["breaks"] != "" && valid != (v["breaks"] == nil) {
				t.Errorf("%s: in %s, valid and breaks disagree", name, v["name"])
			}
		}
	}
}

func TestCanonicalVectors(t *testing.T) {
	eachVector(t, "canonical", func(t *testing.T, v struct {
		Input, Canonical, Digest, Refused string
		Bytes                             []byte `json:"input_base64"`
	}) {
		input := slices.Concat(v.Bytes, []byte(v.Input))
		ours, err := canon.Transform(input)
		value, independent := decode(input)
		if v.Refused != "" {
			if err == nil || independent == nil || errors.Is(err, canon.ErrLimit) != (v.Refused == "limit") {
				t.Errorf("want it refused for %s, got %v and %v", v.Refused, err, independent)
			}
			return
		}
		wantNone(t, err, independent)
		wantEqual(t, []string{v.Canonical, v.Canonical, v.Digest}, []string{string(ours), string(canonical(value)), string(canon.Sum(ours))})
	})
}

func TestSignatureVectors(t *testing.T) {
	eachVector(t, "signatures", func(t *testing.T, v struct {
		Document  string
		PublicKey []byte `json:"public_key"`
		Seed      []byte
		Valid     bool
	}) {
		var f findings
		n := f.document("", []byte(v.Document))
		n.signed("signature", []node{n.get("signature")}, keySet(v.PublicKey))
		if _, err := keySet(v.PublicKey).VerifyDocument([]byte(v.Document)); (err == nil) != v.Valid || (f.faults == nil) != v.Valid {
			t.Errorf("toolgate says %v, and the check %v", err, f.faults)
		}
		if v.Seed != nil {
			made := must(sign.Document(ed25519.NewKeyFromSeed(v.Seed), []byte(v.Document)))
			wantEqual(t, string(canonical(n.get("signature").value)), string(must(canon.Marshal(made))))
		}
	})
}

func TestIntentVectors(t *testing.T) {
	eachVector(t, "intents", func(t *testing.T, v struct {
		Intent json.RawMessage
		Normal string
		Args   canon.Digest `json:"args_digest"`
		Digest canon.Digest `json:"intent_digest"`
		Script canon.Digest `json:"script_hash"`
		Breaks Rule
	}) {
		var in *intent.Normalized
		request, err := intent.Parse(v.Intent)
		if err == nil {
			in, err = intent.Normalize(request)
		}
		if wantJudged(t, v.Breaks, err, CheckIntent(v.Intent)); err == nil {
			wantEqual(t, []canon.Digest{v.Args, v.Digest, v.Digest, v.Script}, []canon.Digest{in.ArgsDigest(), in.Digest(), canon.Sum([]byte(v.Normal)), in.ScriptHash()})
			wantNone(t, CheckIntent(edited(v.Intent, "/intent_digest", asJSON(v.Digest))))
		}
	})
}

func TestVerdictVectors(t *testing.T) {
	eachVector(t, "verdicts", func(t *testing.T, v struct {
		Policy, Intent, Envelope json.RawMessage
		Now                      time.Time
		Tokens                   []json.RawMessage `json:"delegation_tokens"`
		PublicKey                []byte            `json:"public_key"`
		Verdict                  gate.Verdict
		Reasons                  []gate.Reason `json:"reason_codes"`
	}) {
		guard := must(toolgate.New(must(gate.ParsePolicy(v.Policy)), toolgate.Options{DelegationKeys: keySet(v.PublicKey), Now: func() time.Time { return v.Now }}))
		defer guard.Close()
		var opts []toolgate.CallOption
		for _, token := range v.Tokens {
			opts = append(opts, toolgate.WithDelegations(token))
		}
		if v.Envelope != nil {
			opts = append(opts, toolgate.WithEnvelope(must(contextspec.Parse(v.Envelope))))
		}
		d := must(guard.Decide(t.Context(), must(intent.Parse(v.Intent)), opts...))
		wantEqual(t, []any{v.Verdict, v.Reasons}, []any{d.Verdict, d.Result.ReasonCodes})
		wantNone(t, CheckTrace(d.TraceJSON(), TraceOptions{
			Keys: keySet(guard.PublicKey()), Intent: must(canon.Marshal(d.Intent.Request())), Result: must(canon.Marshal(d.Result)),
		}))
	})
}

func TestTraceVectors(t *testing.T) {
	minimal := vectorsOf[struct{ Intent json.RawMessage }]("intents")[0].Intent
	eachVector(t, "traces", func(t *testing.T, v struct {
		Document  string
		PublicKey []byte `json:"public_key"`
		Breaks    Rule
	}) {
		document, keys := []byte(v.Document), keySet(v.PublicKey)
		wantJudged(t, v.Breaks, errorOf(trace.Verify(document, keys)), CheckTrace(document, TraceOptions{Keys: keys, Intent: minimal}))
	})
}

func TestEnvelopeVectors(t *testing.T) {
	eachVector(t, "envelopes", func(t *testing.T, v struct {
		Envelope json.RawMessage
		Breaks   Rule
	}) {
		wantJudged(t, v.Breaks, errorOf(contextspec.Parse(v.Envelope)), CheckEnvelope(v.Envelope))
	})
}

func TestArchiveVectors(t *testing.T) {
	eachVector(t, "archives", func(t *testing.T, v archiveVector) {
		p, err := openPack(v.Zip, keySet(v.PublicKey))
		if err == nil {
			wantEqual(t, v.ID, p.Report.PackID)
		}
		if check := map[string]func([]byte, ArchiveOptions) error{"runpack": CheckRunpack, "pack": CheckPack}[v.Kind]; check != nil {
			wantJudged(t, v.Breaks, err, check(v.Zip, ArchiveOptions{Keys: keySet(v.PublicKey)}))
		}
	})
}

// Another program wrote the vector, so this holds toolgate's writer to its entries.
func TestToolgateBuildsThePackOfTheVectors(t *testing.T) {
	archives := map[string][]byte{}
	for _, v := range vectorsOf[archiveVector]("archives") {
		archives[v.Name] = v.Zip
	}
	want, got := entriesOf(archives["run pack"]), entriesOf(must(ourPackProgram().Build(archives["runpack"])))
	for _, name := range []string{"run_payload.json", "context_envelope.json"} {
		if !bytes.Equal(want[name], got[name]) {
			t.Error(name, firstDifference(want[name], got[name]))
		}
	}
}

func TestChainVectors(t *testing.T) {
	eachVector(t, "chains", func(t *testing.T, v struct {
		Chain  json.RawMessage
		Files  map[string][]byte `json:"files_base64"`
		Breaks Rule
	}) {
		dir := t.TempDir()
		v.Files["chain.json"] = v.Chain
		for name, content := range v.Files {
			wantNone(t, os.WriteFile(filepath.Join(dir, name), content, 0o600))
		}
		path := filepath.Join(dir, "chain.json")
		wantJudged(t, v.Breaks, errorOf(session.VerifyChain(path, session.VerifyOptions{})), CheckChain(path, ArchiveOptions{}))
	})
}

// New vectors go at the end of a file.
func TestPublishedVectorsStayAsTheyAre(t *testing.T) {
	for _, published := range []struct {
		file   string
		count  int
		digest string
	}{
		{"archives", 32, "d6f541a36dcabfe9"},
		{"canonical", 40, "ed44da22840f3c5d"},
		{"chains", 7, "78b9d0eb58441072"},
		{"envelopes", 16, "4e00bcc9dfb99c0c"},
		{"intents", 22, "c3132fbf3048e2b4"},
		{"signatures", 15, "e8861ec99b6da600"},
		{"traces", 20, "0a60a5fc3819af0d"},
		{"verdicts", 24, "f1fa6a0daa144bda"},
	} {
		var text []byte
		for _, vector := range vectorsOf[json.RawMessage](published.file)[:published.count] {
			text = append(text, vector...)
		}
		wantEqual(t, published.file+" "+published.digest, published.file+" "+sum(text)[:16])
	}
}
