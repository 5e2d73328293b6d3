package trace

import (
	"crypto"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/sign"
)

// Sign sets r.Signature and returns the signed document, in RFC 8785 form.
func (r *Record) Sign(signer crypto.Signer) (json.RawMessage, error) {
	return r.document(make([]byte, 0, usualSize), signer, true)
}

// Sign is [Record.Sign] on the record that b built last. The document is valid
// only until the next Sign.
func (b *Builder) Sign(signer crypto.Signer) (document json.RawMessage, err error) {
	if document, err = b.record.document(b.text[:0], signer, true); cap(document) <= 32*usualSize {
		b.text = document
	}
	return document, err
}

// Marshal returns r in RFC 8785 form, with the signature that it has.
func (r *Record) Marshal() (json.RawMessage, error) {
	return r.document(make([]byte, 0, usualSize), nil, false)
}

// usualSize is room for the document of a call with no script or delegation.
const usualSize = 2560

// document writes r into the empty buf, with a new signature if anew is set.
func (r *Record) document(buf []byte, signer crypto.Signer, anew bool) ([]byte, error) {
	w := rfc8785.Writer{Buf: buf}
	at := r.encode(&w)
	if anew && w.Err == nil {
		sig, err := sign.Digest(signer, canon.Sum(w.Buf))
		if err != nil {
			return nil, err
		}
		r.Signature = &sig
	}
	if sig := r.Signature; sig != nil {
		var room [256]byte
		rest := append(room[:0], w.Buf[at:]...)
		w.Buf = w.Buf[:at]
		w.Object("signature")
		w.String("alg", string(sig.Alg))
		w.String("key_id", string(sig.KeyID))
		w.String("sig", sig.Sig)
		w.OptString("signed_digest", string(sig.SignedDigest))
		w.EndObject()
		w.Buf = append(w.Buf, rest...)
	}
	if w.Err != nil {
		return nil, fmt.Errorf("trace: %w", w.Err)
	}
	return w.Buf, nil
}

// Parse reads a trace without checking its signature; use [Verify] before you
// believe it. It refuses a foreign schema_id, an unknown major version and a
// record that lacks a required field, and ignores members that it does not know.
func Parse(data []byte) (*Record, error) {
	r, err := decode(data)
	if err != nil {
		return nil, err
	}
	if err := r.complete(); err != nil {
		return nil, err
	}
	return r, nil
}

// Load is [Parse] on a file.
func Load(path string) (*Record, error) { return textfile.Load(path, canon.DefaultMaxBytes, Parse) }

// Verify returns the trace in data if one of the keys signed it just as it
// stands. Key order and white space do not matter. If the document is a trace
// but cannot be trusted, the error wraps [sign.ErrVerification].
func Verify(data []byte, keys sign.KeySet) (*Record, error) {
	r, err := decode(data)
	if errors.Is(err, canon.ErrAmbiguous) {
		return nil, fmt.Errorf("%w: %w", sign.ErrVerification, err)
	}
	if err != nil {
		return nil, err
	}
	signer, err := keys.VerifyDocument(data)
	if err != nil {
		return nil, err
	}
	if err := r.complete(); err != nil {
		return nil, err
	}
	r.Signature.KeyID = signer // the document may leave it empty
	return r, nil
}

func decode(data []byte) (*Record, error) {
	r := new(Record)
	if err := canon.Unmarshal(data, r); err != nil {
		return nil, err
	}
	if err := wire.CheckSchema(r.SchemaID, r.SchemaVersion, SchemaID); err != nil {
		return nil, &canon.Error{Err: err}
	}
	return r, nil
}

func (r *Record) complete() error {
	isDigest := func(d canon.Digest) bool {
		_, err := canon.ParseDigest(string(d))
		return err == nil
	}
	for _, field := range []struct {
		name string
		ok   bool
	}{
		{"created_at", !r.CreatedAt.IsZero()},
		{"producer_version", r.ProducerVersion != ""},
		{"trace_id", r.TraceID != ""},
		{"tool_name", r.ToolName != ""},
		{"args_digest", isDigest(r.ArgsDigest)},
		{"intent_digest", isDigest(r.IntentDigest)},
		{"policy_digest", isDigest(r.PolicyDigest)},
		{"verdict", slices.Contains(r.Verdict.Values(), r.Verdict)},
	} {
		if !field.ok {
			return &canon.Error{Pointer: "/" + field.name, Err: errors.New("the field is missing or malformed")}
		}
	}
	return nil
}
