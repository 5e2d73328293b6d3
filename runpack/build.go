package runpack

import (
	"cmp"
	"crypto"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"runtime"
	"strings"
	"unicode"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/archive"
	"github.com/toolgate/toolgate/internal/freeform"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
)

// ErrRawContext means that a context record is unredacted, and that
// [BuildOptions.AllowRawContext] is not set.
var ErrRawContext = errors.New("raw context evidence is stored only on explicit request")

// Contents is a run to be written. The three iterators may be nil. Each is
// ranged over once by [Build] and again for each write, and must yield the same
// records every time; none of them is held in memory.
type Contents struct {
	// Run needs only its RunID. With no CreatedAt it gets 1980-01-01.
	Run Run
	// Timeline continues Run.Timeline.
	Timeline iter.Seq2[Event, error]
	// Intents need an ArgsDigest, or Args to compute it from.
	Intents iter.Seq2[Intent, error]
	// Results need a ResultDigest, or a Result to compute it from.
	Results iter.Seq2[Result, error]
	// Refs is the context.
	Refs Refs
}

// BuildOptions says how to write a runpack.
type BuildOptions struct {
	// CaptureMode is [CaptureReference] unless set.
	CaptureMode CaptureMode
	// AllowRawContext admits receipts whose redaction_mode is "raw".
	AllowRawContext bool
	// Signer signs the manifest. Without one the runpack is unsigned.
	Signer crypto.Signer
	// Limits are the readers'. A runpack that they would refuse is not built.
	Limits Limits
}

// A Draft is a runpack that has been checked, hashed and signed, but not written.
type Draft struct {
	// Manifest lists the entries, and holds the digest that names the runpack.
	Manifest Manifest
	// Warnings say what was left out, or kept at a risk.
	Warnings []string
	plan     *archive.Plan
}

// WriteTo writes the runpack.
func (d *Draft) WriteTo(w io.Writer) (int64, error) { return d.plan.WriteTo(w) }

// Save writes the runpack to a file, which it replaces atomically.
func (d *Draft) Save(path string) error { return archive.Save(path, d.plan) }

// FileName returns the usual name of a run's runpack.
func FileName(runID string) string { return "runpack_" + runID + ".zip" }

// Build fills the defaults and the digests of a run, and makes its manifest.
func Build(c Contents, opts BuildOptions) (*Draft, error) {
	limits := archive.Limits(opts.Limits).OrDefault()
	mode := cmp.Or(tidy.Trim(opts.CaptureMode), CaptureReference)
	if err := wire.OneOf(mode, CaptureReference, CaptureRaw); err != nil {
		return nil, fmt.Errorf("capture_mode: %w", err)
	}
	if err := c.Run.complete(); err != nil {
		return nil, err
	}
	if err := c.Refs.complete(c.Run.Header, opts.AllowRawContext); err != nil {
		return nil, fmt.Errorf("refs: %w", err)
	}
	e := &encoder{Contents: c, raw: mode == CaptureRaw, limits: limits.JSON()}
	d := &Draft{plan: archive.NewPlan(limits), Manifest: Manifest{
		SchemaID: ManifestSchemaID, SchemaVersion: wire.SchemaVersion, CreatedAt: c.Run.CreatedAt,
		ProducerVersion: c.Run.ProducerVersion, RunID: c.Run.RunID, CaptureMode: mode,
	}}
	if err := d.plan.Add(e.files()...); err != nil {
		return nil, err
	}
	m := &d.Manifest
	for _, f := range d.plan.Declared() {
		m.Files = append(m.Files, File(f))
	}
	if err := d.plan.Seal(ManifestPath, m, &m.ManifestDigest, &m.Signatures, opts.Signer); err != nil {
		return nil, err
	}
	if e.raw {
		d.Warnings = append(d.Warnings, "raw capture: arguments and results are stored in full, and may hold secrets")
	} else if e.stripped.Load() {
		d.Warnings = append(d.Warnings, "reference capture: arguments and results were left out; only their digests are stored")
	}
	return d, nil
}

func (r *Run) complete() error {
	if tidy.Trim(r.RunID) == "" {
		return errors.New("run.run_id is required")
	}
	// The id becomes part of a file name.
	if strings.ContainsAny(r.RunID, `/\`) || strings.ContainsFunc(r.RunID, unicode.IsControl) {
		return fmt.Errorf("run_id \"%s\" has a slash, a backslash or a control character", rfc8785.Shorten(r.RunID))
	}
	r.inherit(RunSchemaID, Header{CreatedAt: wire.Epoch(), ProducerVersion: "0.0.0-dev"})
	r.Env = Env{cmp.Or(r.Env.OS, runtime.GOOS), cmp.Or(r.Env.Arch, runtime.GOARCH), cmp.Or(r.Env.Runtime, "go")}
	return nil
}

func (r *Refs) complete(run Header, allowRaw bool) error {
	r.inherit(RefsSchemaID, run)
	for i, receipt := range r.Receipts {
		if receipt.IsRaw() && !allowRaw {
			return fmt.Errorf("receipt \"%s\": %w", rfc8785.Shorten(receipt.RefID), ErrRawContext)
		}
		if tidy.Trim(receipt.QueryDigest) == "" || tidy.Trim(receipt.ContentDigest) == "" {
			return fmt.Errorf("receipts[%d] needs a query_digest and a content_digest", i)
		}
	}
	if err := r.normalize(); err != nil {
		return err
	}
	return r.checkEvidence()
}

func (h *Header) inherit(schemaID string, run Header) {
	*h = Header{
		SchemaID: cmp.Or(h.SchemaID, schemaID), SchemaVersion: cmp.Or(h.SchemaVersion, wire.SchemaVersion),
		CreatedAt: orTime(h.CreatedAt, run.CreatedAt), ProducerVersion: cmp.Or(h.ProducerVersion, run.ProducerVersion),
		RunID: cmp.Or(h.RunID, run.RunID),
	}
}

// A payloadKind is one of the two objects that a call has.
type payloadKind struct {
	name      string
	canonical func(json.RawMessage) (json.RawMessage, error)
}

var (
	argsPayload   = payloadKind{"args", freeform.Canonical}
	resultPayload = payloadKind{"result", freeform.Exact}
)

// digest returns a payload in canonical form with its digest, which is the given
// one if there is any.
func (kind payloadKind) digest(payload json.RawMessage, given canon.Digest) (json.RawMessage, canon.Digest, error) {
	payload, err := kind.canonical(payload)
	switch {
	case err != nil:
		return nil, "", fmt.Errorf("%s: %w", kind.name, err)
	case tidy.Trim(given) != "":
		return payload, given, nil
	case payload == nil:
		return nil, "", fmt.Errorf("give %s or %[1]s_digest", kind.name)
	}
	return payload, canon.Sum(payload), nil
}
