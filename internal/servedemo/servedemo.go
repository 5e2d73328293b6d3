// Package servedemo is the scripted agent of "toolgate serve --demo". Its calls are
// really judged, signed and recorded; only its tools are make-believe.
package servedemo

import (
	"context"
	_ "embed"
	"encoding/json"
	"errors"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/toolgate/toolgate"
)

// Policy is the text of the policy that the script is written for.
//
//go:embed policy.yaml
var Policy string

// Notice tells whoever sees the console what it shows.
const Notice = "This is a demo. A scripted agent makes these calls, its tools do nothing, and all is forgotten when the server stops."

// An Agent plays the script. The zero value is ready.
type Agent struct {
	ago     atomic.Int64 // how far its clock is behind, as a time.Duration
	stories int
	errands []*errand
}

// An errand is a story whose last call waits for a person.
type errand struct {
	plot      plot
	story     story
	requestID string    // "" once it has been settled
	again     time.Time // when it then starts anew
}

// Now is the clock for the Guard, which lets the agent have a past.
func (a *Agent) Now() time.Time { return time.Now().Add(-time.Duration(a.ago.Load())) }

// Begin plays the last day, and leaves some calls waiting for a person.
func (a *Agent) Begin(ctx context.Context, guard *toolgate.Guard) error {
	gaps := rand.New(rand.NewPCG(1, 2))
	for ago := 23 * time.Hour; ago > 0; ago -= time.Duration(1+gaps.IntN(20)) * time.Minute {
		a.ago.Store(int64(ago))
		if err := a.playRoutine(ctx, guard); err != nil {
			return err
		}
	}
	a.ago.Store(0)
	for _, plot := range askingPlots() {
		a.errands = append(a.errands, &errand{plot: plot})
	}
	return a.runErrands(ctx, guard)
}

// Continue goes on until ctx ends. It takes up each answer of a person, and makes a new call now and then.
func (a *Agent) Continue(ctx context.Context, guard *toolgate.Guard) error {
	errands := time.NewTicker(500 * time.Millisecond)
	defer errands.Stop()
	routine := time.NewTicker(20 * time.Second)
	defer routine.Stop()
	for {
		var err error
		select {
		case <-ctx.Done():
		case <-errands.C:
			err = a.runErrands(ctx, guard)
		case <-routine.C:
			err = a.playRoutine(ctx, guard)
		}
		if ctx.Err() != nil {
			return nil
		}
		if err != nil {
			return err
		}
	}
}

func (a *Agent) write(p plot) story {
	a.stories++
	return p(1000 + a.stories)
}

func (a *Agent) playRoutine(ctx context.Context, guard *toolgate.Guard) error {
	plots := routinePlots()
	s := a.write(plots[a.stories%len(plots)])
	_, err := s.play(ctx, guard, s.steps)
	return err
}

func (a *Agent) runErrands(ctx context.Context, guard *toolgate.Guard) error {
	for _, e := range a.errands {
		steps, err := a.dueSteps(ctx, guard, e)
		if err != nil {
			return err
		}
		if steps == nil {
			continue
		}
		e.requestID, err = e.story.play(ctx, guard, steps)
		if err != nil {
			return err
		}
		e.again = time.Now().Add(time.Minute)
	}
	return nil
}

// dueSteps returns the calls that an errand makes now, if any.
func (a *Agent) dueSteps(ctx context.Context, guard *toolgate.Guard, e *errand) ([]step, error) {
	if e.requestID != "" {
		waits, err := guard.Inbox().Waits(ctx, e.requestID)
		if err != nil || waits {
			return nil, err
		}
		return e.story.steps[len(e.story.steps)-1:], nil
	}
	if time.Now().Before(e.again) {
		return nil, nil
	}
	e.story = a.write(e.plot)
	return e.story.steps, nil
}

// play makes calls until one is refused, and returns the id of its request if it is parked.
func (s story) play(ctx context.Context, guard *toolgate.Guard, steps []step) (requestID string, err error) {
	for _, step := range steps {
		call := toolgate.Call{Tool: step.tool, Args: json.RawMessage(step.args)}
		permit, err := guard.Begin(ctx, call, toolgate.WithIdentity(s.identity), toolgate.WithSession(s.session))
		if _, isRefused := toolgate.Refused(err); isRefused {
			return toolgate.Advise(err).RequestID, nil
		}
		if err != nil {
			return "", err
		}
		result, toolErr := step.run()
		_, err = permit.End(ctx, result, toolErr)
		if !errors.Is(err, toolErr) {
			return "", err
		}
	}
	return "", nil
}

func (s step) run() (json.RawMessage, error) {
	if s.failure != "" {
		return nil, errors.New(s.failure)
	}
	return json.RawMessage(s.result), nil
}
