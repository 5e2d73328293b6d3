package service

import (
	"bytes"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/gate/cel"
)

func TestSearchAndTheChart(t *testing.T) {
	var minute atomic.Int64
	now := func() time.Time { return time.Date(2026, 1, 1, 9, int(minute.Load()), 0, 0, time.UTC) }
	f := newFixture(t, setup{guard: toolgate.Options{Now: now}})
	for i, call := range []string{
		`{"tool":"ping","args":{},"identity":"a"}`,
		`{"tool":"drop","args":{},"identity":"a","session":"s"}`,
		`{"tool":"ping","args":{},"identity":"b","session":"s"}`,
		`{"tool":"wire","args":{},"identity":"b"}`,
		`{"tool":"rehearse","args":{},"identity":"b"}`,
	} {
		minute.Store(int64(10 * i))
		f.agent("POST /v1/calls", call)
	}

	for query, want := range map[string]string{
		"":                           "ping drop ping wire rehearse ",
		"limit=2":                    "wire rehearse ",
		"identity=a&tool=":           "ping drop ",
		"session=s&tool=PING":        "ping ",
		"verdict=Block":              "drop ",
		"server=files":               "",
		"since=2026-01-01T09:30:00Z": "wire rehearse ",
		"until=2026-01-01T09:10:00Z": "ping ",
	} {
		answer := f.kim("GET /v1/log?"+query, "").is(200)
		got := ""
		for i := 0; answer.at("calls/"+strconv.Itoa(i)) != ""; i++ {
			got += answer.string("calls/"+strconv.Itoa(i)+"/tool") + " "
		}
		if got != want {
			t.Errorf("%s: got %q, want %q", query, got, want)
		}
	}

	const hour = "GET /v1/verdicts?since=2026-01-01T09:00:00Z&until=2026-01-01T10:00:00Z"
	f.kim(hour+"&buckets=2", "").is(200).has("bucket_seconds", "1800").has("buckets", `[`+
		`{"at":"2026-01-01T09:00:00Z","allow":2,"block":1,"require_approval":0,"dry_run":0},`+
		`{"at":"2026-01-01T09:30:00Z","allow":0,"block":0,"require_approval":1,"dry_run":1}]`)
	f.kim(hour+"&buckets=1&identity=a", "").is(200).has("buckets/0/allow", "1")
	f.kim("GET /v1/verdicts", "").is(200).has("bucket_seconds", "1800")

	for _, target := range []string{
		"log?limit=0", "log?limit=1001", "log?verdict=maybe", "log?since=yesterday", "log?until=x", "log?identiy=a", "log?tool=a&tool=b",
		"log?tool=%zz", "verdicts?buckets=501", "verdicts?since=1h&until=2h", "verdicts?since=1000-01-01T00:00:00Z", "session",
	} {
		f.kim("GET /v1/"+target, "").is(400)
	}
}

func TestACallInFullItsSessionAndItsBudget(t *testing.T) {
	f := newFixture(t, setup{service: Options{Notice: "Staging"}})
	f.kim("GET /v1/me", "").is(200).has("name", `"kim"`).has("notice", `"Staging"`).has("evidence", "true")
	f.agent(f.begin(`{"tool":"get_order","args":{"order_id":"A-1"},"session":"a/b c"}`), `{"result":{"card":1}}`).is(200)
	f.begin(`{"tool":"refund","args":{"amount":12.5},"facts":{"verified":true},"session":"a/b c"}`)
	f.begin(ping)

	const budgets = `[{"budget":"refunds","per":["identity","session"],"for":["agent","a/b c"],"window":"","max":"100","spent":"12.5","left":"87.5"}]`
	f.kim("GET /v1/budgets", "").is(200).has("budgets", budgets)
	story := f.kim("GET /v1/session?name=a%2Fb+c", "").is(200).has("labels", `["private"]`).has("budgets", budgets).
		has("history/get_order/0/fields", `{"id":"A-1"}`).has("calls/1/tool", `"refund"`).has("calls/2", "")

	f.kim("GET /v1/log/"+story.string("calls/0/id"), "").is(200).has("call/shown", `{"/order_id":"A-1"}`).
		has("matched_rules", `["reads"]`).has("trace/tool_name", `"get_order"`).has("ending/redactions", "1")
	f.kim("GET /v1/log/"+story.string("calls/1/id"), "").is(200).has("call/status", `"unknown"`).has("ending", "")
	f.kim("GET /v1/log/nothing", "").is(404)
}

