package conformance

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/contextspec"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/runpack"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
)

var (
	testKey, testPublic = testkit.Key(1)
	_, strangerPublic   = testkit.Key(2)
	testKeys            = sign.KeySet{testPublic}
	testTime            = time.Date(2020, 5, 6, 7, 8, 9, 0, time.UTC)
)

// A sample is one of each thing that toolgate writes.
type sample struct {
	intent, result, trace, envelope, runpack, runPack, jobPack []byte
	footer                                                     string
	policy                                                     canon.Digest
}

func written(draft io.WriterTo) []byte {
	var data bytes.Buffer
	must(draft.WriteTo(&data))
	return data.Bytes()
}

func newSample(t testing.TB) (s sample) {
	request := must(intent.Parse([]byte(`{
		"created_at": "2020-05-06T07:08:09Z", "producer_version": "test", "tool_name": "Files.Write", "args": {"path": " /w/a ", "n": 1.50},
		"targets": [{"kind": "path", "value": "/w/a"}], "context": {"identity": "c", "workspace": "/w", "risk_class": "high", "session_id": "s"},
		"skill_provenance": {"skill_name": "notes", "source": "registry", "publisher": "acme"},
		"delegation": {"requester_identity": "c", "chain": [
			{"delegator_identity": "a", "delegate_identity": "b"}, {"delegator_identity": "b", "delegate_identity": "c"}]}}`)))
	policy := must(gate.ParsePolicy([]byte("rules: [{name: ask, effect: require_approval}]")))
	guard := must(toolgate.New(policy, toolgate.Options{Signer: testKey}))
	defer guard.Close()
	d := must(guard.Decide(t.Context(), request))
	s.intent, s.result, s.trace, s.policy = must(canon.Marshal(d.Intent.Request())), must(canon.Marshal(d.Result)), d.TraceJSON(), policy.Digest()

	record := func(id string) contextspec.Record {
		return contextspec.Record{
			RefID: id, SourceType: "wiki", SourceLocator: "wiki://" + id, RedactionMode: "hashes", RetrievedAt: testTime,
			QueryDigest: canon.Sum([]byte(id)), ContentDigest: canon.Sum(nil), FreshnessSLASeconds: 60, RetrievalParams: []byte(`{"k":1}`),
		}
	}
	s.envelope = must(canon.Marshal(must(contextspec.Normalize(contextspec.Envelope{
		ContextSetID: "set", EvidenceMode: contextspec.Required, Records: []contextspec.Record{record("b"), record("a")},
	}))))

	input := must(runpack.ParseInput([]byte(`{"run": {"run_id": "run_1", "timeline": [{"event": "started", "ts": "2020-05-06T07:08:09Z"}]},
		"intents": [{"intent_id": "1", "tool_name": "a", "args": {}}, {"intent_id": "2", "tool_name": "b", "args": {}}],
		"results": [{"intent_id": "1", "status": "ok", "result": {}}]}`)))
	draft := must(runpack.Record(input, runpack.RecordOptions{
		BuildOptions: runpack.BuildOptions{Signer: testKey}, Now: testTime, Envelope: func() ([]byte, error) { return s.envelope, nil },
	}))
	s.runpack, s.footer = written(draft), draft.Manifest.Footer()
	s.runPack = written(must(pack.BuildRun(must(openRunpack(s.runpack)), pack.BuildOptions{Signer: testKey})))

	job := &pack.Job{Events: []pack.JobEvent{{JobID: "job_1", Type: "submitted"}}}
	job.State.JobID, job.State.Approvals = "job_1", []pack.JobApproval{{Actor: "ann"}}
	s.jobPack = written(must(pack.BuildJob(job, pack.BuildOptions{Signer: testKey})))
	return s
}

func openRunpack(data []byte) (*runpack.Runpack, error) {
	return runpack.Open(bytes.NewReader(data), int64(len(data)), runpack.Options{})
}

func openPack(data []byte, keys sign.KeySet) (*pack.Pack, error) {
	return pack.Open(bytes.NewReader(data), int64(len(data)), pack.Options{Keys: keys})
}

// newSession writes s.jsonl with two checkpoints of two events and one more event,
// and returns the path of its chain.
func newSession(t testing.TB) (*session.Journal, string) {
	dir := t.TempDir()
	j := must(session.Start(filepath.Join(dir, "s.jsonl"), "s", "run_s", session.Options{NoSync: true}))
	for i := 1; i <= 5; i++ {
		must(j.Append(session.Event{ToolName: "a", TraceID: fmt.Sprint("t", i), PolicyDigest: canon.Sum(nil), Verdict: gate.Allow}))
		if i%2 == 0 {
			must(j.Checkpoint(filepath.Join(dir, fmt.Sprintf("part%d.zip", i/2)), session.CheckpointOptions{Signer: testKey}))
		}
	}
	return j, j.ChainPath()
}

// edited returns a document with JSON text put at a pointer, or "" to remove the member.
func edited(document []byte, pointer, text string) []byte {
	var value any
	if text != "" {
		value = must(decode([]byte(text)))
	}
	var put func(v any, path []string) any
	put = func(v any, path []string) any {
		if len(path) == 0 {
			return value
		}
		if list, ok := v.([]any); ok {
			i := must(strconv.Atoi(path[0]))
			list[i] = put(list[i], path[1:])
			return slices.DeleteFunc(list, func(item any) bool { return item == nil })
		}
		o := v.(object)
		if o[path[0]] = put(o[path[0]], path[1:]); o[path[0]] == nil {
			delete(o, path[0])
		}
		return o
	}
	return canonical(put(must(decode(document)), strings.Split(pointer, "/")[1:]))
}

func faultsOf(err error) []Fault {
	if e, ok := errors.AsType[*FaultError](err); ok {
		return e.Faults
	}
	return nil
}

func wantFault(t *testing.T, err error, rule Rule, place string) {
	t.Helper()
	if !slices.ContainsFunc(faultsOf(err), func(f Fault) bool { return f.Rule == rule && f.Place == place }) {
		t.Errorf("want a fault of the rule %s at %q, got %v", rule, place, err)
	}
}

func wantText(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("want an error with %q, got %v", text, err)
	}
}

func wantNone(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Error(err)
	}
}
