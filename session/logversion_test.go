package session

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/relationship"
	"github.com/toolgate/toolgate/schemas"
	"github.com/toolgate/toolgate/trace"
)

func callWithVerdict(verdict gate.Verdict) *Call {
	key, _ := testkit.Key(1)
	t := trace.New(someIntent(), canon.Sum(nil), gate.Outcome{Verdict: verdict}, time.Now())
	return &Call{TraceJSON: must(t.Sign(key))}
}

// writeSegments makes a log by hand. Each segment is its version, then the members of its lines.
func writeSegments(t *testing.T, segments ...[]string) folder {
	dir := folder(t.TempDir())
	check(t, os.Mkdir(dir.calls(), 0o700))
	var at link
	for i, members := range segments {
		header := SegmentHeader{SchemaID: LogSchemaID, SchemaVersion: members[0], LogID: "old", Index: i + 1, Previous: at.chain}
		text := at.add(nil, kindSegment, append([]byte(kindSegment), must(canon.Marshal(header))...))
		for _, member := range members[1:] {
			name, _, _ := strings.Cut(member, ":")
			text = at.add(text, lineKind(name+":"), []byte(member))
		}
		if i+1 < len(segments) {
			text = at.add(text, kindClosed, []byte(kindClosed))
		}
		check(t, os.WriteFile(dir.segment(i+1), text, 0o600))
	}
	return dir
}

func callMember(more string) string {
	return fmt.Sprintf(`"call":{%s"runs":true,"trace":%s}`, more, newCall("").TraceJSON)
}

func resultMember(more string) string {
	return fmt.Sprintf(`"result":{%s"call":1,"status":"ok","ended_at":"2026-01-01T00:00:00Z","digest":%q}`, more, canon.Sum(nil))
}

func TestEveryFieldOfACallComesBack(t *testing.T) {
	want := callWithVerdict(gate.RequireApproval)
	want.LeftToHost = true
	want.CallID, want.Session, want.Identity, want.Server = "c1", "s1", "änn\n", "files"
	want.Messages, want.ApprovedBy = []string{`ask "Bo"`, ""}, []string{"bo", "cy"}
	want.DeniedBy, want.EditedBy = "di", "ed"
	want.Relationship = &relationship.Envelope{ParentRecordID: "lead", ParentRef: &relationship.Ref{Kind: relationship.Run, ID: "r"}}
	want.Unjudged = &Unjudged{Cause: "cut JSON", ArgsDigest: canon.Sum([]byte("{"))}
	dir := t.TempDir()
	l := openLog(t, dir, LogOptions{})
	want.Number = must(l.Append(want))
	want.Trace = must(trace.Parse(want.TraceJSON))
	check(t, l.RecordResult(t.Context(), resumed("elsewhere", 1, Skipped)))
	if got := must(readLog(dir))[0]; !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
	for line := range bytes.Lines(must(os.ReadFile(l.dir.segment(1)))) {
		check(t, schemas.ValidateAs("session/call_log_line", line))
	}
}

func TestBadTextDoesNotKeepACallOutOfTheLog(t *testing.T) {
	dir, c := t.TempDir(), newCall("")
	c.Session, c.Messages = "a\xff", []string{"b\xff"}
	c.Unjudged = &Unjudged{Cause: "c\xff", ArgsDigest: canon.Sum(nil)}
	must(openLog(t, dir, LogOptions{}).Append(c))
	got := must(readLog(dir))[0]
	if text := got.Session + got.Messages[0] + got.Unjudged.Cause; text != "a\ufffdb\ufffdc\ufffd" {
		t.Errorf("got %q", text)
	}
}

