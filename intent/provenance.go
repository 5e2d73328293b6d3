package intent

import (
	"cmp"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/tidy"
)

// A Source says where an argument came from.
type Source string

// The sources of an argument.
const (
	SourceUser       Source = "user"
	SourceToolOutput Source = "tool_output"
	SourceExternal   Source = "external"
	SourceSystem     Source = "system"
)

// Values lists every source.
func (Source) Values() []Source {
	return []Source{SourceUser, SourceToolOutput, SourceExternal, SourceSystem}
}

// A Provenance says where one argument came from.
type Provenance struct {
	// ArgPath names the argument.
	ArgPath string `json:"arg_path"`
	// Source is the sort of place that it came from.
	Source Source `json:"source"`
	// SourceRef identifies that place.
	SourceRef string `json:"source_ref,omitempty"`
	// IntegrityDigest is the digest of what was found there.
	IntegrityDigest canon.Digest `json:"integrity_digest,omitempty"`
}

func normalizeProvenance(items []Provenance) ([]Provenance, error) {
	out, err := each("arg_provenance", items, func(p *Provenance) error {
		trimAll(&p.SourceRef)
		return cmp.Or(
			required("arg_path", &p.ArgPath, tidy.Trim),
			required("source", &p.Source, tidy.Trim),
			enum("source", &p.Source, p.Source.Values()),
			digestField("integrity_digest", &p.IntegrityDigest),
		)
	})
	return sortProvenance(out), err
}

func sortProvenance(items []Provenance) []Provenance {
	slices.SortFunc(items, func(a, b Provenance) int {
		return cmp.Or(strings.Compare(a.ArgPath, b.ArgPath), cmp.Compare(a.Source, b.Source),
			strings.Compare(a.SourceRef, b.SourceRef), cmp.Compare(a.IntegrityDigest, b.IntegrityDigest))
	})
	return slices.Compact(items)
}

func encodeProvenance(w *rfc8785.Writer, items []Provenance) {
	if len(items) == 0 {
		return
	}
	w.Array("arg_provenance")
	for _, p := range items {
		w.Object("")
		w.String("arg_path", p.ArgPath)
		w.OptString("integrity_digest", string(p.IntegrityDigest))
		w.String("source", string(p.Source))
		w.OptString("source_ref", p.SourceRef)
		w.EndObject()
	}
	w.EndArray()
}

// A Skill is a packaged skill that makes a call.
type Skill struct {
	// SkillName names the skill.
	SkillName string `json:"skill_name"`
	// SkillVersion is its version.
	SkillVersion string `json:"skill_version,omitempty"`
	// Source is where it was installed from, such as a registry.
	Source string `json:"source"`
	// Publisher is who published it.
	Publisher string `json:"publisher"`
	// Digest is the digest of its package.
	Digest canon.Digest `json:"digest,omitempty"`
	// SignatureKeyID identifies the key that signed the package.
	SignatureKeyID string `json:"signature_key_id,omitempty"`
}

func (s *Skill) normalize() error {
	trimAll(&s.SkillVersion, &s.SignatureKeyID)
	return cmp.Or(
		required("skill_name", &s.SkillName, tidy.Trim),
		required("source", &s.Source, tidy.Lower),
		required("publisher", &s.Publisher, tidy.Trim),
		digestField("digest", &s.Digest),
	)
}
