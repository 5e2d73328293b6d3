// Package oteltrace reports a Guard's decisions to OpenTelemetry. It stands
// apart so that only programs that want OpenTelemetry link it.
package oteltrace

import (
	"cmp"
	"context"
	"errors"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/metric"
	spans "go.opentelemetry.io/otel/trace"

	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/trace"
)

const scope = "github.com/toolgate/toolgate"

// New returns an observer for toolgate.Options.Observers. For each decision it
// records a span "toolgate.decide" under the caller's, the counters
// toolgate.decisions and toolgate.reasons, and the histogram
// toolgate.decision.duration. None holds arguments or the text of an error.
// Metrics are labelled by verdict, rule and reason, which the policy bounds, and
// not by tool or identity, which an agent chooses.
func New(tracers spans.TracerProvider, meters metric.MeterProvider) (trace.Observer, error) {
	if tracers == nil || meters == nil {
		return nil, errors.New("oteltrace: both providers are needed; for none, use a noop one")
	}
	tracer, meter := tracers.Tracer(scope), meters.Meter(scope)
	decisions, decisionsErr := meter.Int64Counter("toolgate.decisions", metric.WithUnit("{decision}"), metric.WithDescription("Decisions on tool calls."))
	reasons, reasonsErr := meter.Int64Counter("toolgate.reasons", metric.WithUnit("{reason}"), metric.WithDescription("Reasons given for decisions."))
	duration, durationErr := meter.Float64Histogram("toolgate.decision.duration", metric.WithUnit("s"),
		metric.WithDescription("Time to decide, waiting for approval included."),
		metric.WithExplicitBucketBoundaries(25e-6, 1e-4, 25e-5, 1e-3, 1e-2, 0.1, 1, 10, 60, 300))
	if err := errors.Join(decisionsErr, reasonsErr, durationErr); err != nil {
		return nil, err
	}
	return func(ctx context.Context, e trace.Event) {
		verdict := attribute.String("toolgate.verdict", cmp.Or(string(e.Verdict), "error"))
		labels := []attribute.KeyValue{verdict, attribute.String("toolgate.rule", e.MatchedRule)}
		if e.ShadowVerdict != "" {
			labels = append(labels, attribute.String("toolgate.shadow_verdict", string(e.ShadowVerdict)))
		}
		ctx, span := tracer.Start(ctx, "toolgate.decide", spans.WithTimestamp(e.Start), spans.WithAttributes(labels...), spans.WithAttributes(
			attribute.String("gen_ai.tool.name", e.Tool),
			attribute.String("toolgate.identity", e.Identity),
			attribute.StringSlice("toolgate.reasons", tidy.Convert[string](e.Reasons)),
			attribute.String("toolgate.trace_id", e.TraceID),
			attribute.String("toolgate.event_id", e.EventID),
			attribute.String("toolgate.policy_digest", string(e.PolicyDigest)),
		))
		if e.Err != nil {
			span.SetStatus(codes.Error, "the call met a fault")
		}
		span.End(spans.WithTimestamp(e.Start.Add(e.Duration)))

		decisions.Add(ctx, 1, metric.WithAttributes(labels...))
		duration.Record(ctx, e.Duration.Seconds(), metric.WithAttributes(verdict))
		for _, reason := range e.Reasons {
			reasons.Add(ctx, 1, metric.WithAttributes(verdict, attribute.String("toolgate.reason", string(reason))))
		}
	}, nil
}
