package trace_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/gowebpki/jcs"
	"pgregory.net/rapid"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/internal/testkit/gen"
	"github.com/toolgate/toolgate/relationship"
	"github.com/toolgate/toolgate/sign"
	"github.com/toolgate/toolgate/trace"
)

func record(identity string) *trace.Record {
	policy, _ := gate.ParsePolicy([]byte("default_verdict: block"))
	in, _ := intent.Normalize(intent.Request{ToolName: "pay", Context: intent.Context{Identity: identity, Workspace: "/w", RiskClass: "high", SessionID: "s"}})
	return trace.New(in, policy.Digest(), policy.Evaluate(in, gate.Facts{}), time.Now())
}

func Example() {
	key := sign.GenerateKey()
	public, _ := sign.PublicKey(key)
	document, _ := record("ann").Sign(key)

	verified, err := trace.Verify(document, sign.KeySet{public})
	fmt.Println(verified.ToolName, verified.Verdict, err)
	// Output: pay block <nil>
}

func TestFastEncoderEqualsTheGeneralPath(t *testing.T) {
	key, public := testkit.Key(1)
	rapid.Check(t, func(t *rapid.T) {
		r := gen.Filled[trace.Record](t)
		got, err := r.Sign(key)
		if err != nil {
			t.Fatal(err)
		}
		if again, err := r.Marshal(); err != nil || !bytes.Equal(again, got) {
			t.Fatalf("%v\n signed %s\nencoded %s", err, got, again)
		}
		general, _ := canon.Marshal(r)
		standard, _ := json.Marshal(r)
		independent, _ := jcs.Transform(standard)
		if _, err := (sign.KeySet{public}).VerifyDocument(got); err != nil || !bytes.Equal(got, general) || !bytes.Equal(got, independent) {
			t.Fatalf("%v\n   fast %s\ngeneral %s\n    jcs %s", err, got, general, independent)
		}
	})
}

func TestRelationshipIsBuiltInNormalForm(t *testing.T) {
	for _, identity := range []string{"0", "pay", "zed"} {
		built := record(identity).Relationship
		plain := *built
		if plain.RelatedEntityIDs = nil; !reflect.DeepEqual(built, relationship.Normalize(&plain)) {
			t.Errorf("%+v is not normal", built)
		}
	}
}

func TestVerifyTakesTheDocumentAsReceived(t *testing.T) {
	key, public := testkit.Key(1)
	keys := sign.KeySet{public}
	document, _ := record("ann").Sign(key)
	var indented bytes.Buffer
	_ = json.Indent(&indented, document, "", "\t")
	for way, text := range testkit.AsSaved(indented.Bytes()) {
		if _, err := trace.Verify(text, keys); err != nil {
			t.Errorf("%s: %v", way, err)
		}
	}
	for _, planted := range []string{`"note":1`, `"verdict":"allow"`, `"Verdict":"allow"`, `"Signature":{}`, `"violations":[]`} {
		if r, err := trace.Verify([]byte("{"+planted+","+string(document[1:])), keys); r != nil || !errors.Is(err, sign.ErrVerification) {
			t.Errorf("%s: %v", planted, err)
		}
	}

	resigned := func(change func(map[string]any)) []byte {
		var members map[string]any
		_ = json.Unmarshal(document, &members)
		change(members)
		text, _ := json.Marshal(members)
		members["signature"], _ = sign.Document(key, text)
		text, _ = json.Marshal(members)
		return text
	}
	if _, err := trace.Verify(resigned(func(m map[string]any) { m["added"], m["schema_version"] = 1, "1.7.0" }), keys); err != nil {
		t.Errorf("a signed addition: %v", err)
	}
	for name, value := range map[string]string{"schema_id": "gait.gate.approval_token", "schema_version": "2.0.0", "verdict": "maybe", "intent_digest": ""} {
		if _, err := trace.Verify(resigned(func(m map[string]any) { m[name] = value }), keys); err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("%s %q: %v", name, value, err)
		}
	}
}

func FuzzVerify(f *testing.F) {
	key, public := testkit.Key(1)
	document, _ := record("ann").Sign(key)
	f.Add([]byte(document))
	f.Fuzz(func(t *testing.T, data []byte) {
		if r, err := trace.Verify(data, sign.KeySet{public}); err == nil && (r.Verdict != gate.Block || r.ToolName != "pay") {
			t.Errorf("verified %+v, which was never signed", r)
		}
	})
}
