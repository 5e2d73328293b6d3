package conformance

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/policytest"
)

// A PolicyCase is a call, and what a policy must say of it.
type PolicyCase struct {
	// Name is the subtest's; the tool's or the intent's unless given.
	Name string
	// Tool is the name of the tool that is called.
	Tool string
	// Args is the call's JSON object; {} unless given.
	Args string
	// IntentFile is the path of an IntentRequest, to judge in place of Tool and Args.
	IntentFile string
	// Options are what the host vouches for, such as an identity or a time.
	Options []toolgate.CallOption

	// Want is the verdict. It is required.
	Want gate.Verdict
	// Reasons, unless nil, are all the reason codes, in any order.
	Reasons []gate.Reason
}

// Policy checks the policy file at path against a table of calls, each a subtest.
// One Guard judges them in order, so limits and after_tools count the earlier
// ones. No tool runs. On every machine the identity is "agent", the workspace
// /workspace and the home folder /home/agent, and the clock stands still.
//
// For a policy with expressions, or a Guard with options, use [PolicyTest].
func Policy(t *testing.T, path string, cases ...PolicyCase) {
	t.Helper()
	policy, err := gate.LoadPolicy(path)
	if err != nil {
		t.Fatal(err)
	}
	PolicyTest{Policy: policy}.Cases(t, cases...)
}

// A PolicyTest checks a parsed policy, under a Guard with the host's options.
type PolicyTest struct {
	// Policy is what is tested. Package gate/cel loads one that has expressions.
	Policy *gate.Policy
	// Options are the Guard's. The workspace is /workspace and the home folder
	// /home/agent, unless they are given.
	Options toolgate.Options
}

// Cases checks a table of calls, as [Policy] does.
func (p PolicyTest) Cases(t *testing.T, cases ...PolicyCase) {
	t.Helper()
	faults, err := p.judgeTable(t.Context(), cases)
	if err != nil {
		t.Fatal(err)
	}
	for i, c := range cases {
		t.Run(cmp.Or(c.Name, c.Tool, c.IntentFile), func(t *testing.T) {
			t.Helper()
			if faults[i] != nil {
				t.Error(faults[i])
			}
		})
	}
}

// judgeTable judges every case, so that running one subtest gives what running all does.
func (p PolicyTest) judgeTable(ctx context.Context, cases []PolicyCase) (faults []error, err error) {
	if len(cases) == 0 {
		return nil, errors.New("conformance: the table has no cases")
	}
	opts := policytest.Portable(p.Options)
	if opts.Now == nil {
		now := time.Now()
		opts.Now = func() time.Time { return now }
	}
	guard, err := toolgate.New(p.Policy, opts)
	if err != nil {
		return nil, err
	}
	for _, c := range cases {
		faults = append(faults, c.judge(ctx, guard))
	}
	return faults, guard.Close()
}

func (c PolicyCase) judge(ctx context.Context, guard *toolgate.Guard) error {
	d, err := c.decide(ctx, guard)
	if err != nil {
		return fmt.Errorf("the call cannot be judged: %w", err)
	}
	summary := func(verdict gate.Verdict, reasons []gate.Reason) []string {
		lines := []string{"verdict " + string(verdict)}
		if c.Reasons != nil {
			for _, reason := range slices.Sorted(slices.Values(reasons)) {
				lines = append(lines, "reason "+string(reason))
			}
		}
		return lines
	}
	diff := difference(summary(c.Want, c.Reasons), summary(d.Verdict, d.Result.ReasonCodes))
	if diff == "" {
		return nil
	}
	call := strings.TrimSpace(c.IntentFile + c.Tool + " " + c.Args)
	return fmt.Errorf("%.300s %s\nmatched rules: %s\n%s", call, diff, cmp.Or(d.Outcome.MatchedRule(), "none"), d)
}

func (c PolicyCase) decide(ctx context.Context, guard *toolgate.Guard) (*toolgate.Decision, error) {
	switch {
	case c.IntentFile == "":
		return guard.DecideCall(ctx, toolgate.Call{Tool: c.Tool, Args: json.RawMessage(c.Args)}, c.Options...)
	case c.Tool != "" || c.Args != "":
		return nil, errors.New("a case has IntentFile, or Tool and Args, but not both")
	}
	request, err := intent.Load(c.IntentFile)
	if err != nil {
		return nil, err
	}
	return guard.Decide(ctx, request, c.Options...)
}
