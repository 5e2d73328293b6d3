package timetext_test

import (
	"testing"
	"time"

	"github.com/toolgate/toolgate/internal/timetext"
)

var now = time.Date(2026, 3, 10, 12, 0, 0, 0, time.FixedZone("east", 3600))

func TestPoint(t *testing.T) {
	for text, want := range map[string]string{
		"2026-03-01T09:00:00Z":        "2026-03-01T09:00:00Z",
		"2026-03-01t09:00:00.5-02:00": "2026-03-01T11:00:00.5Z",
		"2026-03-01":                  "2026-02-28T23:00:00Z",
		"2026-03-01 09:30:00":         "2026-03-01T08:30:00Z",
		" 24H ":                       "2026-03-09T11:00:00Z",
		"7d":                          "2026-03-03T11:00:00Z",
		"1d30m":                       "2026-03-09T10:30:00Z",
	} {
		got, err := timetext.Point(text, now)
		if err != nil || got.UTC().Format(time.RFC3339Nano) != want {
			t.Errorf("%q is %v, %v; want %s", text, got, err, want)
		}
	}
	for _, text := range []string{"", "0", "24", "-1h", "d", "1.5d", "1d-1h", "106752d", "106751d24h", "yesterday", "03/01/2026"} {
		if got, err := timetext.Point(text, now); err == nil {
			t.Errorf("%q was read as %v", text, got)
		}
	}
}

func FuzzSpan(f *testing.F) {
	for _, seed := range []string{"7d", "1d12h", "106751d23h59m", "90s"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		span, err := timetext.Span(text)
		if (err == nil) != (span > 0) {
			t.Errorf("%q is %v, %v", text, span, err)
		}
	})
}
