package archive

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/parallel"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/sign"
)

// A Declared file is one that a manifest lists.
type Declared struct {
	Path   string
	SHA256 canon.Digest
}

// A Mismatch is an entry whose content is not what the manifest declares.
type Mismatch = struct {
	Path     string       `json:"path"`
	Expected canon.Digest `json:"expected"`
	Actual   canon.Digest `json:"actual"`
}

// Findings converts to runpack.Findings, which documents the fields. It takes
// that package's types as parameters, since it cannot import them.
type Findings[M ~Mismatch, Status ~string] struct {
	FilesChecked    int
	MissingFiles    []string
	HashMismatches  []M
	UndeclaredFiles []string
	SignatureStatus Status
	SignatureErrors []string
	SignaturesTotal int
	SignaturesValid int
	SignedBy        []sign.KeyID
}

// damage is nil when the entries are exactly those of the manifest.
func (f *Findings[M, Status]) damage() error {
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
		changed[i] = Mismatch(m).Path
	}
	note(f.MissingFiles, "missing")
	note(changed, "hash mismatch")
	note(f.UndeclaredFiles, "not declared in the manifest")
	if faults != nil {
		return Refuse(errors.New(strings.Join(faults, "; ")))
	}
	return nil
}

// An Audit says what an archive should hold.
type Audit struct {
	Manifest   *Manifest
	Declared   []Declared
	Signatures []sign.Signature
	// Required entries are missing unless they are declared.
	Required []string
	// Parsers read entries while they are hashed, so that each is inflated once.
	// Several may run at a time.
	Parsers map[string]func(io.Reader) error
	// Mismatches are those that the caller has found already.
	Mismatches []Mismatch

	Keys             sign.KeySet
	RequireSignature bool
	Progress         func(done, total int64)
}

// Check hashes every declared entry, and checks the signatures. The error is nil
// only if all is well, and comes with the findings if the entries could be hashed.
func Check[M ~Mismatch, Status ~string](r *Reader, a Audit) (*Findings[M, Status], error) {
	declared, err := r.index(a.Declared)
	if err != nil {
		return nil, Refuse(In(a.Manifest.Name, err))
	}
	parseErr, err := r.hashEntries(a, declared)
	if err != nil {
		return nil, err
	}
	f, changed := &Findings[M, Status]{FilesChecked: len(a.Declared)}, a.Mismatches
	for _, e := range r.Entries {
		switch want, listed := declared[e.name]; {
		case listed && e.sum != tidy.Lower(want):
			changed = append(changed, Mismatch{e.name, want, e.sum})
		case listed:
		case e.name == a.Manifest.Name:
			e.sum = a.Manifest.stored
		default:
			f.UndeclaredFiles = append(f.UndeclaredFiles, e.name)
		}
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
	slices.SortStableFunc(changed, func(a, b Mismatch) int { return strings.Compare(a.Path, b.Path) })
	for _, m := range changed {
		f.HashMismatches = append(f.HashMismatches, M(m))
	}
	return f, cmp.Or(f.damage(), f.checkSignatures(a), Refuse(parseErr))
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

// hashEntries sets the sum of each declared entry.
func (r *Reader) hashEntries(a Audit, declared map[string]canon.Digest) (parseErr, err error) {
	var mu sync.Mutex
	var done int64
	tell := func(n int) {
		if a.Progress != nil && n > 0 {
			mu.Lock()
			defer mu.Unlock()
			done += int64(n)
			a.Progress(done, r.Size)
		}
	}
	parseErrs := make([]error, len(r.Entries))
	err = r.eachEntry(func(i int) error {
		e := r.Entries[i]
		if _, listed := declared[e.name]; !listed {
			tell(int(e.size))
			return nil
		}
		s := e.open()
		s.tell = tell
		if parse := a.Parsers[e.name]; parse != nil {
			parseErrs[i] = In(e.name, parse(s))
		}
		err := s.drain()
		e.sum = digest(s.sha)
		return err
	})
	return cmp.Or(parseErrs...), err
}

// eachEntry uses every processor, unless the archive is too small to gain by it
// or is itself being inflated, which is quick only from front to back.
func (r *Reader) eachEntry(fn func(i int) error) error {
	if r.Size > 1<<20 {
		if _, nested := r.Entries[0].from.(*rewinder); !nested {
			return parallel.For(len(r.Entries), fn)
		}
	}
	for i := range r.Entries {
		if err := fn(i); err != nil {
			return err
		}
	}
	return nil
}

func (f *Findings[M, Status]) checkSignatures(a Audit) (refusal error) {
	f.SignaturesTotal = len(a.Signatures)
	switch {
	case len(a.Signatures) == 0:
		f.SignatureStatus, refusal = "missing", sign.ErrUnsigned
	case len(a.Keys) == 0:
		f.SignatureStatus, refusal = "skipped", Refuse(errors.New("no key was given to check the signature with"))
	default:
		f.SignatureStatus = "failed"
		for i, sig := range a.Signatures {
			id, err := a.Keys.Verify(sig, a.Manifest.Signed)
			if err != nil {
				f.SignatureErrors = append(f.SignatureErrors, fmt.Sprintf("signature %d: %v", i+1, err))
				refusal = cmp.Or(refusal, err)
				continue
			}
			f.SignatureStatus, f.SignaturesValid, f.SignedBy = "verified", f.SignaturesValid+1, append(f.SignedBy, id)
		}
		f.SignedBy = tidy.Set(f.SignedBy)
	}
	if required := a.RequireSignature || len(a.Keys) > 0; !required || f.SignaturesValid > 0 {
		return nil
	}
	if f.SignatureErrors == nil {
		f.SignatureErrors = []string{refusal.Error()}
	}
	return refusal
}
