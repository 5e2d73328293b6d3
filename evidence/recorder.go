package evidence

import (
	"context"
	"errors"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/session"
)

// ErrUnavailable means that the place where evidence is kept failed, or did not
// answer in time. Later calls try it again.
var ErrUnavailable = errors.New("evidence unavailable")

// A Recorder is where a Guard records. A [session.Log] keeps a folder, and package
// evidence/postgres a database. To write another, store what [session.Call.Record]
// and [session.Result.Record] return, and test it with conformance.Recorder.
//
// Its methods are called from many goroutines, and must not keep what they are given.
type Recorder interface {
	// ID says whose numbers RecordCall returns. It has 1 to 256 bytes, and never
	// changes. Recorders that have the same id never return the same number.
	ID() string
	// RecordPolicy keeps a policy's text, no later than the next call's record. A Guard
	// calls it once for each policy that it is given. One text for a digest is enough.
	RecordPolicy(ctx context.Context, digest canon.Digest, text []byte) error
	// RecordCall returns a number above 0 once the decision would outlast a crash.
	// After an error the tool does not run. A Guard sets the call's Trace.
	RecordCall(ctx context.Context, call *session.Call) (number int64, err error)
	// RecordResult keeps the ending of the call that the result's LogID and Call name,
	// which another Recorder may have recorded. The first ending of a call counts. The
	// tool has run, so after a failure the Recorder should try again by itself.
	RecordResult(ctx context.Context, result session.Result) error
}
