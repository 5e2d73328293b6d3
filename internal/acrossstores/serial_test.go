package acrossstores

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/testkit/pgtest"
	"github.com/toolgate/toolgate/sign"
	"github.com/toolgate/toolgate/store"
	"github.com/toolgate/toolgate/store/storeurl"
)

// All limits of this policy share one counter.
const serialPolicy = `
default_verdict: block
tools:
  ship: {remember: {}}
  peek: {labels: [peeked]}
  post: {labels: [posted]}
rules:
  - {name: metered, effect: allow, match: {tool_names: [pay, backup]}, rate_limit: {requests: 3, scope: identity}}
  - {name: once, effect: block, match: {tool_names: [pay], after_tools: [pay]}}
  - {name: asked, effect: require_approval, match: {tool_names: [ask, spend]}, rate_limit: {requests: 3, scope: identity}}
  - {name: knock, effect: block, match: {tool_names: [knock]}, rate_limit: {requests: 3, scope: identity}}
  - {name: later, effect: allow, match: {tool_names: [migrate], after_tools: [backup]}}
  - {name: news, effect: allow, match: {tool_names: [announce]}}
  - {name: quiet, effect: block, match: {tool_names: [announce], after_tools: [backup]}}
  - {name: ship, effect: allow, match: {tool_names: [ship]}, require: [{expr: size(started.ship) == 0}]}
  - {name: either, effect: allow, match: {tool_names: [peek, post]}}
  - {name: no-peek, effect: block, match: {tool_names: [peek], labels: [posted]}}
  - {name: no-post, effect: block, match: {tool_names: [post], when: '"peeked" in labels'}}
`

const serialLimit = 3

// A fate is what became of a call.
type fate string

const (
	ran        fate = "ran"
	overLimit  fate = "over the limit"
	byRule     fate = "refused by a rule"
	unapproved fate = "not approved"
	// abandoned calls were cancelled or could not be signed, and must leave no mark.
	abandoned fate = "abandoned"
)

// A play is one call of a round.
type play struct {
	tool      string
	way       string // Do, Begin or DecideCall
	answer    toolgate.ApprovalState
	toolFails bool
	cancel    string // "", "at random" or "once decided"
	delay     time.Duration
	fate      fate
}

// A world is the state that calls leave when they come one at a time.
type world struct {
	used                                       int
	tokenSpent, paid, backupBegun, backupEnded bool
	shipped, peeked, posted                    bool
}

// after is the model: it returns a call's fate, and the world that it leaves.
func (w world) after(p play) (fate, world) {
	switch {
	case p.tool == "migrate" && !w.backupEnded, p.tool == "announce" && w.backupBegun, p.tool == "pay" && w.paid:
		return byRule, w
	case p.tool == "ship" && w.shipped, p.tool == "peek" && w.posted, p.tool == "post" && w.peeked:
		return byRule, w
	case p.tool == "ship":
		w.shipped = true
		return ran, w
	case p.tool == "peek":
		w.peeked = true
		return ran, w
	case p.tool == "post":
		w.posted = true
		return ran, w
	case p.tool == "migrate", p.tool == "announce":
		return ran, w
	case w.used == serialLimit:
		return overLimit, w
	case p.tool == "ask" && p.answer != toolgate.ApprovalGranted, p.tool == "spend" && w.tokenSpent:
		return unapproved, w
	}
	w.used++
	switch p.tool {
	case "knock":
		return byRule, w
	case "spend":
		w.tokenSpent = true
	case "pay":
		w.paid = true
	case "backup":
		w.backupBegun = true
		w.backupEnded = w.backupEnded || !p.toolFails
	}
	return ran, w
}

// heldBy reports whether p may have been refused for what other held and gave back.
func (p play) heldBy(other play) bool {
	if other.fate != abandoned {
		return false
	}
	switch p.fate {
	case overLimit:
		return !slices.Contains([]string{"migrate", "announce", "ship", "peek", "post"}, other.tool)
	case byRule:
		barredBy := map[string]string{"pay": "pay", "announce": "backup", "ship": "ship", "peek": "post", "post": "peek"}
		return barredBy[p.tool] == other.tool
	case unapproved:
		return p.tool == "spend" && other.tool == "spend"
	}
	return false
}

// someOrder reports whether the plays, one at a time, can lead from w to end with their fates.
func someOrder(w, end world, left, all []play) bool {
	if len(left) == 0 {
		return w == end
	}
	for i, p := range left {
		rest := slices.Delete(slices.Clone(left), i, i+1)
		if p.fate == abandoned || slices.ContainsFunc(all, p.heldBy) {
			return someOrder(w, end, rest, all) // it left no mark, wherever it stands
		}
	}
	for i, p := range left {
		rest := slices.Delete(slices.Clone(left), i, i+1)
		if got, next := w.after(p); got == p.fate && someOrder(next, end, rest, all) {
			return true
		}
	}
	return false
}

func randomPlay(random *rand.Rand) play {
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	p := play{
		tool:   pick("pay", "pay", "backup", "ask", "spend", "spend", "knock", "migrate", "announce", "ship", "ship", "peek", "post"),
		way:    pick("Do", "Do", "Begin", "DecideCall"),
		answer: toolgate.ApprovalState(pick("approved", "approved", "denied", "pending")),
		cancel: pick("", "", "", "", "", "", "", "", "at random", "once decided"),
		delay:  time.Duration(random.IntN(1500)) * time.Microsecond,
	}
	p.toolFails = p.way != "DecideCall" && random.IntN(3) == 0
	return p
}

