package archive

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/sign"
)

// A Declared file is one that a manifest lists.
type Declared struct {
	Path   string
	SHA256 canon.Digest
}

// A SignatureStatus is the outcome of checking a manifest's signatures.
type SignatureStatus string

// The outcomes.
const (
	SignatureMissing  SignatureStatus = "missing"
	SignatureSkipped  SignatureStatus = "skipped"
	SignatureVerified SignatureStatus = "verified"
	SignatureFailed   SignatureStatus = "failed"
)

// A Mismatch is an entry whose content is not what the manifest declares.
type Mismatch struct {
	// Path names the entry.
	Path string `json:"path"`
	// Expected is the declared digest.
	Expected canon.Digest `json:"expected"`
	// Actual is the digest of what is there.
	Actual canon.Digest `json:"actual"`
}

// Findings is how an archive compares with its manifest and the trusted keys.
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

	signatureErr error
}

// Intact reports whether the entries are exactly those of the manifest.
func (f *Findings) Intact() bool {
	return len(f.MissingFiles)+len(f.HashMismatches)+len(f.UndeclaredFiles) == 0
}

// Err sums up what is wrong, and is nil when nothing is.
func (f *Findings) Err() error {
	var faults []string
	note := func(paths []string, fault string) {
		if len(paths) == 1 {
			faults = append(faults, fmt.Sprintf("entry \"%s\": %s", rfc8785.Shorten(paths[0]), fault))
		} else if len(paths) > 1 {
			faults = append(faults, fmt.Sprintf("entry \"%s\" and %d more: %s", rfc8785.Shorten(paths[0]), len(paths)-1, fault))
		}
	}
	changed := make([]string, len(f.HashMismatches))
	for i, m := range f.HashMismatches {
		changed[i] = m.Path
	}
	note(f.MissingFiles, "missing")
	note(changed, "hash mismatch")
	note(f.UndeclaredFiles, "not declared in the manifest")
	if faults != nil {
		return Refuse(errors.New(strings.Join(faults, "; ")))
	}
	return f.signatureErr
}

// An Audit says what an archive should hold.
type Audit struct {
	Manifest   *Manifest
	Declared   []Declared
	Signatures []sign.Signature
	// Required entries are missing unless they are declared.
	Required []string
	// Parsers read entries while they are hashed, so that each is inflated once.
	Parsers map[string]func(io.Reader) error
	// Mismatches are those that the caller has found already.
	Mismatches []Mismatch

	Keys             sign.KeySet
	RequireSignature bool
	Progress         func(done, total int64)
}

// Audit hashes every declared entry. With findings it may also return a
// parser's error, which counts only when the archive is intact.
func (r *Reader) Audit(a Audit) (*Findings, error) {
	f := &Findings{FilesChecked: len(a.Declared), HashMismatches: a.Mismatches}
	declared, err := r.index(a.Declared)
	if err != nil {
		return nil, Refuse(In(a.Manifest.Name, err))
	}
	parseErr, err := r.hashEntries(a, declared, f)
	if err != nil {
		return nil, err
	}
	for path := range declared {
		if r.byName[path] == nil {
			f.MissingFiles = append(f.MissingFiles, path)
		}
	}
	for _, path := range a.Required {
		if _, ok := declared[path]; !ok {
			f.MissingFiles = append(f.MissingFiles, path)
		}
	}
	slices.Sort(f.MissingFiles)
	slices.Sort(f.UndeclaredFiles)
	slices.SortStableFunc(f.HashMismatches, func(a, b Mismatch) int { return strings.Compare(a.Path, b.Path) })
	f.checkSignatures(a)
	if !f.Intact() {
		return f, nil
	}
	return f, parseErr
}

func (r *Reader) index(list []Declared) (map[string]canon.Digest, error) {
	if err := r.Limits.admitCount(uint64(len(list))); err != nil {
		return nil, err
	}
	declared := make(map[string]canon.Digest, len(list))
	for _, d := range list {
		if _, twice := declared[d.Path]; twice {
			return nil, fmt.Errorf("it declares \"%s\" twice", rfc8785.Shorten(d.Path))
		}
		if err := checkName(d.Path); err != nil {
			return nil, fmt.Errorf("it declares \"%s\": %w", rfc8785.Shorten(d.Path), err)
		}
		declared[d.Path] = d.SHA256
	}
	return declared, nil
}

func (r *Reader) hashEntries(a Audit, declared map[string]canon.Digest, f *Findings) (parseErr, err error) {
	var done int64
	tell := func(n int) {
		if done += int64(n); a.Progress != nil && n > 0 {
			a.Progress(done, r.Size)
		}
	}
	for _, e := range r.Entries {
		want, listed := declared[e.name]
		if !listed {
			if e.name == a.Manifest.Name {
				e.sum = a.Manifest.stored
			} else {
				f.UndeclaredFiles = append(f.UndeclaredFiles, e.name)
			}
			tell(int(e.size))
			continue
		}
		s := e.open()
		s.tell = tell
		if parse := a.Parsers[e.name]; parse != nil && parseErr == nil {
			parseErr = In(e.name, parse(s))
		}
		if err := s.drain(); err != nil {
			return nil, err
		}
		if e.sum = digest(s.sha); e.sum != tidy.Lower(want) {
			f.HashMismatches = append(f.HashMismatches, Mismatch{e.name, want, e.sum})
		}
	}
	return parseErr, nil
}

func (f *Findings) checkSignatures(a Audit) {
	f.SignaturesTotal = len(a.Signatures)
	required := a.RequireSignature || len(a.Keys) > 0
	switch {
	case len(a.Signatures) == 0:
		f.SignatureStatus, f.signatureErr = SignatureMissing, sign.ErrUnsigned
	case len(a.Keys) == 0:
		f.SignatureStatus, f.signatureErr = SignatureSkipped, Refuse(errors.New("no key was given to check the signature with"))
	default:
		f.SignatureStatus = SignatureFailed
		for i, sig := range a.Signatures {
			id, err := a.Keys.Verify(sig, a.Manifest.Signed)
			if err != nil {
				f.SignatureErrors = append(f.SignatureErrors, fmt.Sprintf("signature %d: %v", i+1, err))
				f.signatureErr = cmp.Or(f.signatureErr, err)
				continue
			}
			f.SignatureStatus, f.SignaturesValid, f.SignedBy = SignatureVerified, f.SignaturesValid+1, append(f.SignedBy, id)
		}
		f.SignedBy = tidy.Set(f.SignedBy)
	}
	if !required || f.SignatureStatus == SignatureVerified {
		f.signatureErr = nil
	} else if f.SignatureErrors == nil {
		f.SignatureErrors = []string{f.signatureErr.Error()}
	}
}
