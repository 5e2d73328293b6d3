package toolgate_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
	"github.com/toolgate/toolgate/store"
)

// A logging is a rig that records.
type logging struct {
	*rig
	dir string
}

func startLogging(t *testing.T, policy string, opts toolgate.Options) logging {
	t.Helper()
	if opts.Dir == "" {
		opts.Dir = t.TempDir()
	}
	if opts.Signer == nil {
		opts.Signer, _ = testkit.Key(1)
	}
	opts.NoSync = true
	return logging{newRig(t, policy, opts), opts.Dir}
}

func (r logging) trust() pack.Options { return pack.Options{Keys: sign.KeySet{r.PublicKey()}} }

// calls returns what is on record, once a seal of it has verified.
func (r logging) calls() []*session.Call {
	r.t.Helper()
	path := filepath.Join(r.t.TempDir(), "seal.zip")
	key, _ := testkit.Key(1)
	if _, err := evidence.SealDir(context.Background(), r.dir, path, key, evidence.SealOptions{}); err != nil {
		r.t.Fatal(err)
	}
	if _, err := evidence.VerifySeal(context.Background(), path, r.trust()); err != nil {
		r.t.Fatal(err)
	}
	var calls []*session.Call
	for call, err := range evidence.RecordedCalls(path, r.trust()) {
		if err != nil {
			r.t.Fatal(err)
		}
		calls = append(calls, call)
	}
	slices.SortFunc(calls, func(a, b *session.Call) int { return int(a.Number - b.Number) })
	return calls
}

func (r logging) expectStatuses(want ...session.CallStatus) {
	r.t.Helper()
	var got []session.CallStatus
	for _, call := range r.calls() {
		got = append(got, call.Status())
	}
	if !slices.Equal(got, want) {
		r.t.Errorf("the log has %v, want %v", got, want)
	}
}

func (r *rig) begin(tool, args string) *toolgate.Permit {
	r.t.Helper()
	permit, err := r.Begin(context.Background(), toolgate.Call{Tool: tool, Args: []byte(args)})
	if err != nil {
		r.t.Fatal(err)
	}
	return permit
}

func TestAPermitEndsOnce(t *testing.T) {
	r := startLogging(t, historyPolicy, toolgate.Options{})
	permit := r.begin("backup", ` {"id": 9007199254740993}`)
	clear(permit.Args())
	if got := string(permit.Args()); got != ` {"id": 9007199254740993}` {
		t.Errorf("the arguments are %q", got)
	}
	var ended atomic.Int64
	race(8, func() {
		result, err := permit.End(t.Context(), []byte(`"done"`), nil)
		if err == nil && string(result) == `"done"` {
			ended.Add(1)
		} else if result != nil || !errors.Is(err, toolgate.ErrEnded) {
			t.Errorf("a later ending gave %s, %v", result, err)
		}
	})
	if _, err := permit.Detach(t.Context()); ended.Load() != 1 || !errors.Is(err, toolgate.ErrEnded) {
		t.Errorf("it ended %d times, and Detach gave %v", ended.Load(), err)
	}

	gone, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := r.begin("backup", "").End(gone, []byte(`{"half`), io.ErrUnexpectedEOF); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("a broken stream gave %v", err)
	}
	r.begin("backup", "")
	if permit, err := r.Begin(t.Context(), toolgate.Call{Tool: "other"}); permit != nil || !isRefusal(err) {
		t.Errorf("a blocked call gave %v, %v", permit, err)
	}
	r.expectStatuses("ok", "error", "unknown", "refused")
}

func isRefusal(err error) bool {
	_, refused := toolgate.Refused(err)
	return refused
}

func TestAPermitHasTheArgumentsThatAPersonGave(t *testing.T) {
	r := newRig(t, askPolicy, toolgate.Options{Approver: answering(modification("ann", `{"amount": 4}`))})
	if got := string(r.begin("pay", five).Args()); got != `{"amount": 4}` {
		t.Errorf("got %s", got)
	}
}

func TestCloseWaitsForDoAndNotForPermits(t *testing.T) {
	r := startLogging(t, historyPolicy, toolgate.Options{})
	permit := r.begin("backup", "")
	closed := make(chan error, 1)
	_, err := r.Do(t.Context(), toolgate.Call{Tool: "pay"}, func(ctx context.Context, _ json.RawMessage) (json.RawMessage, error) {
		go func() { closed <- r.Close() }()
		for {
			if _, err := r.Resume(ctx, "any"); errors.Is(err, toolgate.ErrClosed) {
				break
			}
		}
		if len(closed) > 0 {
			t.Error("Close did not wait for the tool")
		}
		return nil, nil
	})
	noError(t, errors.Join(err, <-closed))
	r.expectStatuses("unknown", "ok")

	_, err = permit.End(t.Context(), nil, nil)
	noError(t, err)
	r.expectStatuses("ok", "ok")
}

