package conformance

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/session"
	"github.com/toolgate/toolgate/sign"
)

func recorderChecks() []recorderCheck {
	return []recorderCheck{
		{"on record before the tool", (*recorderProbe).beforeTheTool},
		{"whole records", (*recorderProbe).wholeRecords},
		{"equal decisions", (*recorderProbe).equalDecisions},
		{"endings", (*recorderProbe).endings},
		{"racing replicas", (*recorderProbe).racingReplicas},
		{"bad records", (*recorderProbe).badRecords},
		{"policies", (*recorderProbe).policies},
	}
}

const recorderPolicy = "# Anything goes.\r\ndefault_verdict: allow\r\n"

func guardOn(r evidence.Recorder) (*toolgate.Guard, error) {
	policy, err := gate.ParsePolicy([]byte(recorderPolicy))
	if err != nil {
		return nil, err
	}
	return toolgate.New(policy, toolgate.Options{Signer: sign.GenerateKey(), Recorder: r})
}

func emptyCall() toolgate.Call { return toolgate.Call{Tool: "probe", Args: json.RawMessage(`{}`)} }

// A lastCall is a Recorder that keeps the record of the last call, and nothing else.
type lastCall struct{ record []byte }

func (*lastCall) ID() string                                               { return "last" }
func (*lastCall) RecordPolicy(context.Context, canon.Digest, []byte) error { return nil }
func (*lastCall) RecordResult(context.Context, session.Result) error       { return nil }

func (l *lastCall) RecordCall(_ context.Context, c *session.Call) (number int64, err error) {
	l.record, err = c.Record()
	return 1, err
}

// allowedCall returns a decision as a Guard records it.
func (p *recorderProbe) allowedCall() (session.Call, error) {
	last := new(lastCall)
	guard, err := guardOn(last)
	if err != nil {
		return session.Call{}, err
	}
	defer guard.Close()
	if _, err := guard.Begin(p.ctx, emptyCall()); err != nil {
		return session.Call{}, err
	}
	line, err := session.ParseRecord(last.record)
	if err != nil {
		return session.Call{}, err
	}
	return *line.Call, nil
}

// record records a call under a name, and returns an ending for it.
func (p *recorderProbe) record(r evidence.Recorder, c session.Call, name string) session.Result {
	c.Session = name
	number, err := r.RecordCall(p.ctx, &c)
	if err != nil || number < 1 {
		p.failf("RecordCall of %.40q: the number is %d, and the error %v", name, number, err)
	}
	result := session.NewResult(number, session.Succeeded, []byte(name), time.Now())
	result.LogID = r.ID()
	result.EventID = c.Trace.EventID
	return result
}

func (p *recorderProbe) end(r evidence.Recorder, result session.Result, status session.Ending) {
	result.Status = status
	if err := r.RecordResult(p.ctx, result); err != nil {
		p.failf("RecordResult for call %d: %v", result.Call, err)
	}
}

// prepare returns that many recorders, and a decision to record.
func (p *recorderProbe) prepare(count int) ([]evidence.Recorder, session.Call, error) {
	recorders, openErr := p.open(count)
	call, err := p.allowedCall()
	return recorders, call, errors.Join(openErr, err)
}

func (p *recorderProbe) beforeTheTool() error {
	recorders, err := p.open(1)
	if err != nil {
		return err
	}
	guard, err := guardOn(recorders[0])
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(p.ctx)
	defer cancel()
	tool := func(context.Context, json.RawMessage) (json.RawMessage, error) {
		calls, err := p.read()
		if err == nil && calls["running"] == nil {
			p.failf("the tool started before its decision could be read back")
		}
		cancel() // the ending is recorded all the same
		return nil, err
	}
	_, err = guard.Do(ctx, emptyCall(), tool, toolgate.WithSession("running"))
	if err := errors.Join(err, guard.Close()); err != nil {
		return err
	}
	return p.wantStatuses(map[string]session.CallStatus{"running": session.StatusOK})
}

