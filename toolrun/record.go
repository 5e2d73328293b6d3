package toolrun

import (
	"context"
	"time"
)

// An Event is a point in the life of a call.
type Event string

// Each call, even a refused one, has one start and one end, with a retry between
// every two attempts.
const (
	EventStart Event = "tool.start"
	EventRetry Event = "tool.retry"
	EventEnd   Event = "tool.end"
)

// A Record reports an event. It holds no input, result or secret, though Message
// may quote a failing tool.
type Record struct {
	// Event is what happened.
	Event Event `json:"event"`
	// Time is when, in UTC.
	Time time.Time `json:"timestamp"`
	// Version is always v1.
	Version string `json:"tool_contract_version"`
	// RequestID is the request's.
	RequestID string `json:"tool_request_id"`
	// TaskID is the request's.
	TaskID string `json:"task_id,omitempty"`
	// Namespace is the request's.
	Namespace string `json:"namespace"`
	// Agent is the request's.
	Agent string `json:"agent,omitempty"`
	// Tool is the name in the request.
	Tool string `json:"tool"`
	// Attempt is the first attempt, the one that failed, or the last.
	Attempt int `json:"tool_attempt"`
	// TraceID is the request's.
	TraceID string `json:"trace_id,omitempty"`
	// SpanID is the request's.
	SpanID string `json:"span_id,omitempty"`

	// Code is the failure's, on a retry or at the end.
	Code Code `json:"tool_code,omitempty"`
	// Reason is the failure's.
	Reason string `json:"tool_reason,omitempty"`
	// Retryable is the failure's.
	Retryable *bool `json:"retryable,omitzero"`
	// Message is the failure's, at the end.
	Message string `json:"message,omitempty"`
	// DelayMS is the wait before the next attempt, on a retry.
	DelayMS *int64 `json:"delay_ms,omitzero"`

	// Status is the response's. It and the fields below are set at the end.
	Status Status `json:"tool_status,omitempty"`
	// DurationMS is the response's.
	DurationMS *int64 `json:"duration_ms,omitzero"`
	// Backend is where the call was bound for.
	Backend BackendName `json:"backend,omitempty"`
	// AuthProfile is the call's.
	AuthProfile Profile `json:"tool_auth_profile,omitempty"`
	// SecretRef names the call's secret.
	SecretRef string `json:"tool_auth_secret_ref,omitempty"`
	// Replayed says that the outcome came from the store.
	Replayed bool `json:"replayed,omitzero"`
	// NotKept says that the store failed to take the outcome, so that a repeated
	// delivery may run the tool again.
	NotKept bool `json:"not_kept,omitzero"`
	// DecisionID is the event_id of the Guard's signed trace.
	DecisionID string `json:"decision_id,omitempty"`
}

// emit completes a record, and reports whether the host's hook took it without a panic.
func (x *execution) emit(ctx context.Context, event Event, at time.Time, r *Record) (taken bool) {
	if x.opts.OnRecord == nil {
		return true
	}
	req := &x.call.Request
	r.Event, r.Time, r.Version, r.Attempt = event, at.UTC(), ContractVersion, x.attempt
	r.RequestID, r.TaskID, r.Namespace, r.Agent = req.RequestID, req.TaskID, req.Namespace, req.Agent
	r.Tool, r.TraceID, r.SpanID = req.Tool.Name, req.Trace.TraceID, req.Trace.SpanID
	if e := x.err; e != nil {
		r.Code, r.Reason, r.Retryable = e.Code, e.Reason, new(e.Retryable)
	}
	defer func() { taken = recover() == nil }()
	x.opts.OnRecord(ctx, *r)
	return true
}

func (x *execution) recordStart(ctx context.Context) (taken bool) {
	return x.emit(ctx, EventStart, x.started, &Record{})
}

func (x *execution) recordRetry(ctx context.Context, wait time.Duration) {
	x.emit(ctx, EventRetry, x.opts.Now(), &Record{DelayMS: new(wait.Milliseconds())})
}

func (x *execution) recordEnd(ctx context.Context, at time.Time, resp *Response) {
	if x.opts.OnRecord == nil {
		return
	}
	auth := &x.call.Tool.Auth
	r := Record{
		Status: resp.Status, DurationMS: new(resp.Usage.DurationMS), Backend: x.backend,
		AuthProfile: auth.Profile, SecretRef: auth.SecretRef, Replayed: x.replayed, NotKept: x.notKept,
	}
	if x.err != nil {
		r.Message = x.err.Message
	}
	if x.decision != nil {
		r.DecisionID = x.decision.EventID
	}
	x.emit(ctx, EventEnd, at, &r)
}
