package agentrun

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate/agentrun/internal/gitdiff"
	"github.com/toolgate/toolgate/canon"
)

const (
	heartbeatEvery = 2 * time.Second
	providerGrace  = 3 * time.Second // for a provider to return once its turn is over
	maxReplyBytes  = 16 << 20
	maxReplyCalls  = 256
)

// backgroundTurn is the detail with which a turn starts that no prompt began.
const backgroundTurn = "background"

var errTurnOver = errors.New("the turn is over")

// A turn is one goroutine's work on a node's turn: all of it, or the stretch
// between two approvals. Whoever ends a turn emits its last events at once, and
// what the goroutine does after that is dropped.
type turn struct {
	r      *liveRun
	node   ID
	cwd    string
	w      *worker
	ctx    context.Context
	cancel context.CancelCauseFunc
	done   chan struct{}

	// The run's lock guards the rest.
	over       bool
	background bool          // its session asked for it
	unprompted bool          // it began with no input and no results
	called     bool          // it has proposed a host call
	unchecked  bool          // the provider was told that it need not ask
	wake       chan struct{} // set while the provider waits for a person
	deadline   *time.Timer
	dueAt      time.Time
	left       time.Duration // of the deadline, while it waits
	text       strings.Builder
	baseline   *gitdiff.Baseline
}

func (r *liveRun) newTurn(node ID, w *worker) *turn {
	t := &turn{r: r, node: node, cwd: r.state.Cwd, w: w, done: make(chan struct{}), left: r.e.opts.TurnTimeout}
	t.ctx, t.cancel = context.WithCancelCause(context.Background())
	w.turn = t
	r.busy.Add(1)
	return t
}

func (r *liveRun) launch(node ID, w *worker) {
	t, resumed := r.newTurn(node, w), r.state.work[node].Turn != nil
	t.baseline, w.baseline = w.baseline, nil
	t.startClock()
	go func() {
		defer t.exit()
		go t.beat()
		if err := t.run(resumed); err != nil {
			t.fail(err)
		}
	}()
}

// run is the order of a turn.
func (t *turn) run(resumed bool) error {
	if t.baseline == nil {
		t.takeBaseline()
	}
	var err error
	if resumed {
		err = t.update(func() error { t.running(TurnToolPending); return nil })
	} else {
		err = t.converse()
	}
	if err != nil {
		return err
	}
	if suspended, err := t.runCalls(); suspended || err != nil {
		return err
	}
	return t.complete()
}

// update changes the run, unless the turn is over.
func (t *turn) update(change func() error) error {
	return t.r.update(func() error {
		if t.over {
			return errTurnOver
		}
		return change()
	})
}

func (t *turn) emit(bodies ...Body) { t.r.emit(t.node, bodies...) }

func (t *turn) running(stage TurnStatus) {
	t.r.progress(t.node, NodeRunning, "running", t.r.connection(t.node, ConnectionActive))
	t.emit(TurnProgress{Status: stage})
}

func (t *turn) exit() {
	defer t.r.busy.Done()
	defer close(t.done)
	t.cancel(errTurnOver)
	baseline := t.baseline
	_ = t.r.update(func() error {
		t.r.detach(t.node, errTurnOver)
		if t.w.turn = nil; baseline != nil && t.r.state.work[t.node].Turn != nil && t.cwd == t.r.state.Cwd {
			t.w.baseline, baseline = baseline, nil
		}
		return nil
	})
	baseline.Discard()
}

func (t *turn) startClock() {
	t.dueAt = time.Now().Add(t.left)
	t.deadline = time.AfterFunc(t.left, func() {
		t.fail(fmt.Errorf("the turn took longer than its limit of %s", t.r.e.opts.TurnTimeout))
	})
}

func (t *turn) beat() {
	ticker := time.NewTicker(heartbeatEvery)
	defer ticker.Stop()
	for {
		select {
		case <-t.ctx.Done():
			return
		case <-ticker.C:
			_ = t.update(func() error {
				if t.wake == nil {
					t.emit(NodeHeartbeat{})
				}
				return nil
			})
		}
	}
}

