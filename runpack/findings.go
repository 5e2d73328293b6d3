package runpack

import (
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/sign"
)

// Findings is how an archive compares with its manifest and the trusted keys.
// Its three lists of entries are sorted by path.
type Findings struct {
	// FilesChecked counts the declared entries.
	FilesChecked int `json:"files_checked"`
	// MissingFiles are declared or required, and absent.
	MissingFiles []string `json:"missing_files,omitempty"`
	// HashMismatches are the entries that were changed.
	HashMismatches []Mismatch `json:"hash_mismatches,omitempty"`
	// UndeclaredFiles are present, and not in the manifest.
	UndeclaredFiles []string `json:"undeclared_files,omitempty"`
	// SignatureStatus is the outcome of checking the signatures.
	SignatureStatus SignatureStatus `json:"signature_status"`
	// SignatureErrors say why signatures were not accepted.
	SignatureErrors []string `json:"signature_errors,omitempty"`
	// SignaturesTotal counts the signatures.
	SignaturesTotal int `json:"signatures_total,omitzero"`
	// SignaturesValid counts those that a trusted key verifies.
	SignaturesValid int `json:"signatures_valid,omitzero"`
	// SignedBy are the trusted keys that signed.
	SignedBy []sign.KeyID `json:"signed_by,omitempty"`
}

// Faulty reports whether the findings hold a reason to refuse the archive. One
// can also be refused for what its entries say, so trust only a nil error.
func (f *Findings) Faulty() bool {
	return len(f.MissingFiles)+len(f.HashMismatches)+len(f.UndeclaredFiles) > 0 ||
		len(f.SignatureErrors) > 0 && f.SignatureStatus != SignatureVerified
}

// A Mismatch is an entry whose content is not what the manifest declares.
type Mismatch struct {
	// Path names the entry.
	Path string `json:"path"`
	// Expected is the declared digest.
	Expected canon.Digest `json:"expected"`
	// Actual is the digest of what is there.
	Actual canon.Digest `json:"actual"`
}

// A SignatureStatus is the outcome of checking a manifest's signatures.
type SignatureStatus string

// The outcomes of checking signatures.
const (
	// SignatureMissing means that there are none.
	SignatureMissing SignatureStatus = "missing"
	// SignatureSkipped means that there are some, and no key to check them with.
	SignatureSkipped SignatureStatus = "skipped"
	// SignatureVerified means that a trusted key signed.
	SignatureVerified SignatureStatus = "verified"
	// SignatureFailed means that no signature is valid for a trusted key.
	SignatureFailed SignatureStatus = "failed"
)
