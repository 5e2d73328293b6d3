package conformance

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"iter"
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
)

// Adapter checks a framework's integration with a Guard. It proves that the tool
// runs after an allow and never otherwise, once, on the bytes that were judged and
// with its caller's context; that each call leaves one valid trace, under its own
// user, and an ending; and that the model hears why a call was refused, and sees
// only what the policy's rules on results let through.
//
// For each subtest it calls connect, which must register tool with the framework
// under name, governed by guard, and return a function that calls it as a model
// would. That function must be safe for concurrent use, and return the tool's
// result, or an error with the words that the model would be told of a refusal or
// a failure. connect may use t.Cleanup, and leaves the Guard open.
//
// Adapter knows nothing of the framework, so it skips what a sound one may lack,
// such as streams or a way to name users. [AdapterWith] is told, and demands more.
// Shadow mode is not tried.
func Adapter(t *testing.T, connect func(t *testing.T, guard *toolgate.Guard, name string, tool toolgate.Tool) toolgate.Tool) {
	t.Helper()
	runAdapterSuite(t, connect, nil)
}

// AdapterWith is [Adapter] for a framework that opts describes. Beyond Adapter's
// demands, each call must reach the Guard under its user, a rule's message must
// reach the model whole, and a tool that fails must be recorded as failed. The
// report is also logged.
func AdapterWith(t *testing.T, connect func(t *testing.T, guard *toolgate.Guard, name string, tool toolgate.Tool) toolgate.Tool, opts AdapterOptions) AdapterReport {
	t.Helper()
	return runAdapterSuite(t, connect, &opts)
}

// AdapterOptions describes a framework to [AdapterWith].
type AdapterOptions struct {
	// Stream is connect for the framework's tools that stream; the function that it
	// returns joins what the model would see. Every case is run through it too.
	Stream func(t *testing.T, guard *toolgate.Guard, name string, tool StreamTool) toolgate.Tool
	// DecodesArguments says that the framework decodes arguments before any hook sees
	// them, so that the Guard cannot get the model's own text. The cases on exact and
	// on unjudgeable arguments are skipped.
	DecodesArguments bool
	// Remote says that a transport lies before the tool, which carries the end of a
	// context but not its values.
	Remote bool
	// AsUser returns the context for a user's calls. Unless it is given, the suite
	// uses [toolgate.ContextWith].
	AsUser func(ctx context.Context, identity, session string) context.Context
}

// A StreamTool starts a tool, and returns the pieces of its result. An error ends them.
type StreamTool func(ctx context.Context, args json.RawMessage) iter.Seq2[string, error]

// An AdapterReport has a line for each case, whose name is the line's Group. A case
// that was skipped is [GroupNotApplicable], and its Reason says why.
type AdapterReport []GroupResult

// String returns the report as a table.
func (r AdapterReport) String() string {
	var b strings.Builder
	for _, line := range r {
		fmt.Fprintln(&b, strings.TrimSpace(fmt.Sprintf("%-32s  %-14s  %s", line.Group, line.Status, line.Reason)))
	}
	return b.String()
}

// runAdapterSuite takes nil options for a framework that nobody has described.
func runAdapterSuite(t *testing.T, connect func(*testing.T, *toolgate.Guard, string, toolgate.Tool) toolgate.Tool, opts *AdapterOptions) AdapterReport {
	t.Helper()
	var report AdapterReport
	for _, c := range adapterCases() {
		report = append(report, c.play(t, opts, func(t *testing.T, p *adapterProbe) toolgate.Tool {
			return connect(t, p.guard, adapterTool, p.tool)
		}))
	}
	if opts == nil || opts.Stream == nil {
		report = append(report, GroupResult{"streams", GroupNotApplicable, "AdapterOptions.Stream is not given, so no tool that streams was tried"})
	} else {
		for _, c := range adapterCases() {
			c.name = "stream: " + c.name
			report = append(report, c.play(t, opts, func(t *testing.T, p *adapterProbe) toolgate.Tool {
				return opts.Stream(t, p.guard, adapterTool, p.stream)
			}))
		}
	}
	t.Log("\n" + report.String())
	return report
}

// play runs the case as a subtest, on a Guard of its own.
func (c adapterCase) play(t *testing.T, opts *AdapterOptions, connect func(*testing.T, *adapterProbe) toolgate.Tool) GroupResult {
	t.Helper()
	line := GroupResult{c.name, GroupNotApplicable, "left out by -run or -skip"}
	passed := t.Run(c.name, func(t *testing.T) {
		line = GroupResult{Group: c.name, Status: GroupPassed}
		p, err := newAdapterProbe(t.Context(), t.TempDir(), time.Minute)
		if err != nil {
			t.Fatal(err)
		}
		p.declared = opts
		// This runs after connect's own cleanups, so it sees what they set off.
		t.Cleanup(func() {
			for _, fault := range p.audit() {
				t.Error(fault)
				line.Status = GroupFailed
				line.Reason = cmp.Or(line.Reason, fault)
			}
			if line.Status == GroupPassed && p.skipped != "" {
				line = GroupResult{c.name, GroupNotApplicable, p.skipped}
			}
		})
		p.adapter = connect(t, p)
		c.run(p)
		if p.skipped != "" {
			t.Skip(p.skipped)
		}
	})
	if !passed {
		line.Status = GroupFailed
	}
	return line
}
