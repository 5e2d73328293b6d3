package agentrun

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/gofrs/flock"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/sign"
)

// An Engine keeps the runs of one data folder and takes their turns. It is safe
// for concurrent use. What its methods return is the caller's own copy, and is on
// disk by then.
type Engine struct {
	dir     string
	opts    Options
	policy  *gate.Policy
	public  ed25519.PublicKey
	redact  func(string) string
	lock    *flock.Flock
	changed signal       // fires when any run's log grows
	folded  func(*State) // lets a test see the live state after each event

	mu     sync.RWMutex
	runs   map[ID]*liveRun
	order  []*liveRun // by creation; replaced, never changed in place
	closed bool
}

// Open takes over a data folder, which it makes if need be, and brings back its
// runs. One that was running comes back paused, with its queues and its pending
// approvals. The folder may have been moved or copied; if the folder that a run
// works in has too, see [RunChange].
func Open(dir string, opts Options) (*Engine, error) {
	e := &Engine{opts: opts, redact: redactor(opts.Secrets), runs: map[ID]*liveRun{}}
	if err := e.open(dir); err != nil {
		return nil, fmt.Errorf("agentrun: %w", errors.Join(err, e.Close()))
	}
	return e, nil
}

// lockFolder waits a moment, since a child that a killed engine had just forked
// holds the lock until it starts its program.
func (e *Engine) lockFolder() error {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	e.lock = flock.New(filepath.Join(e.dir, lockFile))
	_, err := e.lock.TryLockContext(ctx, 10*time.Millisecond)
	if errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("%s is in use by another engine", e.dir)
	}
	return err
}

func (e *Engine) open(dir string) (err error) {
	if dir == "" {
		return errors.New("name a data folder")
	}
	if e.dir, err = filepath.Abs(dir); err != nil {
		return err
	}
	if err := e.opts.complete(e.dir); err != nil {
		return err
	}
	if err := durable.MkdirIgnored(e.dir, privateKeyFile, lockFile, runsFolder); err != nil {
		return err
	}
	if err := durable.MkdirIgnored(filepath.Join(e.dir, runsFolder)); err != nil {
		return err
	}
	if err := e.lockFolder(); err != nil {
		return err
	}
	if e.opts.Signer == nil {
		if e.opts.Signer, err = ownKey(e.dir); err != nil {
			return err
		}
	}
	if e.public, err = sign.PublicKey(e.opts.Signer); err != nil {
		return err
	}
	if e.policy = e.opts.Policy; e.policy == nil {
		if e.policy, err = gate.ParsePolicy([]byte("default_verdict: allow")); err != nil {
			return err
		}
	}
	return e.loadRuns()
}

// Close ends every turn and process, and leaves running runs paused.
func (e *Engine) Close() error {
	e.mu.Lock()
	runs := e.order
	e.runs, e.order, e.closed = nil, nil, true
	e.mu.Unlock()

	errs := make([]error, len(runs))
	var wg sync.WaitGroup
	for i, r := range runs {
		wg.Go(func() { errs[i] = r.close(ErrClosed) })
	}
	wg.Wait()
	e.changed.fire()
	if e.lock != nil {
		errs = append(errs, e.lock.Close())
	}
	return errors.Join(errs...)
}

// PublicKey returns the key that verifies the runs' evidence.
func (e *Engine) PublicKey() ed25519.PublicKey { return slices.Clone(e.public) }

// Providers lists the providers that can run: those that are set up and, if they
// are a [Prober], ready. A node may name any of the four all the same.
func (e *Engine) Providers() []ProviderName {
	return slices.DeleteFunc([]ProviderName{Claude, Codex, Gemini, Custom}, func(name ProviderName) bool {
		provider := e.opts.Providers[name]
		prober, probes := provider.(Prober)
		return provider == nil || probes && !prober.Ready()
	})
}

// A RunSpec describes a new run. The zero value works.
type RunSpec struct {
	// Mode is Auto unless given.
	Mode Mode `json:"mode,omitempty"`
	// GlobalMode is Implementation unless given.
	GlobalMode GlobalMode `json:"globalMode,omitempty"`
	// Cwd must be in one of [Options.Roots]. A relative one starts at the first.
	Cwd string `json:"cwd,omitempty"`
}

func checkModes(mode Mode, global GlobalMode) error {
	return cmp.Or(oneOf("mode", mode, Auto, Interactive), oneOf("globalMode", global, Planning, Implementation))
}

