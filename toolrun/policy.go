package toolrun

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/ledger"
	"github.com/toolgate/toolgate/internal/results"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/tidy"
)

// govern has the Guard decide the call, and runs it inside the Guard's Do.
func (x *execution) govern(ctx context.Context, hostOpts []toolgate.CallOption) {
	req, tool := &x.call.Request, &x.call.Tool
	args, wrapped, failure := arguments(x.args, x.call.Input)
	if x.args = args; failure != nil {
		x.err = failure
		return
	}
	// The request's id stays out of the intent, or an approval could not be taken
	// up by the next delivery of the same call.
	opts := []toolgate.CallOption{
		toolgate.WithIdentity(req.Agent), toolgate.WithRisk(tool.Risk), toolgate.WithCapabilities(tool.Capabilities...),
		toolgate.WithCorrelationID(req.RequestID), toolgate.OnDecision(func(d *toolgate.Decision) { x.decision = d }),
		joined(hostOpts), toolgate.WithIntent(x.describe), givesText, x.chargedOnce(ctx),
	}

	ran := false
	checked, err := x.opts.Guard.Do(ctx, toolgate.Call{Tool: tool.Name, Args: args}, func(ctx context.Context, allowed json.RawMessage) (json.RawMessage, error) {
		ran = true
		asked := x.call.Input
		if string(allowed) != string(args) {
			x.call.Input = inputOf(allowed, wrapped)
		}
		x.deliver(ctx, asked)
		if x.err != nil && !x.mayHaveRun {
			return nil, errors.Join(x.err, ledger.ErrNeverStarted)
		}
		if x.err != nil {
			return nil, x.err
		}
		return encode(nil, func(w *rfc8785.Writer) { w.String("result", x.result) })
	}, opts...)
	switch {
	case !ran:
		x.err = refusal(ctx, err)
	case results.Of(&x.decision.Outcome.Needs) != nil && x.decision.Enforced == nil:
		x.takeChecked(checked, err)
	case err != nil && x.err == nil:
		x.result, x.err = "", Errorf(CodeExecutionFailed, "the call broke off: %v", err)
	}
}

// joined makes one option of many. Appending them would move all of ours to the heap.
func joined[Option ~func(T), T any](opts []Option) Option {
	return func(target T) {
		for _, opt := range opts {
			if opt != nil {
				opt(target)
			}
		}
	}
}

// risk is the call's, unless the policy's tools section has a higher class for it,
// or one of its own.
func (x *execution) risk() intent.RiskClass {
	ours := x.call.Tool.Risk
	theirs := x.opts.Guard.Policy().Map(x.call.Tool.Name, json.RawMessage("{}")).RiskClass
	if rank := riskRank(theirs); theirs != "" && (rank < 0 || rank > riskRank(ours)) {
		return theirs
	}
	return ours
}

// describe adds what makes this call differ from one of the same name elsewhere,
// so that the signed trace and any approval are bound to it. It runs again after a
// person has answered, by when the policy may have changed.
func (x *execution) describe(r *intent.Request) {
	req, tool := &x.call.Request, &x.call.Tool
	r.Context.RunID = cmp.Or(r.Context.RunID, req.TaskID)
	if r.Context.RiskClass == tool.Risk { // or else the host has named one
		r.Context.RiskClass = x.risk()
	}
	ours := x.listed.authContext
	if req.Tool.Operation != defaultOperation || req.Tool.Capabilities != nil || x.backend != x.listed.backend() {
		ours = authContext(tool, req.Tool.Operation)
	}
	if members, isObject := strings.CutPrefix(tidy.Trim(string(r.Context.AuthContext)), "{"); isObject && tidy.Trim(members) != "}" {
		ours = slices.Concat(ours[:len(ours)-1], []byte(","), []byte(members))
	}
	r.Context.AuthContext = ours
}

// authContext is the runtime's part of an intent's auth_context.
func authContext(tool *Definition, operation string) json.RawMessage {
	text, err := encode(nil, func(w *rfc8785.Writer) {
		w.Object("tool_runtime")
		w.String("backend", string(tool.backend()))
		rfc8785.OptStrings(w, "capabilities", tool.Capabilities)
		w.String("namespace", tool.Namespace)
		w.String("operation", operation)
		rfc8785.Strings(w, "operation_classes", tool.OperationClasses)
		w.EndObject()
	})
	if err != nil {
		return json.RawMessage("{") // text that is not UTF-8: the Guard refuses the call
	}
	return text
}

// encode appends to buf the JSON object whose members are written by members.
func encode(buf []byte, members func(*rfc8785.Writer)) (json.RawMessage, error) {
	w := rfc8785.NewWriter()
	defer w.Release()
	w.Object("")
	members(w)
	w.EndObject()
	return append(buf, w.Buf...), w.Err
}

// arguments appends an input as the Guard judges it. Whatever starts as an object
// is passed on as one, for the Guard to refuse if it is not strict JSON: wrapped as
// text, it would hide its members from the rules while a lax tool still read them.
func arguments(buf []byte, input string) (args json.RawMessage, wrapped bool, _ *Error) {
	const padding = " \t\r\n\x00\ufeff"
	if rest, ok := strings.CutPrefix(strings.TrimLeft(input, padding), "{"); ok {
		if rest = strings.TrimLeft(rest, padding); strings.HasPrefix(rest, `"`) || strings.HasPrefix(rest, "}") {
			return append(buf, input...), false, nil
		}
	}
	args, err := encode(buf, func(w *rfc8785.Writer) { w.String("input", input) })
	if err != nil {
		return nil, false, badField("input_raw", "is not valid UTF-8")
	}
	return args, true, nil
}

// inputOf undoes arguments, for those that an approver has changed.
func inputOf(args json.RawMessage, wrapped bool) string {
	var members map[string]string
	if wrapped && canon.Unmarshal(args, &members) == nil && len(members) == 1 {
		if input, ok := members["input"]; ok {
			return input
		}
	}
	return string(args)
}

// refusal classifies the Guard's error for a call that it did not run.
func refusal(ctx context.Context, err error) *Error {
	if ctx.Err() != nil && errors.Is(err, ctx.Err()) {
		return interrupted(ctx)
	}
	if denied, ok := errors.AsType[*toolgate.Denied](err); ok {
		e := Errorf(denialCode(denied.Decision), "%v", denied)
		for key, value := range map[string]string{
			"verdict": string(denied.Verdict), "reason_codes": tidy.Join(denied.Result.ReasonCodes, ","),
			"rule": denied.Outcome.MatchedRule(), "approval_id": denied.Approval.ID,
		} {
			if value != "" {
				e = e.With(key, value)
			}
		}
		return e
	}
	if bad, ok := errors.AsType[*canon.Error](err); ok {
		e := Errorf(CodeInvalidInput, "the call cannot be judged: %v", bad)
		if errors.Is(bad, canon.ErrLimit) {
			return e.With("limit", "input")
		}
		return e
	}
	return Errorf(CodePermissionDenied, "the call could not be decided: %v", err)
}

func denialCode(d *toolgate.Decision) Code {
	switch {
	case d.Fault != nil:
	case d.Approval.State == toolgate.ApprovalDenied:
		return CodeApprovalDenied
	case d.Verdict == gate.RequireApproval && d.Approval.State == toolgate.ApprovalExpired:
		return CodeApprovalTimeout
	case d.Verdict == gate.RequireApproval:
		return CodeApprovalPending
	}
	return CodePermissionDenied
}
