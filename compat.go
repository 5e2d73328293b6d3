package toolgate

import (
	"context"
	"crypto"
	"iter"

	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/session"
)

// SealSchemaID is the schema_id of a [SealPart].
//
// Deprecated: Use [evidence.SealSchemaID].
const SealSchemaID = evidence.SealSchemaID

// ErrNotSealed is the error for a sound pack that holds no call log.
//
// Deprecated: Use [evidence.ErrNotSealed], which is the same error.
var ErrNotSealed = evidence.ErrNotSealed

// A Seal describes a call log that was sealed.
//
// Deprecated: Use [evidence.Seal].
type Seal = evidence.Seal

// A SealedPack is one file of a seal.
//
// Deprecated: Use [evidence.SealedPack].
type SealedPack = evidence.SealedPack

// A SealPart says what one pack of a seal holds.
//
// Deprecated: Use [evidence.SealPart].
type SealPart = evidence.SealPart

// SealOptions varies a seal.
//
// Deprecated: Use [evidence.SealOptions].
type SealOptions = evidence.SealOptions

// An AuditPage is one HTML page about a pack.
//
// Deprecated: Use [evidence.AuditPage].
type AuditPage = evidence.AuditPage

// SealDir seals an evidence folder.
//
// Deprecated: Use [evidence.SealDir].
func SealDir(ctx context.Context, dir, path string, signer crypto.Signer, opts SealOptions) (*Seal, error) {
	return evidence.SealDir(ctx, dir, path, signer, opts)
}

// VerifySeal checks a seal whole.
//
// Deprecated: Use [evidence.VerifySeal].
func VerifySeal(ctx context.Context, path string, opts pack.Options) (*Seal, error) {
	return evidence.VerifySeal(ctx, path, opts)
}

// VerifyPack checks a pack that may or may not be sealed.
//
// Deprecated: Use [evidence.VerifyPack].
func VerifyPack(ctx context.Context, path string, opts pack.Options) (*pack.Report, *Seal, error) {
	return evidence.VerifyPack(ctx, path, opts)
}

// RecordedCalls yields the calls of an evidence folder or of a seal.
//
// Deprecated: Use [evidence.RecordedCalls].
func RecordedCalls(path string, opts pack.Options) iter.Seq2[*session.Call, error] {
	return evidence.RecordedCalls(path, opts)
}

// NewAuditPage verifies a pack, and returns the page about it.
//
// Deprecated: Use [evidence.NewAuditPage].
func NewAuditPage(ctx context.Context, path string, opts pack.Options) (*AuditPage, error) {
	return evidence.NewAuditPage(ctx, path, opts)
}