func TestAnyGuardOnTheStoreEndsADetachedPermit(t *testing.T) {
	s := &flakyStore{Store: store.NewMemory(store.Options{})}
	first := startLogging(t, historyPolicy, toolgate.Options{Store: s})
	second := startLogging(t, "default_verdict: block", toolgate.Options{Store: s, Dir: first.dir})
	permit := first.begin("backup", five)
	id, err := permit.Detach(t.Context())
	noError(t, err)
	if again, _ := permit.Detach(t.Context()); again != id {
		t.Errorf("the ids are %s and %s", id, again)
	}
	resumed, err := second.Resume(t.Context(), id)
	noError(t, err)
	if string(resumed.Args()) != five {
		t.Errorf("the arguments are %s", resumed.Args())
	}

	s.down.Store(true)
	if result, err := resumed.End(t.Context(), []byte("1"), nil); result != nil || !errors.Is(err, store.ErrUnavailable) {
		t.Errorf("in an outage: %s, %v", result, err)
	}
	s.down.Store(false)
	_, err = resumed.End(t.Context(), []byte("1"), nil)
	noError(t, err)

	_, twice := permit.End(t.Context(), nil, io.EOF)
	_, late := second.Resume(t.Context(), id)
	_, unknown := second.Resume(t.Context(), "other")
	if !errors.Is(twice, toolgate.ErrEnded) || !errors.Is(late, toolgate.ErrEnded) || !errors.Is(unknown, toolgate.ErrUnknownPermit) {
		t.Errorf("%v; %v; %v", twice, late, unknown)
	}
	first.expect(gate.Allow, "matched_rule_later", "migrate", "")
	first.expectStatuses("ok", "ok")
}

func TestAnEndingInAnotherFolderJoinsNoOtherCall(t *testing.T) {
	s := store.NewMemory(store.Options{})
	first := startLogging(t, historyPolicy, toolgate.Options{Store: s})
	second := startLogging(t, historyPolicy, toolgate.Options{Store: s})
	id, err := first.begin("backup", "").Detach(t.Context())
	noError(t, err)
	second.begin("pay", "")
	resumed, err := second.Resume(t.Context(), id)
	noError(t, err)
	_, err = resumed.End(t.Context(), nil, nil)
	noError(t, err)
	first.expectStatuses("unknown")
	second.expectStatuses("unknown")
}

func TestContextWith(t *testing.T) {
	r := newRig(t, "default_verdict: allow", toolgate.Options{})
	ann := toolgate.ContextWith(t.Context(), toolgate.WithIdentity("ann"), toolgate.WithSession("s1"), nil)
	later := toolgate.ContextWith(ann, toolgate.WithSession("s2"))
	for _, c := range []struct {
		want string
		ctx  func() context.Context
		own  toolgate.CallOption
	}{
		{"agent ", t.Context, nil},
		{"ann s1", func() context.Context { return ann }, nil},
		{"ann s2", func() context.Context { return later }, nil},
		{"bob s2", func() context.Context { return later }, toolgate.WithIdentity("bob")},
	} {
		d, err := r.DecideCall(c.ctx(), toolgate.Call{Tool: "t"}, c.own)
		noError(t, err)
		if caller := d.Intent.Context(); caller.Identity+" "+caller.SessionID != c.want {
			t.Errorf("got %s %s, want %s", caller.Identity, caller.SessionID, c.want)
		}
	}
}

func TestASubAgentsRefusalIsNotTheOuterCalls(t *testing.T) {
	r := newRig(t, historyPolicy, toolgate.Options{})
	_, inner := r.Do(t.Context(), toolgate.Call{Tool: "other"}, r.echo)
	passedOn := fmt.Errorf("the sub-agent failed: %w", inner)
	_, byDo := r.Do(t.Context(), toolgate.Call{Tool: "backup"}, returning("", passedOn))
	_, byEnd := r.begin("backup", "").End(t.Context(), nil, passedOn)
	for _, outer := range []error{byDo, byEnd} {
		if isRefusal(outer) || !errors.Is(outer, inner) || outer.Error() != passedOn.Error() {
			t.Errorf("the outer call's error is %#v", outer)
		}
	}
	if denied, refused := toolgate.Refused(passedOn); !refused || denied.Intent.ToolName() != "other" || isRefusal(nil) {
		t.Errorf("the inner call's refusal is %v", denied)
	}
	if _, err := r.Do(t.Context(), toolgate.Call{Tool: "backup"}, returning("", io.EOF)); err != io.EOF { //nolint:errorlint // it must be the very same
		t.Errorf("a plain error came back as %#v", err)
	}
}
