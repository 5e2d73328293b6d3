// Package evidence does what is done with recorded calls: it seals them, verifies
// a seal, reads them back, and shows them to an auditor.
//
// A Guard with an evidence folder records each call there. [SealDir], or the
// Guard's own Seal, turns the folder into a signed file. Whoever has that file and
// the public key checks it offline with [VerifySeal]. [RecordedCalls] reads the
// calls of either, and [NewAuditPage] draws a seal as one HTML page.
//
// An error that means "do not trust this" matches sign.ErrVerification.
package evidence
