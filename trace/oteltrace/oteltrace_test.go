package oteltrace_test

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/trace"
	"github.com/toolgate/toolgate/trace/oteltrace"
)

func observed(args string) ([]sdktrace.ReadOnlySpan, metricdata.ResourceMetrics) {
	spans, reader := tracetest.NewSpanRecorder(), metric.NewManualReader()
	observer, _ := oteltrace.New(sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(spans)), metric.NewMeterProvider(metric.WithReader(reader)))
	policy, _ := gate.ParsePolicy([]byte("default_verdict: block"))
	guard, _ := toolgate.New(policy, toolgate.Options{Observers: []trace.Observer{observer}})
	defer guard.Close()
	_, _ = guard.DecideCall(context.Background(), toolgate.Call{Tool: "pay", Args: json.RawMessage(args)})

	var metrics metricdata.ResourceMetrics
	_ = reader.Collect(context.Background(), &metrics)
	return spans.Ended(), metrics
}

func Example() {
	spans, metrics := observed(`{"amount": 5}`)
	fmt.Println(spans[0].Name(), spans[0].Attributes()[0].Value.AsString())
	for _, m := range metrics.ScopeMetrics[0].Metrics {
		fmt.Println(m.Name)
	}
	// Output:
	// toolgate.decide block
	// toolgate.decisions
	// toolgate.reasons
	// toolgate.decision.duration
}

func TestNothingHoldsArguments(t *testing.T) {
	for args, verdict := range map[string]string{`{"hunter2": "hunter2"}`: "block", `{"hunter2": 1, "hunter2": 2}`: "error"} {
		spans, metrics := observed(args)
		point := metrics.ScopeMetrics[0].Metrics[0].Data.(metricdata.Sum[int64]).DataPoints[0]
		if got, _ := point.Attributes.Value("toolgate.verdict"); len(spans) != 1 || point.Value != 1 || got.AsString() != verdict {
			t.Errorf("%s: %d spans, and the count %+v", args, len(spans), point)
		}
		if all, _ := json.Marshal([]any{tracetest.SpanStubsFromReadOnlySpans(spans), metrics}); !strings.Contains(string(all), verdict) || strings.Contains(string(all), "hunter2") {
			t.Errorf("%s: %s", args, all)
		}
	}
}