func (p play) run(ctx context.Context, g *toolgate.Guard, token toolgate.CallOption) fate {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var opts []toolgate.CallOption
	switch p.tool {
	case "ask":
		opts = append(opts, toolgate.WithApprover(answering(toolgate.Answer{State: p.answer, By: "ann"})))
	case "spend":
		opts = append(opts, token)
	}
	switch p.cancel {
	case "at random":
		defer time.AfterFunc(p.delay, cancel).Stop()
	case "once decided":
		opts = append(opts, toolgate.OnDecision(func(*toolgate.Decision) { cancel() }))
	}

	started := false
	tool := func(context.Context, json.RawMessage) (json.RawMessage, error) {
		started = true
		time.Sleep(p.delay)
		if p.toolFails {
			return nil, io.EOF
		}
		return nil, nil
	}
	err := p.call(ctx, g, tool, opts)
	denied, refused := toolgate.Refused(err)
	switch {
	case started:
		return ran
	case !refused || denied.Fault != nil:
		return abandoned
	case denied.Outcome.Has(gate.ReasonRateLimitExceeded):
		return overLimit
	case p.tool == "ask" || p.tool == "spend":
		return unapproved
	}
	return byRule
}

func (p play) call(ctx context.Context, g *toolgate.Guard, tool toolgate.Tool, opts []toolgate.CallOption) error {
	call := toolgate.Call{Tool: p.tool}
	switch p.way {
	case "Do":
		_, err := g.Do(ctx, call, tool, opts...)
		return err
	case "DecideCall":
		d, err := g.DecideCall(ctx, call, opts...)
		if err != nil {
			return err
		}
		if d.Verdict != gate.Allow {
			return &toolgate.Denied{Decision: d}
		}
		_, err = tool(ctx, nil)
		return err
	}
	permit, err := g.Begin(ctx, call, opts...)
	if err != nil {
		return err
	}
	_, _ = permit.Detach(context.WithoutCancel(ctx))
	result, err := tool(ctx, permit.Args())
	_, err = permit.End(ctx, result, err)
	return err
}

// observeWorld reads the state back, by calls that take nothing.
func observeWorld(ctx context.Context, t *testing.T, g *toolgate.Guard, token toolgate.CallOption) world {
	t.Helper()
	probe := func(tool string, opts ...toolgate.CallOption) *toolgate.Decision {
		free := toolgate.WithCounted(func() bool { return true })
		d, err := g.DecideCall(ctx, toolgate.Call{Tool: tool}, append(opts, free, toolgate.WithSimulation())...)
		noError(t, err)
		return d
	}
	return world{
		used:        probe("knock").RateLimit.Used,
		tokenSpent:  probe("spend", token).Enforced.Verdict != gate.Allow,
		paid:        probe("pay").Enforced.Verdict != gate.Allow,
		backupBegun: probe("announce").Enforced.Verdict != gate.Allow,
		shipped:     probe("ship").Enforced.Verdict != gate.Allow,
		peeked:      probe("post").Enforced.Verdict != gate.Allow,
		posted:      probe("peek").Enforced.Verdict != gate.Allow,
		backupEnded: probe("migrate").Enforced.Verdict == gate.Allow,
	}
}

func playRounds(t *testing.T, url string, rounds int) {
	s, err := storeurl.Open(t.Context(), url, store.Options{Timeout: time.Minute})
	noError(t, err)
	defer s.Close()
	if testing.Short() {
		rounds /= 5
	}
	var signatures, failingSignature atomic.Int64
	signer := moodySigner{sign.GenerateKey(), func() bool { return signatures.Add(1) == failingSignature.Load() }}
	replicas := []*rig{
		newRig(t, serialPolicy, trusting(toolgate.Options{Store: s, Signer: signer})),
		newRig(t, serialPolicy, trusting(toolgate.Options{Store: s, Signer: signer})),
	}
	seen := map[fate]bool{}
	for seed := range uint64(rounds) {
		random := rand.New(rand.NewPCG(seed, 13))
		identity := toolgate.WithIdentity(fmt.Sprint("agent-", seed))
		ctx := toolgate.ContextWith(t.Context(), identity)
		token := tokenFor(t, replicas[0].try("spend", "", identity))

		plays := make([]play, 8)
		failingSignature.Store(signatures.Load() + 1 + random.Int64N(20))
		var wg sync.WaitGroup
		for i := range plays {
			plays[i] = randomPlay(random)
			wg.Go(func() { plays[i].fate = plays[i].run(ctx, replicas[i%2].Guard, token) })
		}
		wg.Wait()
		failingSignature.Store(0)

		end := observeWorld(ctx, t, replicas[0].Guard, token)
		if !someOrder(world{}, end, plays, plays) {
			t.Fatalf("seed %d: no order of these calls ends in %+v:\n%+v", seed, end, plays)
		}
		for _, p := range plays {
			seen[p.fate] = true
		}
	}
	if len(seen) != 5 {
		t.Errorf("the rounds met only %v", seen)
	}
}

func TestConcurrentCallsEqualSomeOrder(t *testing.T) {
	t.Run("memory", func(t *testing.T) { playRounds(t, "memory:", 400) })
	t.Run("SQLite", func(t *testing.T) { playRounds(t, "sqlite:"+filepath.Join(t.TempDir(), "state.db"), 100) })
	t.Run("PostgreSQL", func(t *testing.T) { playRounds(t, pgtest.Start(t).FreshURL(t), 100) })
}
