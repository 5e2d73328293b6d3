package scenario

import (
	"errors"
	"io/fs"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/scenario/internal/document"
	"github.com/toolgate/toolgate/scenario/internal/layout"
)

// A Manifest lists the files of a [Runpack]. It is not signed: keep its root
// hash where the pack's holder cannot change it.
type Manifest struct {
	fields manifest `wire:"form"`
}

// RootHash returns the digest that covers every artifact. See [VerifyOptions.RootHash].
func (m Manifest) RootHash() Digest { return m.fields.Integrity.RootHash }

// MarshalJSON writes the manifest as a runpack holds it.
func (m Manifest) MarshalJSON() ([]byte, error) { return document.Canonical(m.fields) }

const manifestVersion = "v1"

type manifest struct {
	RunKey
	ManifestVersion string        `json:"manifest_version"`
	HashAlgorithm   string        `json:"hash_algorithm"`
	VerifierMode    verifierMode  `json:"verifier_mode"`
	GeneratedAt     Timestamp     `json:"generated_at"`
	ScenarioID      string        `json:"scenario_id"`
	SpecHash        Digest        `json:"spec_hash"`
	Security        *security     `json:"security,omitzero"`
	AnchorPolicy    *anchorPolicy `json:"anchor_policy,omitzero"`
	Artifacts       []artifact    `json:"artifacts"`
	Integrity       integrity     `json:"integrity"`
}

// A verifierMode says whether a verifier may fetch. Ours never does.
type verifierMode string

const offlineStrict verifierMode = "offline_strict"

var _ = document.Enum(offlineStrict, "offline_with_fetch")

// security records the settings that weaken a runpack's evidence.
type security struct {
	DevPermissive      bool   `json:"dev_permissive"`
	NamespaceAuthority string `json:"namespace_authority"`
}

// An anchorPolicy lists the anchor rules that were in force, by provider.
type anchorPolicy struct {
	Providers []providerAnchor `json:"providers"`
}

type providerAnchor struct {
	ProviderID  string     `json:"provider_id"`
	Requirement AnchorRule `json:"requirement"`
}

type artifact struct {
	ArtifactID  string      `json:"artifact_id"`
	Kind        layout.Kind `json:"kind"`
	Path        string      `json:"path"`
	ContentType *string     `json:"content_type"`
	Hash        Digest      `json:"hash"`
	Required    bool        `json:"required"`
}

type integrity struct {
	FileHashes []fileHash `json:"file_hashes"` // in the order of the artifacts
	RootHash   Digest     `json:"root_hash"`   // of FileHashes
}

type fileHash struct {
	Path string `json:"path"`
	Hash Digest `json:"hash"`
}

// readManifest verifies nothing.
func readManifest(fsys fs.FS, name string) (m manifest, err error) {
	if name, err = manifestPath(name); err != nil {
		return m, err
	}
	if err := layout.ReadManifest(fsys, name, &m); err != nil {
		return manifest{}, refuse(errors.Join(ErrRunpack, err), "", "%s: %v", name, err)
	}
	return m, nil
}

func manifestPath(name string) (string, error) {
	if name == "" {
		return layout.Manifest, nil
	}
	clean := path.Clean(filepath.ToSlash(name))
	if !filepath.IsLocal(name) || clean == "." || slices.Contains(strings.Split(filepath.ToSlash(name), "/"), "..") {
		return "", refuse(ErrInvalid, "", `the manifest's name %.100q must be a relative path without ".."`, name)
	}
	return clean, nil
}
