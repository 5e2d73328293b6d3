package conformance

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/toolrun"
)

// A ToolForm is the shape in which a backend takes a tool.
type ToolForm string

// The forms. The suite supplies the function and the loopback endpoint itself.
const (
	// FormFunc is a definition's Func, on the native backend.
	FormFunc ToolForm = "func"
	// FormHTTP is an Endpoint that takes the bare input, on the native backend.
	FormHTTP ToolForm = "http"
	// FormExternal is an Endpoint that takes a v1 request.
	FormExternal ToolForm = "external"
	// FormContainer is an Image whose entrypoint is the command toolprobe.
	FormContainer ToolForm = "container"
	// FormWasm is a Module on disk: the command toolprobe, built for wasip1.
	FormWasm ToolForm = "wasm"
)

// A ToolExecutor carries requests out, as a *[toolrun.Runtime] does.
type ToolExecutor interface {
	Execute(ctx context.Context, req toolrun.Request, opts ...toolgate.CallOption) toolrun.Response
}

// A ToolBackend is what [ToolRuntime] checks.
type ToolBackend struct {
	// Backend is shared by cases that run at the same time.
	Backend toolrun.Backend
	// Form says how it takes a tool.
	Form ToolForm
	// Probe is the image, or the module's path, for the forms that need one. It
	// holds the command in this package's folder toolprobe.
	Probe string

	// MemoryBytes is the backend's limit for a container or a module; toolgate's default unless given.
	MemoryBytes int64
	// CPUs is its limit for a container; half a core unless given.
	CPUs float64
	// Processes is its limit for a container; 64 unless given.
	Processes int
	// Docs is its documentation. For each of memory, CPU, processes and network, some
	// line must say "enforced" or "not applicable".
	Docs string
	// Leftovers lists what calls have left behind, such as containers.
	Leftovers func() []string

	// Wrap puts a controller of your own around each runtime that the suite makes.
	// It may change the options before it calls open.
	Wrap func(opts toolrun.Options, open func(toolrun.Options) ToolExecutor) ToolExecutor
	// NotApplicable gives the reason for leaving out a group, by its name, or a
	// case, as "group/case". The report shows it.
	NotApplicable map[string]string
}

// A GroupStatus says how a backend did in one group.
type GroupStatus string

// The ways for a group to end.
const (
	GroupPassed        GroupStatus = "pass"
	GroupFailed        GroupStatus = "fail"
	GroupNotApplicable GroupStatus = "not applicable"
)

// A GroupResult is one line of a [ToolReport].
type GroupResult struct {
	// Group is contract, timeout, retry, auth, policy, isolation, observability or replay.
	Group string
	// Status is fail if any case failed, and not applicable if none ran.
	Status GroupStatus
	// Reason gives the first fault of each failed case, or else counts the cases
	// and says why any was left out.
	Reason string
}

// A ToolReport holds the results of the eight groups, in order.
type ToolReport []GroupResult

// String returns the report as a table.
func (r ToolReport) String() string {
	var b strings.Builder
	for _, g := range r {
		fmt.Fprintf(&b, "%-13s  %-14s  %s\n", g.Group, g.Status, g.Reason)
	}
	return b.String()
}

// ToolRuntime checks a backend, inside the real pipeline and behind a real Guard,
// against the eight groups of the tool runtime contract. Each case is a subtest,
// and those of a group run a few at a time, in a random order. The report is also
// logged. Traffic goes only to loopback servers that the suite starts.
func ToolRuntime(t *testing.T, b ToolBackend) ToolReport {
	t.Helper()
	if err := wire.OneOf(b.Form, FormFunc, FormHTTP, FormExternal, FormContainer, FormWasm); err != nil {
		t.Fatalf("ToolBackend.Form: %v", err)
	}
	if b.Backend == nil || b.isolates() && b.Probe == "" {
		t.Fatal("ToolBackend needs a Backend, and for a container or a module a Probe")
	}
	var report ToolReport
	for _, g := range toolGroups() {
		result := GroupResult{g.name, GroupNotApplicable, "left out by the test's flags"}
		t.Run(g.name, func(t *testing.T) {
			result = g.run(&b, func(c toolCase) (v caseVerdict) {
				v.skipped = "left out by the test's flags"
				t.Run(c.name, func(t *testing.T) {
					v = c.try(t.Context(), &b, g.name, toolPatience)
					v.reportTo(t)
				})
				return v
			})
		})
		report = append(report, result)
	}
	t.Logf("%s backend:\n%s", b.Form, report)
	return report
}