func (p *recorderProbe) wholeRecords() error {
	recorders, call, err := p.prepare(1)
	if err != nil {
		return err
	}
	want := map[string][]byte{}
	for _, name := range []string{"", `'; -- "\ {a,b} %`, "nul\x00 line\n", "Żółć 😀", strings.Repeat("long ", 200_000)} {
		c := call
		c.TraceJSON = bytes.Clone(call.TraceJSON)
		c.Session = name
		c.Identity = name
		c.Server = name
		c.CallID = name
		c.Messages = []string{name}
		c.Shown = map[string]string{"/to": name}
		want[name], err = c.Record()
		if err != nil {
			return err
		}
		p.record(recorders[0], c, name)
		clear(c.TraceJSON) // a Guard uses its memory again
	}

	p.closeAll()
	calls, err := p.read()
	if err != nil {
		return err
	}
	for name, record := range want {
		if calls[name] == nil {
			p.failf("the call %.40q is lost", name)
			continue
		}
		if got, err := calls[name].Record(); err != nil || !bytes.Equal(got, record) {
			p.failf("the call %.40q came back changed: %.200s (%v)", name, got, err)
		}
	}
	return nil
}

// Two replicas can make one decision at one instant, and so give it one event id.
func (p *recorderProbe) equalDecisions() error {
	recorders, call, err := p.prepare(2)
	if err != nil {
		return err
	}
	p.record(recorders[0], call, "open")
	p.end(recorders[0], p.record(recorders[0], call, "failed"), session.Failed)
	p.end(recorders[1], p.record(recorders[1], call, "done"), session.Succeeded)
	return p.wantStatuses(map[string]session.CallStatus{"open": session.StatusUnknown, "failed": session.StatusError, "done": session.StatusOK})
}

func (p *recorderProbe) endings() error {
	recorders, call, err := p.prepare(2)
	if err != nil {
		return err
	}
	first, second := recorders[0], recorders[1]
	p.end(second, p.record(first, call, "ended by another"), session.Skipped)

	twice := p.record(first, call, "ended twice")
	p.end(first, twice, session.Failed)
	p.end(first, twice, session.Succeeded)

	foreign := p.record(first, call, "with the number of a call elsewhere")
	foreign.LogID = "elsewhere"
	p.end(first, foreign, session.Succeeded)
	return p.wantStatuses(map[string]session.CallStatus{
		"ended by another":                    session.StatusSkipped,
		"ended twice":                         session.StatusError,
		"with the number of a call elsewhere": session.StatusUnknown,
	})
}

func (p *recorderProbe) racingReplicas() error {
	const callers, callsEach = 12, 10
	recorders, call, err := p.prepare(3)
	if err != nil {
		return err
	}
	endings := session.Ending("").Values()
	want := map[string]session.CallStatus{}
	var running sync.WaitGroup
	for caller := range callers {
		ending := endings[caller%len(endings)]
		var names []string
		for n := range callsEach {
			name := fmt.Sprintf("caller %d, call %d", caller, n)
			names = append(names, name)
			want[name] = session.CallStatus(ending)
		}
		r := recorders[caller*len(recorders)/callers]
		running.Go(func() {
			for _, name := range names {
				p.end(r, p.record(r, call, name), ending)
			}
		})
	}
	running.Wait()
	return p.wantStatuses(want)
}

func (p *recorderProbe) badRecords() error {
	recorders, call, err := p.prepare(1)
	if err != nil {
		return err
	}
	r := recorders[0]
	unsigned := call
	unsigned.TraceJSON = nil
	if _, err := r.RecordCall(p.ctx, &unsigned); err == nil {
		p.failf("RecordCall took a call with no trace")
	}
	if r.RecordResult(p.ctx, session.Result{LogID: r.ID()}) == nil {
		p.failf("RecordResult took a result of no call")
	}
	p.end(r, p.record(r, call, "after them"), session.Succeeded)
	return p.wantStatuses(map[string]session.CallStatus{"after them": session.StatusOK})
}

func (p *recorderProbe) policies() error {
	recorders, call, err := p.prepare(2)
	if err != nil {
		return err
	}
	digest := call.Trace.PolicyDigest
	for i, r := range recorders {
		text := []byte(recorderPolicy)
		if err := r.RecordPolicy(p.ctx, digest, text); err != nil {
			p.failf("RecordPolicy: %v", err)
		}
		clear(text)
		p.record(r, call, fmt.Sprint("replica ", i))
		kept, err := p.place.Policy(p.ctx, digest)
		if err != nil || string(kept) != recorderPolicy {
			p.failf("after a call, its policy reads as %.80q (%v)", kept, err)
		}
	}
	return nil
}
