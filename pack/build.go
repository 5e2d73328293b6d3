package pack

import (
	"crypto"
	"errors"
	"io"

	"github.com/toolgate/toolgate/internal/archive"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/runpack"
)

// An Attachment is a further entry for a pack, declared, hashed and signed like
// the others.
type Attachment struct {
	// Path is its name in the archive, with forward slashes.
	Path string
	// Open gives its content: once to hash it, and again for each write.
	Open func() (io.ReadCloser, error)
}

// BuildOptions says how to write a pack.
type BuildOptions struct {
	// Signer signs the manifest. Without one the pack is unsigned.
	Signer crypto.Signer
	// Attachments are further entries.
	Attachments []Attachment
	// Limits are the readers'. A pack that they would refuse is not built.
	Limits runpack.Limits
}

// A Draft is a pack that has been checked, hashed and signed, but not written.
// Its sources must stay readable until it is.
type Draft struct {
	// Manifest lists the entries, and holds the pack's id.
	Manifest Manifest
	plan     *archive.Plan
}

// FileName returns the usual name of the pack.
func (d *Draft) FileName() string { return "pack_" + string(d.Manifest.PackID) + ".zip" }

// WriteTo writes the pack.
func (d *Draft) WriteTo(w io.Writer) (int64, error) { return d.plan.WriteTo(w) }

// Save writes the pack to a file, which it replaces atomically.
func (d *Draft) Save(path string) error { return archive.Save(path, d.plan) }

// seal adds the attachments and the manifest to the entries of a type's own.
func seal(plan *archive.Plan, kind Type, source string, opts BuildOptions) (*Draft, error) {
	for _, a := range opts.Attachments {
		if a.Open == nil {
			return nil, archive.In(a.Path, errors.New("the attachment has no Open function"))
		}
		if err := plan.Add(archive.Stream(a.Path, a.Open)); err != nil {
			return nil, err
		}
	}
	d := &Draft{plan: plan, Manifest: Manifest{
		SchemaID: ManifestSchemaID, SchemaVersion: wire.SchemaVersion, CreatedAt: wire.Epoch(),
		ProducerVersion: wire.Producer, PackType: kind, SourceRef: tidy.Trim(source),
	}}
	m := &d.Manifest
	for _, f := range plan.Declared() {
		m.Contents = append(m.Contents, Content{f.Path, f.SHA256, contentType(f.Path)})
	}
	if err := plan.Seal(ManifestPath, m, &m.PackID, &m.Signatures, opts.Signer); err != nil {
		return nil, err
	}
	return d, nil
}
