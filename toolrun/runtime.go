package toolrun

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/guardedhttp"
	"github.com/toolgate/toolgate/internal/ledger"
	"github.com/toolgate/toolgate/store"
)

// Options configure a Runtime. Only Guard is required.
type Options struct {
	// Guard decides every call.
	Guard *toolgate.Guard
	// Tools are the tools that can be called.
	Tools []Definition
	// MaxInputBytes refuses a longer input before it is copied or judged; 16 MiB
	// unless given. The Guard's own limits apply as well.
	MaxInputBytes int64

	// Native runs Go functions and plain HTTP tools.
	Native Backend
	// Container runs the tools whose isolation is container or sandboxed.
	Container Backend
	// Wasm runs the tools whose type or isolation is wasm.
	Wasm Backend
	// External runs the tools of type external.
	External Backend
	// Egress says where tools may connect.
	Egress Egress

	// Secrets are asked in order, until one has the secret.
	Secrets []SecretSource
	// ShareSecret lets a call in one namespace name a secret of another. Without it none can.
	ShareSecret func(caller string, ref SecretRef) bool

	// Store keeps the outcomes of calls that have an idempotency key; this
	// runtime's memory unless given. Runtimes that share a store share them.
	Store store.Store
	// KeepFor is how long an outcome is kept; 24 hours unless given.
	KeepFor time.Duration
	// KeepAtMost is how many of its outcomes this runtime keeps before it drops
	// the oldest; 10,000 unless given.
	KeepAtMost int

	// OnRecord gets each lifecycle record, on the caller's goroutine. If it panics
	// at the start of a call, the call is denied.
	OnRecord func(ctx context.Context, r Record)

	// Now replaces the clock of records, durations and OAuth2 tokens, for tests.
	Now func() time.Time
	// Sleep replaces the wait between attempts, for tests. It returns when ctx ends.
	Sleep func(ctx context.Context, d time.Duration)
}

// A Runtime runs tools. It is safe for concurrent use, and shares nothing with
// another but what their options share.
type Runtime struct {
	opts    Options
	tools   map[toolKey]*listed
	egress  *guardedhttp.Client
	client  *http.Client
	tokens  tokenCache
	replays *replays
}

// A listed tool has its authContext ready for the calls that change none of it.
type listed struct {
	*Definition
	authContext json.RawMessage
}

type toolKey struct{ namespace, name string }

func keyOf(namespace, name string) toolKey { return toolKey{namespace, strings.ToLower(name)} }

// New returns a Runtime, or the first fault in its options.
func New(opts Options) (*Runtime, error) {
	if opts.Guard == nil {
		return nil, errors.New("toolrun: Options.Guard is required")
	}
	if opts.MaxInputBytes < 0 || opts.KeepFor < 0 || opts.KeepAtMost < 0 {
		return nil, errors.New("toolrun: Options.MaxInputBytes, KeepFor and KeepAtMost may not be negative")
	}
	opts.MaxInputBytes = cmp.Or(opts.MaxInputBytes, canon.DefaultMaxBytes)
	opts.Tools, opts.Secrets, opts.Egress.Hosts = slices.Clone(opts.Tools), slices.Clone(opts.Secrets), slices.Clone(opts.Egress.Hosts)
	if opts.Now == nil {
		opts.Now = time.Now
	}
	if opts.Sleep == nil {
		opts.Sleep = sleep
	}
	if opts.Store == nil {
		opts.Store = store.NewMemory(store.Options{})
	}
	r := &Runtime{
		opts: opts, tools: make(map[toolKey]*listed, len(opts.Tools)), egress: opts.Egress.client(),
		replays: newReplays(opts.Store, cmp.Or(opts.KeepFor, 24*time.Hour), cmp.Or(opts.KeepAtMost, 10_000)),
	}
	r.client = r.egress.HTTP()
	for i := range opts.Tools {
		d := &opts.Tools[i]
		if err := d.normalize(); err != nil {
			return nil, fmt.Errorf("toolrun: tool %d (%q): %w", i, d.Name, err)
		}
		key := keyOf(d.Namespace, d.Name)
		if r.tools[key] != nil {
			return nil, fmt.Errorf("toolrun: the namespace %q has two tools named %q", d.Namespace, d.Name)
		}
		r.tools[key] = &listed{d, authContext(d, defaultOperation)}
	}
	return r, nil
}

