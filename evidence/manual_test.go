package evidence_test

import (
	"context"
	"crypto/ed25519"
	"encoding/json"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/sign"
)

// TestRecordingPage runs the snippet of docs/recording.md.
func TestRecordingPage(t *testing.T) {
	t.Chdir(t.TempDir())
	policy, err := gate.ParsePolicy([]byte("default_verdict: allow"))
	if err != nil {
		t.Fatal(err)
	}
	public, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		t.Fatal(err)
	}
	ctx, call := t.Context(), toolgate.Call{Tool: "echo", Args: json.RawMessage(`{}`)}
	tool := func(_ context.Context, args json.RawMessage) (json.RawMessage, error) { return args, nil }

	seal, err := func() (*evidence.Seal, error) {
		guard, err := toolgate.New(policy, toolgate.Options{Signer: key, Dir: "evidence"})
		if err != nil {
			return nil, err
		}
		defer guard.Close()
		if _, err := guard.Do(ctx, call, tool); err != nil {
			return nil, err
		}
		if _, err := guard.Seal(ctx, "incident.zip", evidence.SealOptions{}); err != nil {
			return nil, err
		}
		// The auditor needs only the file and the public key.
		return evidence.VerifySeal(ctx, "incident.zip", pack.Options{Keys: sign.KeySet{public}, RequireSignature: true})
	}()
	if err != nil || seal.Calls != 1 {
		t.Errorf("%+v, %v", seal, err)
	}
}
