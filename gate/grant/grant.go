// Package grant holds the signed documents that widen what a policy allows:
// approval tokens, delegation tokens and approved scripts, with the audit
// records of their use.
//
// Each is made by filling in a struct and calling its Sign method, and is handed
// to the Guard as the bytes that Sign returned. The checks here are pure, and
// test a document as it was received; the Guard adds that an approval is spent once.
package grant

import (
	"cmp"
	"crypto"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/sign"
)

// A RefusalError says why a token grants nothing. It wraps [sign.ErrVerification].
type RefusalError struct {
	// Code is the stable reason, such as "approval_token_expired".
	Code gate.Reason
	// Cause is the detail, if there is any.
	Cause error
}

// Error gives the code and the detail.
func (r *RefusalError) Error() string {
	if r.Cause == nil {
		return string(r.Code)
	}
	return fmt.Sprintf("%s: %v", r.Code, r.Cause)
}

// Unwrap returns sign.ErrVerification.
func (r *RefusalError) Unwrap() error { return sign.ErrVerification }

// A Header starts every document of this package. Sign fills it in.
type Header struct {
	// SchemaID names the kind of document.
	SchemaID string `json:"schema_id"`
	// SchemaVersion is the version of the format.
	SchemaVersion string `json:"schema_version"`
	// CreatedAt is when the document was made.
	CreatedAt time.Time `json:"created_at"`
	// ProducerVersion is the version of the program that made it.
	ProducerVersion string `json:"producer_version"`
}

func newHeader(id string, createdAt time.Time) Header {
	return Header{id, wire.SchemaVersion, createdAt.UTC(), wire.Producer}
}

func (h *Header) check(id string) error {
	return wire.CheckSchema(cmp.Or(h.SchemaID, id), cmp.Or(h.SchemaVersion, wire.SchemaVersion), id)
}

// signed sets *signature to the signature of doc, and returns doc as a file.
func signed(signer crypto.Signer, doc any, signature **sign.Signature) ([]byte, error) {
	*signature = nil
	digest, err := canon.DigestOf(doc)
	if err != nil {
		return nil, err
	}
	sig, err := sign.Digest(signer, digest)
	if err != nil {
		return nil, err
	}
	*signature = &sig
	return wire.Indent(doc)
}

// open reads a token and makes the checks that need nothing but the keys. Only
// text that is no such document is an error; kind starts the code of a refusal.
func open(kind gate.Reason, data []byte, keys sign.KeySet, token any, normalize func() error) (*RefusalError, error) {
	switch err := canon.Unmarshal(data, token); {
	case errors.Is(err, canon.ErrAmbiguous):
		return &RefusalError{kind + "_signature_invalid", err}, nil
	case err != nil:
		return nil, err
	}
	if err := normalize(); err != nil {
		return &RefusalError{kind + "_invalid", err}, nil
	}
	switch _, err := keys.VerifyDocument(data); {
	case errors.Is(err, sign.ErrUnsigned):
		return &RefusalError{Code: kind + "_signature_missing"}, nil
	case err != nil:
		return &RefusalError{kind + "_signature_invalid", err}, nil
	}
	return nil, nil
}

// A test is one check of a token; the first that fails gives its code.
type test struct {
	failed bool
	code   gate.Reason
}

func firstFailure(tests ...test) *RefusalError {
	if i := slices.IndexFunc(tests, func(t test) bool { return t.failed }); i >= 0 {
		return &RefusalError{Code: tests[i].code}
	}
	return nil
}

func present(field string, ok bool) error {
	if !ok {
		return fmt.Errorf("%s is required", field)
	}
	return nil
}

func text(field string, s *string) error {
	*s = tidy.Trim(*s)
	return present(field, *s != "")
}

func digest(field string, d *canon.Digest) (err error) {
	if *d, err = canon.ParseDigest(string(*d)); err != nil {
		return fmt.Errorf("%s: %w", field, err)
	}
	return nil
}

func optionalDigest(field string, d *canon.Digest) error {
	if *d = tidy.Trim(*d); *d == "" {
		return nil
	}
	return digest(field, d)
}

// expired fails closed when the time is not known.
func expired(expiresAt, now time.Time) bool { return now.IsZero() || !now.Before(expiresAt) }
