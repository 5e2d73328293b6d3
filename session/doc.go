// Package session keeps append-only records of what an agent did, which survive
// a crash and which several processes can share.
//
// A [Log] is toolgate's own record, and the one that a Guard writes: every signed
// trace with its reasons and its tool's result, hash-chained, in segments. List a
// folder's segments with [Segments] and read them with a [Reader].
// [Call.Status] says what is known of each call. A call may be ended by another
// process, with [Log.RecordResult], or never.
//
// A [Journal] is Gait's: one line for each event. [Journal.Checkpoint] turns the
// newest events into a runpack and links it into a [Chain], which [VerifyChain]
// checks offline; [Journal.Compact] then drops them from the journal.
//
// In both, concurrent appends are written and synced as a group, an append that
// has returned is on disk, and a last line that a crash cut short is dropped,
// while damage anywhere else is [ErrDamaged].
package session

import (
	"errors"
	"fmt"

	"github.com/toolgate/toolgate/sign"
)

var (
	// ErrDamaged means that a log or a journal holds what no crash could have
	// left. It matches [sign.ErrVerification].
	ErrDamaged = fmt.Errorf("%w: the record is damaged or was altered", sign.ErrVerification)
	// ErrLocked means that another process held the lock for too long.
	ErrLocked = errors.New("another process holds the lock")
)