// converse prompts the provider, and proposes the calls of its reply.
func (t *turn) converse() error {
	session, remembers, sessionErr := t.session()
	var public *Turn
	err := t.update(func() (err error) { public, err = t.begin(remembers); return err })
	if err := cmp.Or(err, sessionErr); err != nil {
		return err
	}
	reply, err := t.await(session, public)
	if err != nil {
		return err
	}
	if len(reply) > maxReplyBytes {
		return errReplyTooLong
	}
	text, calls := splitReply(t.r.e.redact(reply))
	if len(calls) > maxReplyCalls {
		return tooManyCalls(len(calls))
	}
	faults := misreadCalls(text)
	return t.update(func() error {
		public.endStreams()
		public.replied = true
		t.r.dropCalls(t.node, "the provider replied without a result for this call")
		if t.w.briefed = public.briefing; !t.withdraw() {
			return errTurnOver
		}
		t.text.Reset()
		t.text.WriteString(text)
		if calls != nil {
			t.called = true
			t.emit(TurnProgress{Status: TurnToolPending, Reply: text})
		}
		t.reportMisread(faults)
		for _, call := range calls {
			t.emit(ToolProposed{Tool: call, Host: true})
		}
		return nil
	})
}

// session returns the node's session, and whether that has the conversation so far.
func (t *turn) session() (session Session, remembers bool, err error) {
	var n Node
	var resume bool
	if err := t.update(func() error {
		session, n, resume = t.w.session, detached(t.r.state.Nodes[t.node]), t.r.state.NodeConfigs[t.node].Session.Resume
		return nil
	}); err != nil {
		return nil, false, err
	}
	provider := t.r.e.opts.Providers[n.Provider]
	if provider == nil {
		return nil, false, fmt.Errorf("the provider %s is not set up", n.Provider)
	}
	err = catching(func() error {
		if session == nil {
			session = provider.NewSession()
			if err := t.update(func() error { t.w.session = session; return nil }); err != nil {
				return errors.Join(err, session.Close())
			}
		}
		remembers = resume && session.Remembers(n)
		return nil
	})
	return session, remembers, err
}

// begin takes the node's input, and writes the prompt's artifacts.
func (t *turn) begin(remembers bool) (*Turn, error) {
	r := t.r
	n, work, config := r.state.Nodes[t.node], r.state.work[t.node], r.state.NodeConfigs[t.node]
	public := &Turn{
		ID: newID(), Node: detached(n), Cwd: t.cwd, GlobalMode: r.state.GlobalMode, Resume: config.Session.Resume,
		t: t, sessionNumber: t.w.sessionNumber, briefing: t.w.briefed, asking: make(chan struct{}, 1), calls: map[string]*providerCall{},
	}
	public.trusted = n.Permissions.CLIPermissionsMode == Skip && r.e.opts.Policy == nil && r.e.opts.KillSwitch == nil
	hasInput := r.inboxCount(t.node) > 0
	t.background = t.w.woken && !hasInput
	t.unprompted = !hasInput && len(work.Reports) == 0
	t.w.woken = false
	if t.background {
		public.Background = true
		return public, t.announce(promptBlocks{}, TurnProgress{Status: TurnStarted, Detail: backgroundTurn}, NodeHeartbeat{})
	}

	if hasInput {
		t.w.misreadTurns = 0
	}
	if remembers || !config.Session.Resume {
		work.History = nil
	}
	role, err := t.caller().role()
	if err != nil {
		return nil, err // the input stays queued
	}
	blocks := r.prompt(n, role, work)
	public.FullPrompt = blocks.full()
	public.Briefing = blocks.standing()
	public.Task = blocks.delta()
	public.Messages = detached(work.Messages)
	public.Handoffs = detached(work.Envelopes)
	public.Reports = slices.Clone(work.Reports)
	public.briefing = canon.Sum([]byte(public.Briefing))
	public.Prompt = public.FullPrompt
	if remembers && t.w.briefed == public.briefing {
		public.Prompt = public.Task
	}
	return public, t.announce(blocks, TurnProgress{Status: TurnStarted}, NodeHeartbeat{}, TurnProgress{Status: TurnWaitingForModel})
}

// announce writes a turn's prompt, empties the inbox, and emits the opening events.
func (t *turn) announce(blocks promptBlocks, opening ...Body) error {
	artifacts, err := t.r.writePrompt(t.node, blocks)
	if err != nil {
		return err
	}
	t.r.progress(t.node, NodeRunning, "running", t.r.connection(t.node, ConnectionActive))
	t.emit(NodePatched{Patch: NodePatch{InboxCount: new(0)}})
	t.emit(artifacts...)
	t.emit(opening...)
	return nil
}