// Tools returns the definitions with their defaults, to show to a model. Their
// lists are shared: only read them.
func (r *Runtime) Tools() []Definition { return slices.Clone(r.opts.Tools) }

// Close drops idle connections. The Guard, the backends and the store stay open.
func (r *Runtime) Close() { r.egress.Close() }

// Execute carries a request out, if the Guard allows it. It returns as soon as ctx
// ends, whatever the tool does. opts go to the Guard, for what else the host
// vouches for, such as a session or approval tokens.
func (r *Runtime) Execute(ctx context.Context, req Request, opts ...toolgate.CallOption) Response {
	x := executions.Get().(*execution)
	defer x.release()
	x.Runtime, x.started = r, r.opts.Now()
	x.call.Request, x.call.Client, x.call.egress = req, r.client, &r.opts.Egress
	x.call.Request.normalize()
	x.outcome = outcome{attempt: x.call.Request.Attempt}
	if !x.recordStart(ctx) {
		x.err = Errorf(CodePermissionDenied, "the start of the call could not be recorded")
	} else if x.err = x.prepare(); x.err == nil {
		x.govern(ctx, opts)
	}
	ended := r.opts.Now()
	resp := x.response(ended)
	x.recordEnd(ctx, ended, &resp)
	return resp
}

// An execution is one request on its way through the pipeline.
type execution struct {
	*Runtime
	started time.Time
	call    Call
	listed  *listed
	backend BackendName

	outcome
	decision *toolgate.Decision
	replayed bool
	notKept  bool
	kept     *delivery // the key's outcome, if it had one before the call was judged
	payments []ledger.Payment
	// mayHaveRun says that some attempt of this delivery may have started the tool.
	mayHaveRun bool

	args []byte // the input as the Guard is given it; the Guard takes a copy
}

// executions spares each call its largest allocations. No hook or tool gets a pointer into one.
var executions = sync.Pool{New: func() any { return new(execution) }}

func (x *execution) release() {
	const worthKeeping = 16 << 10
	args := x.args
	if *x = (execution{}); cap(args) <= worthKeeping {
		x.args = args[:0]
	}
	executions.Put(x)
}

// An outcome is how a call ended: with an error, or else with a result.
type outcome struct {
	result  string
	err     *Error
	attempt int
}

// prepare checks the request and joins it with its tool.
func (x *execution) prepare() (err *Error) {
	req, tool := &x.call.Request, &x.call.Tool
	if err := req.check(); err != nil {
		return err
	}
	if x.call.Input, err = req.input(x.opts.MaxInputBytes); err != nil {
		return err
	}
	req.Version, req.Input, req.InputRaw = ContractVersion, nil, ""
	found := x.tools[keyOf(req.Namespace, req.Tool.Name)]
	if found == nil {
		return Errorf(CodeUnsupportedTool, "the namespace %.80q has no tool %.80q", req.Namespace, req.Tool.Name).With("tool", req.Tool.Name)
	}
	if found.Type != TypeHTTP && found.Type != TypeExternal && found.Type != TypeWasm {
		return Errorf(CodeUnsupportedTool, "no backend runs tools of type %s", found.Type).With("tool", found.Name)
	}
	x.listed, *tool = found, *found.Definition
	if err := tool.override(req); err != nil {
		return err.With("tool", tool.Name)
	}
	x.backend = tool.backend()
	return nil
}

func (x *execution) response(ended time.Time) Response {
	req := &x.call.Request
	if x.err != nil && x.backend != "" && x.err.Details["tool"] == "" {
		x.err = x.err.With("tool", x.call.Tool.Name)
	}
	return Response{
		Version: ContractVersion, RequestID: req.RequestID, Trace: req.Trace,
		Status: x.err.status(), Output: Output{x.result}, Error: x.err,
		Usage:    Usage{DurationMS: max(ended.Sub(x.started).Milliseconds(), 0), Attempt: x.attempt},
		Replayed: x.replayed, Decision: x.decision,
	}
}
