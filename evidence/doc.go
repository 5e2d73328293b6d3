// Package evidence does what is done with recorded calls: it seals them, verifies
// a seal, reads them back, and shows them to an auditor.
//
// A Guard records each call in an evidence folder, or with a [Recorder] such as the
// database of package evidence/postgres. [SealFrom], or the Guard's own Seal, turns
// either into a signed file. Whoever has that file and
// the public key checks it offline with [VerifySeal]. [RecordedCalls] reads the
// calls of either, and [NewAuditPage] draws a seal as one HTML page.
//
// An error that means "do not trust this" matches sign.ErrVerification.
package evidence
