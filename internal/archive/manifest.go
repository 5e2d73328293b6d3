package archive

import (
	"bytes"
	"crypto"
	"errors"
	"fmt"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/jsonstream"
	"github.com/toolgate/toolgate/sign"
)

// A Manifest is the text of the entry that lists the others.
type Manifest struct {
	Name string
	// Sum is the digest of all of it, Signed that of all but its signatures, and
	// Self that of the rest with its own id blank as well. They cover the text as
	// stored, members that this version does not know included.
	Sum, Signed, Self canon.Digest
	stored            canon.Digest
}

// ReadManifest decodes the named entry into v. idField is the member that holds
// the manifest's own digest. Ambiguous JSON is a refusal.
func (r *Reader) ReadManifest(name, idField string, v any) (*Manifest, error) {
	data, err := r.Document(name)
	if err != nil {
		return nil, err
	}
	if err := r.admitLists(data); err != nil {
		return nil, Refuse(In(name, err))
	}
	m := &Manifest{Name: name, stored: canon.Sum(data)}
	if err = r.Limits.JSON().Unmarshal(data, v); err == nil {
		err = m.digest(data, idField, r.Limits.JSON())
	}
	if errors.Is(err, canon.ErrAmbiguous) || errors.Is(err, canon.ErrLimit) {
		return nil, Refuse(In(name, err))
	}
	return m, In(name, err)
}

// maxSignatures bounds the work that anyone can add to a manifest, since its
// list of signatures is not itself signed.
const maxSignatures = 100

// admitLists counts a manifest's items before any memory is spent on them.
func (r *Reader) admitLists(data []byte) error {
	if bytes.Count(data, []byte(",")) < min(maxSignatures, r.Limits.MaxEntries) {
		return nil
	}
	var lists struct {
		Files      jsonstream.Count `json:"files"`
		Contents   jsonstream.Count `json:"contents"`
		Signatures jsonstream.Count `json:"signatures"`
	}
	_ = r.Limits.JSON().Unmarshal(data, &lists) // the real decoding fails too, and no later
	if lists.Signatures > maxSignatures {
		return fmt.Errorf("%w: it has %d signatures, and %d are allowed", canon.ErrLimit, lists.Signatures, maxSignatures)
	}
	return r.Limits.admitCount(uint64(max(lists.Files, lists.Contents)))
}

func (m *Manifest) digest(data []byte, idField string, limits canon.Limits) error {
	whole, err := limits.Transform(data)
	if err != nil {
		return err
	}
	members := map[string]jsontext.Value{}
	if err := limits.Unmarshal(data, &members); err != nil || members == nil {
		return errors.New("want an object")
	}
	m.Sum = canon.Sum(whole)
	delete(members, "signatures")
	if m.Signed, err = canon.DigestOf(members); err != nil {
		return err
	}
	members[idField] = jsontext.Value(`""`)
	m.Self, err = canon.DigestOf(members)
	return err
}

// Seal fills in a manifest's own digest and its signature, through the two
// pointers into it, and adds it to the plan. A nil signer leaves it unsigned.
func (p *Plan) Seal(name string, manifest any, id *canon.Digest, signatures *[]sign.Signature, signer crypto.Signer) (err error) {
	if *id, err = canon.DigestOf(manifest); err != nil {
		return In(name, err)
	}
	if signer != nil {
		body, err := canon.DigestOf(manifest)
		if err != nil {
			return In(name, err)
		}
		sig, err := sign.Digest(signer, body)
		if err != nil {
			return err
		}
		*signatures = []sign.Signature{sig}
	}
	return p.AddDocument(name, manifest)
}

// AddDocument adds a value in canonical form, for [Reader.Document] to read.
func (p *Plan) AddDocument(name string, v any) error {
	data, err := Marshal(v, p.limits.JSON())
	if err != nil {
		return In(name, err)
	}
	return p.Add(Bytes(name, data))
}

// Marshal returns the canonical form of a record that can be read back.
func Marshal(v any, limits canon.Limits) ([]byte, error) {
	data, err := canon.Marshal(v)
	if err != nil {
		return nil, err
	}
	return data, Readable(data, limits)
}

// Readable refuses a record that is too long or too deep to be read back.
func Readable(record []byte, limits canon.Limits) error {
	brackets := bytes.Count(record, []byte("{")) + bytes.Count(record, []byte("["))
	if int64(len(record)) <= limits.MaxBytes && brackets <= canon.DefaultMaxDepth {
		return nil
	}
	_, err := limits.Transform(record)
	return err
}
