package contextspec

import (
	"reflect"
	"time"
)

// A Drift is how one set of context differs from another.
type Drift string

// The classes of drift.
const (
	// DriftNone means the same records.
	DriftNone Drift = "none"
	// DriftRuntimeOnly means the same sources and content, read at other times.
	DriftRuntimeOnly Drift = "runtime_only"
	// DriftSemantic means that the model was working from something else.
	DriftSemantic Drift = "semantic"
)

// Classify compares two lists of normalised records, such as two envelopes'.
func Classify(before, after []Record) Drift {
	if len(before) != len(after) {
		return DriftSemantic
	}
	drift := DriftNone
	for i, a := range before {
		b := after[i]
		if !a.RetrievedAt.Equal(b.RetrievedAt) {
			drift = DriftRuntimeOnly
		}
		a.RetrievedAt, b.RetrievedAt = time.Time{}, time.Time{}
		if !reflect.DeepEqual(a, b) {
			return DriftSemantic
		}
	}
	return drift
}