// await runs the provider on a goroutine of its own, so that one that ignores its
// context holds up nothing else.
func (t *turn) await(session Session, public *Turn) (string, error) {
	reply, err, returned := "", errors.New("the provider ended without a reply"), make(chan struct{})
	go func() {
		defer close(returned)
		err = catching(func() (err error) { reply, err = session.Turn(t.ctx, public); return err })
	}()
	select {
	case <-returned:
		return reply, err
	case <-t.ctx.Done():
	}
	select {
	case <-returned:
	case <-time.After(providerGrace):
		_ = t.r.update(func() error { t.r.closeSession(t.node); return nil })
	}
	return "", errTurnOver
}

func (t *turn) takeBaseline() {
	r := t.r
	var err error
	if t.baseline, err = gitdiff.Take(t.ctx, t.cwd, filepath.Join(r.dir, scratchFolder), r.e.opts.Protected); err != nil {
		t.noDiff(err)
	}
}

func (t *turn) noDiff(err error) {
	_ = t.update(func() error { t.emit(NodeLog{Stderr, "this turn will have no diff: " + err.Error()}); return nil })
}

// complete ends a turn whose calls are done.
func (t *turn) complete() error {
	r := t.r
	var signals StallEvidence
	diff, err := t.diff(&signals)
	if err != nil {
		return err
	}
	if verify := r.e.opts.Verify; verify != nil {
		n := view(r, func(s *State) Node { return s.Nodes[t.node] })
		if err := catching(func() error { return verify(t.ctx, t.cwd, n) }); err != nil {
			signals.VerificationFailure = clip(r.e.redact(err.Error()), maxQuoted)
		}
	}
	return t.update(func() error {
		work := r.state.work[t.node]
		text := withErrors(cmp.Or(work.Turn.Reply, t.text.String()), work.Reports)
		summary := cmp.Or(summarize(text), "completed")
		signals.OutputHash = canon.Sum([]byte(text))
		signals.VerificationFailure = cmp.Or(signals.VerificationFailure, work.Turn.Failure)

		rests := t.rests(work.Turn, text)

		t.emit(diff...)
		t.emit(TextFinal{text, ReplyFinal}, TurnProgress{Status: TurnCompleted})
		r.detach(t.node, errTurnOver)
		connection := r.connection(t.node, ConnectionIdle)
		connection.LastOutputAt = now()
		r.progress(t.node, NodeIdle, summary, connection)
		if r.state.Mode == Auto && isOrchestrator(r.state.Nodes[t.node].RoleTemplate) && r.inboxCount(t.node) == 0 && !rests {
			r.promptLater(t.node)
		}
		if !t.background || text != "" { // relaying a question is no repetition
			r.checkStall(t.node, signals, summary)
		}
		return nil
	})
}

// rests reports whether an orchestrator is spared its next turn with no input.
func (t *turn) rests(open *openTurn, text string) bool {
	switch {
	case open.Finished:
		return true
	case t.called:
		return false
	case t.background:
		return text == ""
	}
	// A model that was asked for its next step, and took none, is done.
	return t.unprompted && t.r.callsNatively(t.node)
}

// diff writes the turn's change to the working tree as an artifact, if there is any.
func (t *turn) diff(signals *StallEvidence) ([]Body, error) {
	if t.baseline == nil {
		return nil, nil
	}
	patch, files, err := t.baseline.Diff(t.ctx)
	if err != nil {
		t.noDiff(err)
		return nil, nil
	}
	if patch == "" {
		return nil, nil
	}
	artifact, err := t.r.writeArtifact(t.node, ArtifactDiff, "diff.patch", t.r.e.redact(patch))
	artifact.Metadata = ArtifactMetadata{files, fmt.Sprintf("files changed: %d", len(files))}
	signals.DiffHash = canon.Sum([]byte(patch))
	return []Body{ArtifactCreated{artifact}}, err
}

func withErrors(text string, reports []ToolReport) string {
	var list strings.Builder
	for _, report := range reports {
		if !report.Result.OK {
			fmt.Fprintf(&list, "\n- %s: %s", report.Name, report.Error)
		}
	}
	if list.Len() == 0 {
		return text
	}
	return strings.TrimSpace(text + "\n\nTool errors:" + list.String())
}