const (
	// promptly bounds a return that must not wait for the tool. The tools in
	// question never end by themselves, so it can be generous to a busy machine.
	promptly = 2 * time.Second
	// toolPatience bounds the wait for something that must happen in the end.
	toolPatience = time.Minute
)

func (b *ToolBackend) isolates() bool { return b.Form == FormContainer || b.Form == FormWasm }

// memoryLimit is the backend's, in bytes.
func (b *ToolBackend) memoryLimit() int64 {
	if b.Form == FormWasm {
		return cmp.Or(b.MemoryBytes, 64<<20)
	}
	return cmp.Or(b.MemoryBytes, 128<<20)
}

type toolGroup struct {
	name  string
	cases []toolCase
}

func toolGroups() []toolGroup {
	return []toolGroup{
		{"contract", contractCases()}, {"timeout", timeoutCases()}, {"retry", retryCases()}, {"auth", authCases()},
		{"policy", policyCases()}, {"isolation", isolationCases()}, {"observability", recordCases()}, {"replay", replayCases()},
	}
}

type toolCase struct {
	name string
	run  func(*trial)
	on   []ToolForm // nil for all
}

func forms(f ...ToolForm) []ToolForm { return f }

type caseVerdict struct {
	faults  []string
	skipped string
}

func (v caseVerdict) reportTo(t *testing.T) {
	for _, fault := range v.faults {
		t.Error(fault)
	}
	if v.faults == nil && v.skipped != "" {
		t.Skip(v.skipped)
	}
}

// run tries the cases that are meant for the backend's form.
func (g toolGroup) run(b *ToolBackend, try func(toolCase) caseVerdict) GroupResult {
	cases := slices.DeleteFunc(slices.Clone(g.cases), func(c toolCase) bool { return c.on != nil && !slices.Contains(c.on, b.Form) })
	verdicts, turns := make([]caseVerdict, len(cases)), make(chan struct{}, 4)
	var wg sync.WaitGroup
	for _, i := range rand.Perm(len(cases)) {
		turns <- struct{}{}
		wg.Go(func() {
			defer func() { <-turns }()
			verdicts[i] = try(cases[i])
		})
	}
	wg.Wait()

	var failed, skipped []string
	for i, v := range verdicts {
		if v.faults != nil {
			failed = append(failed, cases[i].name+": "+v.faults[0])
		} else if v.skipped != "" {
			skipped = append(skipped, cases[i].name+" does not apply: "+v.skipped)
		}
	}
	switch passed := len(cases) - len(skipped); {
	case failed != nil:
		return GroupResult{g.name, GroupFailed, strings.Join(failed, "; ")}
	case passed == 0:
		return GroupResult{g.name, GroupNotApplicable, cmp.Or(b.NotApplicable[g.name], strings.Join(skipped, "; "))}
	default:
		return GroupResult{g.name, GroupPassed, strings.Join(slices.Insert(skipped, 0, fmt.Sprintf("%d cases", passed)), "; ")}
	}
}

func (c toolCase) try(ctx context.Context, b *ToolBackend, group string, patience time.Duration) caseVerdict {
	if reason := cmp.Or(b.NotApplicable[group], b.NotApplicable[group+"/"+c.name]); reason != "" {
		return caseVerdict{skipped: reason}
	}
	ctx, cancel := context.WithTimeout(ctx, 5*patience)
	defer cancel()
	t := &trial{ctx: ctx, b: b, patience: patience}
	t.guarded(func() { c.run(t) })
	cancel()
	for _, cleanup := range slices.Backward(t.cleanups) {
		cleanup()
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.caseVerdict
}
