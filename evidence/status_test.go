package evidence_test

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/relationship"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
	"github.com/toolgate/toolgate/trace"
)

func trusted() pack.Options {
	_, public := testkit.Key(1)
	return pack.Options{Keys: sign.KeySet{public}, RequireSignature: true}
}

func sampleTime() time.Time { return time.Date(2026, 1, 1, 9, 0, 0, 0, time.UTC) }

// recordEveryStatus writes a log with each status, each member, and a result of another log.
func recordEveryStatus(t *testing.T, dir string) {
	key, _ := testkit.Key(1)
	log := must(session.OpenLog(dir, session.LogOptions{SegmentBytes: 4 << 10, Signer: key, Now: sampleTime}))
	in := must(intent.Normalize(intent.Request{ToolName: "pay", Context: intent.Context{Identity: "ann", Workspace: "/work", RiskClass: intent.RiskLow}}))
	var eventIDs []string
	add := func(verdict gate.Verdict, c session.Call) {
		at := sampleTime().Add(time.Duration(len(eventIDs)) * time.Second)
		record := trace.New(in, canon.Sum(nil), gate.Outcome{Verdict: verdict}, at)
		eventIDs = append(eventIDs, record.EventID)
		c.TraceJSON = must(record.Sign(key))
		c.Identity, c.Session, c.Server = "ann", "s1", "bank"
		must(log.Append(&c))
	}
	add(gate.RequireApproval, session.Call{CallID: "c1", Messages: []string{"Ask first."}})
	add(gate.Allow, session.Call{CallID: "c1", Runs: true, ApprovedBy: []string{"bo"}, EditedBy: "cy"})
	add(gate.Allow, session.Call{Runs: true, Relationship: &relationship.Envelope{ParentRecordID: "lead"}})
	add(gate.Allow, session.Call{Runs: true})
	add(gate.Allow, session.Call{Runs: true})
	add(gate.Allow, session.Call{LeftToHost: true})
	add(gate.RequireApproval, session.Call{LeftToHost: true})
	add(gate.Block, session.Call{DeniedBy: "di"})
	add(gate.Block, session.Call{Unjudged: &session.Unjudged{Cause: "cut JSON", ArgsDigest: canon.Sum([]byte("{"))}})

	end := func(logID string, number int64, ending session.Ending) {
		result := session.NewResult(number, ending, []byte("{}"), sampleTime())
		result.LogID, result.EventID = logID, eventIDs[number-1]
		if err := log.RecordResult(t.Context(), result); err != nil {
			t.Fatal(err)
		}
	}
	end(log.ID(), 2, session.Succeeded)
	end(log.ID(), 3, session.Failed)
	end(log.ID(), 4, session.Skipped)
	end("elsewhere", 5, session.Succeeded)
	if err := log.Close(); err != nil {
		t.Fatal(err)
	}
}

// everyStatus is what describe makes of that log.
var everyStatus = []string{
	"refused ann s1 bank c1 Ask first.",
	"ok ann s1 bank c1 bo cy",
	"error ann s1 bank lead",
	"skipped ann s1 bank",
	"unknown ann s1 bank",
	"unknown ann s1 bank",
	"unknown ann s1 bank",
	"refused ann s1 bank di",
	"refused ann s1 bank cut JSON",
}

func describe(t *testing.T, path string) (lines []string) {
	t.Helper()
	calls, err := recorded(path, trusted())
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range calls {
		words := slices.Concat([]string{string(c.Status()), c.Identity, c.Session, c.Server, c.CallID}, c.Messages, c.ApprovedBy, []string{c.DeniedBy, c.EditedBy})
		if c.Relationship != nil {
			words = append(words, c.Relationship.ParentRecordID)
		}
		if c.Unjudged != nil {
			words = append(words, c.Unjudged.Cause)
		}
		lines = append(lines, strings.Join(strings.Fields(strings.Join(words, " ")), " "))
	}
	return lines
}

// checkEveryStatus checks a seal of the log that recordEveryStatus writes.
func checkEveryStatus(t *testing.T, path string) {
	seal, err := evidence.VerifySeal(t.Context(), path, trusted())
	if err != nil || seal.Calls != 9 || seal.Unfinished != 1 || seal.Unjoined != 1 {
		t.Fatalf("%+v, %v", seal, err)
	}
	if got := describe(t, path); !slices.Equal(got, everyStatus) {
		t.Errorf("the calls: %q", got)
	}

	p := must(pack.OpenFile(path, trusted()))
	defer p.Close()
	var results []string
	for result, err := range p.Runpack.Results() {
		results = append(results, fmt.Sprint(must(result, err).IntentID, " ", result.Status))
	}
	want := []string{
		"call_1 error", "call_2 ok", "call_3 error", "call_4 error",
		"call_6 ok", "call_7 error", "call_8 error", "call_9 error",
	}
	if !slices.Equal(results, want) {
		t.Errorf("the runpack's results: %q", results)
	}

	html := pageOf(t, path)
	for text, count := range map[string]int{
		// The call that was parked and then approved is there once.
		`>refused</span>`: 2, `>ok</span>`: 1, `>error</span>`: 1, `>skipped</span>`: 1, `>unknown</span>`: 3,
		"8, in 9 decisions": 1, "Ask first.": 0, "approved by <bdi>bo<": 1, "edited by <bdi>cy<": 1, "denied by <bdi>di<": 1,
		"session <bdi>s1<": 8, "server <bdi>bank<": 8, "policy <bdi>e3b0c442<": 8, "It judged 8 calls": 1,
		"left to the host": 1, "left to the agent&#39;s user<": 1, "could not be judged": 1, "3 calls may have run": 1, "Other endings": 1,
	} {
		if got := strings.Count(html, text); got != count {
			t.Errorf("the page has %q %d times, want %d", text, got, count)
		}
	}
}

func pageOf(t *testing.T, path string) string {
	t.Helper()
	var html strings.Builder
	if err := must(evidence.NewAuditPage(t.Context(), path, trusted())).WriteHTML(&html); err != nil {
		t.Fatal(err)
	}
	return html.String()
}

func TestSealSaysOnlyWhatIsKnown(t *testing.T) {
	dir, path := t.TempDir(), filepath.Join(t.TempDir(), "seal.zip")
	recordEveryStatus(t, dir)
	key, _ := testkit.Key(1)
	must(evidence.SealDir(t.Context(), dir, path, key, evidence.SealOptions{}))
	checkEveryStatus(t, path)
}
