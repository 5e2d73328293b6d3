// Package timetext reads spans and points of time as people type them.
package timetext

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

const day = 24 * time.Hour

// Span reads a positive span such as 90s, 2h30m, 7d or 1d12h, in any letter case.
func Span(text string) (time.Duration, error) {
	span, ok := parseSpan(strings.ToLower(strings.TrimSpace(text)))
	if !ok || span <= 0 {
		return 0, fmt.Errorf("%.40q is not a span of time, such as 30m, 2h or 7d", text)
	}
	return span, nil
}

func parseSpan(text string) (time.Duration, bool) {
	digits, rest, hasDays := strings.Cut(text, "d")
	if !hasDays {
		span, err := time.ParseDuration(text)
		return span, err == nil
	}
	days, err := strconv.ParseUint(digits, 10, 64)
	if err != nil || days > uint64(math.MaxInt64/day) {
		return 0, false
	}
	whole := time.Duration(days) * day
	if rest == "" {
		return whole, true
	}
	part, err := time.ParseDuration(rest)
	return whole + part, err == nil && part >= 0
}

// Point reads a time: RFC 3339, a date, which starts at midnight in now's zone,
// or a span, which is that long before now.
func Point(text string, now time.Time) (time.Time, error) {
	upper := strings.ToUpper(strings.TrimSpace(text))
	for _, layout := range []string{time.RFC3339, time.DateOnly, time.DateTime, "2006-01-02T15:04:05"} {
		point, err := time.ParseInLocation(layout, upper, now.Location())
		if err == nil {
			return point, nil
		}
	}
	span, err := Span(text)
	if err != nil {
		return time.Time{}, fmt.Errorf("%.40q is not a time, such as 2026-03-01T09:00:00Z, 2026-03-01, 24h or 7d", text)
	}
	return now.Add(-span), nil
}