func TestStatusOfACallWithNoResult(t *testing.T) {
	for _, c := range []struct {
		verdict          gate.Verdict
		runs, leftToHost bool
		want             CallStatus
	}{
		{gate.Allow, true, false, StatusUnknown},
		{gate.Allow, false, true, StatusUnknown},
		{gate.Allow, false, false, StatusUnknown},
		{gate.RequireApproval, false, true, StatusUnknown},
		{gate.RequireApproval, true, false, StatusUnknown},
		{gate.RequireApproval, false, false, StatusRefused},
		{gate.DryRun, false, false, StatusRefused},
		{gate.Block, false, false, StatusRefused},
	} {
		dir, call := t.TempDir(), callWithVerdict(c.verdict)
		call.Runs, call.LeftToHost = c.runs, c.leftToHost
		must(openLog(t, dir, LogOptions{NoSync: true}).Append(call))
		if got := must(readLog(dir))[0].Status(); got != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}

func TestAVersion1SegmentGetsNoNewLines(t *testing.T) {
	for name, write := range map[string]func(*Log){
		"a call":   func(l *Log) { must(l.Append(newCall(""))) },
		"a result": func(l *Log) { check(t, l.RecordResult(t.Context(), resumed("old", 1, Succeeded))) },
	} {
		dir := writeSegments(t, []string{"1.0.0", callMember("")})
		before := must(os.ReadFile(dir.segment(1)))
		l := openLog(t, string(dir), LogOptions{})
		if len(must(l.Segments(0))) != 1 {
			t.Errorf("%s: opening started a segment", name)
		}
		write(l)
		check(t, l.Close())
		added := bytes.TrimPrefix(must(os.ReadFile(dir.segment(1))), before)
		if must(linkOf(added)).kind != kindClosed || bytes.Count(added, []byte("\n")) != 1 {
			t.Errorf("%s: the old segment got %s", name, added)
		}
		if !bytes.Contains(must(os.ReadFile(dir.segment(2))), []byte(`"schema_version":"2.0.0"`)) {
			t.Errorf("%s: the next segment is not of version 2", name)
		}
		calls := must(readLog(string(dir)))
		if ended := calls[0].Result != nil; ended != (name == "a result") {
			t.Errorf("%s: the old call has the result %+v", name, calls[0].Result)
		}
	}
}

func TestCheckpointsPassOverASegmentWithNoCalls(t *testing.T) {
	for _, archived := range []bool{false, true} {
		dir := writeSegments(t, []string{"1.0.0"})
		for round := range 4 {
			l := openLog(t, string(dir), LogOptions{SegmentBytes: 1})
			must(l.Append(newCall("")))
			check(t, l.Close())
			if archived && round == 0 {
				check(t, os.Remove(dir.segment(1)))
			}
		}
		report, err := VerifyChain(filepath.Join(string(dir), "session_chain.json"), VerifyOptions{})
		if err != nil || report.CheckpointsChecked != 3 {
			t.Errorf("archived %t: %+v, %v", archived, report, err)
		}
	}
}

func TestWhatEachVersionAdmits(t *testing.T) {
	const later = `"later":{"x":[1]},`
	for name, c := range map[string]struct {
		segments [][]string
		readable bool
	}{
		"members of a later release":   {[][]string{{"2.3.0", callMember(later)}, {"2.3.0", resultMember(later)}}, true},
		"a second result":              {[][]string{{"2.0.0", callMember(""), resultMember(""), resultMember("")}}, true},
		"a second result in version 1": {[][]string{{"1.0.0", callMember(""), resultMember(""), resultMember("")}}, false},
		"version 1 after version 2":    {[][]string{{"2.0.0", callMember("")}, {"1.0.0", resultMember("")}}, false},
		"version 3":                    {[][]string{{"3.0.0", callMember(""), resultMember("")}}, false},
		"version 20":                   {[][]string{{"20.0.0", callMember(""), resultMember("")}}, false},
	} {
		calls, err := readLog(string(writeSegments(t, c.segments...)))
		if c.readable && (err != nil || calls[0].Status() != StatusOK) || !c.readable && !errors.Is(err, ErrDamaged) {
			t.Errorf("%s: %v", name, err)
		}
	}
}