// CreateRun makes a run, which is running and has no nodes.
func (e *Engine) CreateRun(spec RunSpec) (Run, error) {
	cwd, err := e.workFolder(spec.Cwd)
	if err := cmp.Or(checkModes(spec.Mode, spec.GlobalMode), err); err != nil {
		return Run{}, err
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.closed {
		return Run{}, ErrClosed
	}
	r, err := e.openRun(newID())
	if err != nil {
		return Run{}, err
	}
	at := now()
	if n := len(e.order); n > 0 && !at.After(e.order[n-1].created) { // so that the order survives a restart
		at.Time = e.order[n-1].created.Add(time.Millisecond)
	}
	whole := RunPatch{
		ID: r.id, ContractVersion: ContractVersion, CreatedAt: at, UpdatedAt: at, Cwd: cwd, Status: RunRunning,
		Mode: cmp.Or(spec.Mode, Auto), GlobalMode: cmp.Or(spec.GlobalMode, Implementation),
		Nodes: map[ID]Node{}, NodeConfigs: map[ID]NodeConfig{}, Edges: map[ID]Edge{}, Artifacts: map[ID]Artifact{},
		Usage: &Usage{}, Layout: &Layout{Positions: map[ID]Point{}, Viewport: Viewport{Zoom: 1}, UpdatedAt: at},
	}
	r.created = at.Time
	if err := r.update(func() error { r.emit("", RunPatched{whole}, ModeChanged{whole.Mode, whole.GlobalMode}); return nil }); err != nil {
		return Run{}, errors.Join(err, r.log.Close(), os.RemoveAll(r.dir))
	}
	r.snapshot()
	e.runs[r.id], e.order = r, append(slices.Clip(e.order), r)
	return view(r, func(s *State) Run { return s.Run }), nil
}

func (e *Engine) workFolder(cwd string) (string, error) {
	if !filepath.IsAbs(cwd) {
		cwd = filepath.Join(e.opts.Roots[0], cwd)
	}
	cwd, err := resolve(cwd)
	if err != nil {
		return "", &InputError{"cwd", err}
	}
	if !slices.ContainsFunc(e.opts.Roots, func(root string) bool { _, ok := below(root, cwd); return ok }) {
		return "", invalid("cwd", "%s is outside the roots that runs may work in, %q", cwd, e.opts.Roots)
	}
	if err := checkFolder(cwd); err != nil {
		return "", &InputError{"cwd", err}
	}
	return cwd, nil
}

// Runs lists the runs in the order in which they were made.
func (e *Engine) Runs() []Run {
	runs := []Run{}
	for _, r := range e.all() {
		runs = append(runs, view(r, func(s *State) Run { return s.Run }))
	}
	return runs
}

// State returns a run as it now is. To miss nothing, follow it from the state's Cursor.
func (e *Engine) State(run ID) (State, error) {
	r, err := e.find(run)
	if err != nil {
		return State{}, err
	}
	return view(r, func(s *State) State { return *s }), nil
}

// DeleteRun ends a run and removes its folder, evidence included.
func (e *Engine) DeleteRun(run ID) error {
	e.mu.Lock()
	r := e.runs[run]
	delete(e.runs, run)
	e.order = slices.DeleteFunc(slices.Clone(e.order), func(other *liveRun) bool { return other == r })
	e.mu.Unlock()
	if r == nil {
		return notFound("run", run)
	}
	_ = r.close(notFound("run", run)) // what it failed to write was about to go
	// The log goes first: without it, a crash leaves nothing that looks like a run.
	if err := os.Remove(filepath.Join(r.dir, logFile)); err != nil {
		return err
	}
	return errors.Join(os.RemoveAll(r.dir), durable.SyncDir(filepath.Dir(r.dir)))
}

func (e *Engine) all() []*liveRun {
	e.mu.RLock()
	defer e.mu.RUnlock()
	return e.order
}

func (e *Engine) find(run ID) (*liveRun, error) {
	e.mu.RLock()
	defer e.mu.RUnlock()
	if e.closed {
		return nil, ErrClosed
	}
	if r := e.runs[run]; r != nil {
		return r, nil
	}
	return nil, notFound("run", run)
}

// update changes a run.
func (e *Engine) update(run ID, change func(*liveRun) error) error {
	r, err := e.find(run)
	if err != nil {
		return err
	}
	return r.update(func() error { return change(r) })
}

// updateNode changes a node that exists.
func (e *Engine) updateNode(run, node ID, change func(*liveRun, Node) error) error {
	return e.update(run, func(r *liveRun) error {
		n, exists := r.state.Nodes[node]
		if !exists {
			return notFound("node", node)
		}
		return change(r, n)
	})
}