func TestWhatIsLeftFollowsAnEditOfTheBudget(t *testing.T) {
	f := newFixture(t, setup{})
	f.begin(`{"tool":"refund","args":{"amount":100},"facts":{"verified":true}}`)
	for edit, left := range map[string]string{
		"max: 250, per: [session, identity]":              `"150"`,
		"max: 50, per: [identity, session]":               `"0"`,
		"max: 250, per: [identity, session], window: day": `"0"`, // another sum
		"max: 250, per: [identity]":                       `"0"`,
	} {
		policy, err := cel.ParsePolicy([]byte(strings.Replace(shopPolicy, "max: 100, per: [identity, session]", edit, 1)))
		check(t, err)
		check(t, f.guard.SetPolicy(policy))
		f.kim("GET /v1/budgets", "").is(200).has("budgets/0/left", left)
	}
}

func TestDamagedEvidenceIsCalledSo(t *testing.T) {
	f := newFixture(t, setup{})
	f.begin(`{"tool":"ping","args":{},"session":"first"}`)
	f.begin(ping)
	check(t, f.guard.Close())
	segments, err := filepath.Glob(filepath.Join(f.setup.guard.Dir, "calls", "*.jsonl"))
	check(t, err)
	text, err := os.ReadFile(segments[0])
	check(t, err)
	check(t, os.WriteFile(segments[0], bytes.ReplaceAll(text, []byte("first"), []byte("other")), 0o600))
	f.kim("GET /v1/log", "").is(500, "does not verify")
}

func TestAProofThatIsDownloadedVerifies(t *testing.T) {
	f := newFixture(t, setup{})
	f.agent(f.begin(ping), `{"result":1}`).is(200)
	f.agent("POST /v1/calls", `{"tool":"drop","args":{}}`).is(403)
	calls := f.kim("GET /v1/log", "").is(200)
	ran, refused := calls.string("calls/0/id"), calls.string("calls/1/id")
	checkpoint, err := f.setup.service.Tree.Checkpoint(t.Context(), f.setup.service.Checkpoints)
	check(t, err)
	trust, err := evidence.ParseTrust([]byte("log " + checkpoint.VKey + "\nquorum none\n"))
	check(t, err)

	files := map[string]bool{}
	for query, name := range map[string]string{"": ran, "?ending=true": ran + "-ending"} {
		got := f.kim("GET /v1/log/"+ran+"/proof"+query, "").is(200)
		if want := "attachment; filename=" + name + ".tlog-proof"; got.header.Get("Content-Disposition") != want {
			t.Errorf("got %v, want %s", got.header, want)
		}
		_, err := trust.VerifyProof([]byte(got.text))
		check(t, err)
		files[got.text] = true
	}
	if len(files) != 2 {
		t.Error("the proof of the ending is that of the decision")
	}
	f.kim("GET /v1/log/"+refused+"/proof?ending=true", "").is(404)
	f.kim("GET /v1/log/nothing/proof", "").is(404)
	f.kim("GET /v1/log/"+ran+"/proof?ending=maybe", "").is(400)
}

func TestAStopHoldsOnEveryReplicaUntilItIsLifted(t *testing.T) {
	first := newFixture(t, setup{})
	second := first.replica()
	const byBot = `{"tool":"ping","args":{},"identity":"bot"}`
	for stop, othersGet := range map[string]int{
		`{"identity":"bot","reason":"loops","for":"1d"}`: 200,
		`{"identity":"bot","tool":"pi*"}`:                200,
		`{"tool":"ping"}`:                                403,
		`{"all":true}`:                                   403,
	} {
		id := first.kim("POST /v1/stops", stop).is(200).has("stop/by", `"kim"`).has("stop/in_force", "true").string("stop/id")
		second.agent("POST /v1/calls", byBot).is(403, "kill_switch")
		second.agent("POST /v1/calls", ping).is(othersGet)
		second.kim("GET /v1/stops", "").is(200).has("stops/0/id", strconv.Quote(id))
		second.kim("DELETE /v1/stops/"+id, "").is(200)
		first.kim("DELETE /v1/stops/"+id, "").is(404)
		first.begin(byBot)
	}
}

func TestAWrongStopStopsNothing(t *testing.T) {
	f := newFixture(t, setup{})
	for _, stop := range []string{`{}`, `{"all":true,"tool":"a"}`, `{"identity":" ","tool":"a"}`, `{"tool":"a","for":"soon"}`, `{"tool":"a","identiy":"b"}`} {
		f.kim("POST /v1/stops", stop).is(400)
	}
	f.kim("GET /v1/stops", "").is(200).has("stops", "[]")
}

func TestAStopFromElsewhereIsShownWhole(t *testing.T) {
	f := newFixture(t, setup{})
	_, err := toolgate.AddStop(t.Context(), f.guard.Store(), gate.Stop{EntryID: "a/b", ToolName: "deploy", Environment: "prod"})
	check(t, err)
	f.kim("GET /v1/stops", "").is(200).has("stops/0/tool", `"deploy"`).has("stops/0/other", `"environment=prod"`).has("stops/0/all", "false")
	f.kim("DELETE /v1/stops/a%2Fb", "").is(200)
}
