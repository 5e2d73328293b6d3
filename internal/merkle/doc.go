// Package merkle is the transparency log over recorded calls: the tree of RFC 6962,
// and the checkpoints, cosignatures, trust files, proofs and witness protocol of
// c2sp.org. It reads no file and opens no connection: a [Store] keeps a tree, and
// a [Post] reaches a witness.
package merkle

import (
	"errors"
	"fmt"

	"github.com/toolgate/toolgate/sign"
)

// The ways in which a proof, a checkpoint or a tree is not to be trusted.
var (
	// ErrAltered means that something is not what was signed.
	ErrAltered = fmt.Errorf("%w: altered", sign.ErrVerification)
	// ErrCut means that a part of a proof is missing.
	ErrCut = fmt.Errorf("%w: cut short", sign.ErrVerification)
	// ErrForked means that a log has shown two histories.
	ErrForked = fmt.Errorf("%w: forked", sign.ErrVerification)
	// ErrLostHistory means that a witness or a checkpoint has seen more of a log than is there.
	ErrLostHistory = fmt.Errorf("%w: lost history", sign.ErrVerification)
	// ErrUnwitnessed means that too few witnesses cosigned a checkpoint.
	ErrUnwitnessed = fmt.Errorf("%w: unwitnessed", sign.ErrVerification)
	// ErrUnknownLog means that no trusted log signed a checkpoint.
	ErrUnknownLog = fmt.Errorf("%w: unknown log", sign.ErrVerification)
)

// ErrNoRecord means that the record to prove was never made, or was pruned.
var ErrNoRecord = errors.New("no such record")
