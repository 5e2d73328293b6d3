package conformance

import (
	"context"
	"fmt"
	"io"
	"iter"
	"sync"
	"testing"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/session"
)

// A RecorderPlace is where an [evidence.Recorder] under test keeps its records.
type RecorderPlace struct {
	// Open returns a new Recorder on the place, as each replica would make one. If
	// that is an [io.Closer], the suite closes it.
	Open func(ctx context.Context) (evidence.Recorder, error)
	// Calls reads back every call that the place holds, in any order, each with its
	// Trace and any Result. It must not look into a Recorder's memory.
	Calls func(ctx context.Context) iter.Seq2[*session.Call, error]
	// Policy reads back a policy's text.
	Policy func(ctx context.Context, digest canon.Digest) ([]byte, error)
}

// Recorder checks an implementation of [evidence.Recorder]. For each subtest it
// calls newPlace, which must return an empty place. What needs control of the
// backend, such as crashes and outages, is left to the backend's own tests.
func Recorder(t *testing.T, newPlace func(t *testing.T) RecorderPlace) {
	t.Helper()
	for _, check := range recorderChecks() {
		t.Run(check.name, func(t *testing.T) {
			for _, fault := range check.faults(t.Context(), newPlace(t)) {
				t.Error(fault)
			}
		})
	}
}

type recorderCheck struct {
	name string
	run  func(*recorderProbe) error
}

// faults runs the check on a place, and returns what was wrong.
func (c recorderCheck) faults(ctx context.Context, place RecorderPlace) []string {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute)
	defer cancel()
	p := &recorderProbe{ctx: ctx, place: place}
	if err := c.run(p); err != nil {
		p.failf("%v", err)
	}
	p.closeAll()
	return p.faults
}

// A recorderProbe uses a place and notes its faults, from any goroutine.
type recorderProbe struct {
	ctx    context.Context
	place  RecorderPlace
	opened []evidence.Recorder

	mu     sync.Mutex
	faults []string
}

func (p *recorderProbe) failf(format string, args ...any) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.faults) < 20 {
		p.faults = append(p.faults, fmt.Sprintf(format, args...))
	}
}

// open returns that many new recorders.
func (p *recorderProbe) open(count int) ([]evidence.Recorder, error) {
	for range count {
		r, err := p.place.Open(p.ctx)
		if err != nil {
			return nil, fmt.Errorf("opening a recorder: %w", err)
		}
		p.opened = append(p.opened, r)
		if id := r.ID(); id == "" || len(id) > 256 || id != r.ID() {
			p.failf("ID: %.40q is not a steady id of 1 to 256 bytes", id)
		}
	}
	return p.opened[len(p.opened)-count:], nil
}

func (p *recorderProbe) closeAll() {
	for _, r := range p.opened {
		closer, ok := r.(io.Closer)
		if !ok {
			continue
		}
		if err := closer.Close(); err != nil {
			p.failf("Close: %v", err)
		}
	}
	p.opened = nil
}

// read returns the place's calls by their sessions, which the checks use as names.
func (p *recorderProbe) read() (map[string]*session.Call, error) {
	calls := map[string]*session.Call{}
	for c, err := range p.place.Calls(p.ctx) {
		if err != nil {
			return nil, fmt.Errorf("reading the calls back: %w", err)
		}
		if calls[c.Session] != nil {
			p.failf("the call %.40q is there twice", c.Session)
		}
		calls[c.Session] = c
	}
	return calls, nil
}

// wantStatuses closes the recorders, and then demands exactly these calls.
func (p *recorderProbe) wantStatuses(want map[string]session.CallStatus) error {
	p.closeAll()
	calls, err := p.read()
	if err != nil {
		return err
	}
	for name, status := range want {
		if c := calls[name]; c == nil {
			p.failf("the call %.40q is lost", name)
		} else if c.Status() != status {
			p.failf("the call %.40q is %s, want %s", name, c.Status(), status)
		}
	}
	if len(calls) > len(want) {
		p.failf("there are %d calls, want %d", len(calls), len(want))
	}
	return nil
}
