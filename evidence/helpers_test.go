package evidence_test

import (
	"context"
	"encoding/json"
	"fmt"
	"path/filepath"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
)

const recordedPolicy = `
default_verdict: block
tools:
  read:
    risk_class: low
    targets: [{arg: /path, kind: path, operation: read}]
rules:
  - {name: reads, effect: allow, match: {tool_names: [read]}, reason_codes: [may_read]}
`

// A recording is a Guard with an evidence folder.
type recording struct {
	*toolgate.Guard
	t         testing.TB
	dir, pack string
	trust     pack.Options
}

func startRecording(t testing.TB, opts toolgate.Options) *recording {
	t.Helper()
	policy, err := gate.ParsePolicy([]byte(recordedPolicy))
	if err != nil {
		t.Fatal(err)
	}
	private, public := testkit.Key(1)
	if opts.Signer == nil {
		opts.Signer = private
	}
	if opts.Dir == "" {
		opts.Dir = t.TempDir()
	}
	opts.Workspace = "/work"
	g, err := toolgate.New(policy, opts)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = g.Close() })
	return &recording{g, t, opts.Dir, filepath.Join(t.TempDir(), "seal.zip"), pack.Options{Keys: sign.KeySet{public}}}
}

func returning(output string, err error) toolgate.Tool {
	return func(context.Context, json.RawMessage) (json.RawMessage, error) { return json.RawMessage(output), err }
}

func readCall(n int) toolgate.Call {
	return toolgate.Call{Tool: "read", Args: fmt.Appendf(nil, `{"path":"secret-%d"}`, n)}
}

func (r *recording) reads(n int) {
	for i := range n {
		if _, err := r.Do(context.Background(), readCall(i), returning(`{}`, nil)); err != nil {
			r.t.Error(err)
		}
	}
}

func (r *recording) seal(opts evidence.SealOptions) *evidence.Seal {
	r.t.Helper()
	seal, err := r.Seal(context.Background(), r.pack, opts)
	if err != nil {
		r.t.Fatal(err)
	}
	return seal
}

func recorded(path string, opts pack.Options) (calls []*session.Call, _ error) {
	for c, err := range evidence.RecordedCalls(path, opts) {
		if err != nil {
			return nil, err
		}
		calls = append(calls, c)
	}
	return calls, nil
}
