package scenario

import (
	"context"
	"errors"
	"io/fs"
	"maps"
	"math"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/scenario/internal/document"
)

// DefaultManifestName is the manifest's file name unless another is given.
const DefaultManifestName = "manifest.json"

const (
	manifestVersion = "v1"
	artifactFolder  = "artifacts"
	reportPath      = artifactFolder + "/verifier_report.json"
)

// An ArtifactKind says what a file of a runpack holds.
type ArtifactKind string

// The kinds of artifact. The last three are read but never written.
const (
	ArtifactSpec        ArtifactKind = "scenario_spec"
	ArtifactTriggers    ArtifactKind = "trigger_log"
	ArtifactGateEvals   ArtifactKind = "gate_eval_log"
	ArtifactDecisions   ArtifactKind = "decision_log"
	ArtifactPackets     ArtifactKind = "packet_log"
	ArtifactSubmissions ArtifactKind = "submission_log"
	ArtifactToolCalls   ArtifactKind = "tool_transcript"
	ArtifactReport      ArtifactKind = "verifier_report"
	ArtifactDispatches  ArtifactKind = "dispatch_log"
	ArtifactEvidence    ArtifactKind = "evidence_log"
	ArtifactCustom      ArtifactKind = "custom"
)

// A VerifierMode says whether a verifier may fetch. Ours never does.
type VerifierMode string

// The verifier modes.
const (
	OfflineStrict    VerifierMode = "offline_strict"
	OfflineWithFetch VerifierMode = "offline_with_fetch"
)

var (
	_ = document.Enum(ArtifactSpec, ArtifactTriggers, ArtifactGateEvals, ArtifactDecisions, ArtifactPackets,
		ArtifactSubmissions, ArtifactToolCalls, ArtifactReport, ArtifactDispatches, ArtifactEvidence, ArtifactCustom)
	_ = document.Enum(OfflineStrict, OfflineWithFetch)
)

// A Manifest lists the files of a runpack. It is not signed: keep its root hash
// where the pack's holder cannot change it.
type Manifest struct {
	RunKey
	ManifestVersion string        `json:"manifest_version"`       // "v1"
	HashAlgorithm   string        `json:"hash_algorithm"`         // "sha256"
	VerifierMode    VerifierMode  `json:"verifier_mode"`          // OfflineStrict
	GeneratedAt     Timestamp     `json:"generated_at"`           // the exporter's
	ScenarioID      string        `json:"scenario_id"`            // the run's scenario
	SpecHash        Digest        `json:"spec_hash"`              // that scenario's hash
	Security        *Security     `json:"security,omitzero"`      // how the engine was set up
	AnchorPolicy    *AnchorPolicy `json:"anchor_policy,omitzero"` // the anchors that it demanded
	Artifacts       []Artifact    `json:"artifacts"`              // the files
	Integrity       Integrity     `json:"integrity"`              // their hashes
}

// Security records the settings that weaken a runpack's evidence.
type Security struct {
	DevPermissive      bool   `json:"dev_permissive"`      // see [Options.DevPermissive]
	NamespaceAuthority string `json:"namespace_authority"` // "dg_registry"
}

// An AnchorPolicy lists the anchor rules that were in force.
type AnchorPolicy struct {
	Providers []ProviderAnchor `json:"providers"` // by id
}

// A ProviderAnchor is one provider's anchor rule.
type ProviderAnchor struct {
	ProviderID  string     `json:"provider_id"` // the provider
	Requirement AnchorRule `json:"requirement"` // its rule
}

// An Artifact describes a file.
type Artifact struct {
	ArtifactID  string       `json:"artifact_id"`  // the same as Path
	Kind        ArtifactKind `json:"kind"`         // what it holds
	Path        string       `json:"path"`         // within the runpack
	ContentType *string      `json:"content_type"` // "application/json"
	Hash        Digest       `json:"hash"`         // of its bytes
	Required    bool         `json:"required"`     // whether a verifier needs it
}

// Integrity binds the files together.
type Integrity struct {
	FileHashes []FileHash `json:"file_hashes"` // in the order of the artifacts
	RootHash   Digest     `json:"root_hash"`   // of FileHashes
}

// A FileHash is the digest of a file's bytes.
type FileHash struct {
	Path string `json:"path"` // within the runpack
	Hash Digest `json:"hash"` // of its bytes
}

// A part is a file that every runpack has, with the value that it holds.
type part struct {
	path    string
	kind    ArtifactKind
	content any
}

func parts(spec *Spec, run *Run) []part {
	return []part{
		{"artifacts/scenario_spec.json", ArtifactSpec, spec},
		{"artifacts/triggers.json", ArtifactTriggers, &run.Triggers},
		{"artifacts/gate_evals.json", ArtifactGateEvals, &run.GateEvals},
		{"artifacts/decisions.json", ArtifactDecisions, &run.Decisions},
		{"artifacts/packets.json", ArtifactPackets, &run.Packets},
		{"artifacts/submissions.json", ArtifactSubmissions, &run.Submissions},
		{"artifacts/tool_calls.json", ArtifactToolCalls, &run.ToolCalls},
	}
}

// An ExportRequest asks for a runpack.
type ExportRequest struct {
	RunKey
	GeneratedAt         Timestamp `json:"generated_at"`         // recorded in the manifest
	IncludeVerification bool      `json:"include_verification"` // whether to add the verifier's report
}

// A Runpack is a run in Decision Gate's format. It holds raw evidence.
type Runpack struct {
	Manifest Manifest          // lists the files
	Report   *Report           // set if verification was included
	Files    map[string][]byte // by path, without the manifest
}

// Export makes the runpack of a run in any status. The same run gives the same bytes.
func (e *Engine) Export(ctx context.Context, scenarioID string, req ExportRequest) (*Runpack, error) {
	if err := e.accept(req.Scope(), req); err != nil {
		return nil, err
	}
	p, h, err := e.open(ctx, scenarioID, req.RunKey)
	if errors.Is(err, ErrNotFound) {
		return nil, refuse(ErrNotFound, "", "%v", err)
	} else if err != nil {
		return nil, err
	}
	run, err := e.logOf(req.RunKey).read(ctx, h)
	if err != nil {
		return nil, err
	}
	pack := &Runpack{Files: map[string][]byte{}, Manifest: Manifest{
		RunKey: req.RunKey, ManifestVersion: manifestVersion, HashAlgorithm: hashAlgorithm, VerifierMode: OfflineStrict,
		GeneratedAt: req.GeneratedAt, ScenarioID: scenarioID, SpecHash: p.hash,
		Security: &Security{e.opts.DevPermissive, "dg_registry"}, AnchorPolicy: e.anchorPolicy(p),
	}}
	for _, part := range parts(&p.spec, &run) {
		if err := pack.add(part); err != nil {
			return nil, err
		}
	}
	if !req.IncludeVerification {
		return pack, nil
	}
	pack.Report = new(pack.Manifest.verify(func(name string) ([]byte, error) { return pack.Files[name], nil }, math.MaxInt64))
	return pack, pack.add(part{reportPath, ArtifactReport, pack.Report})
}

func (e *Engine) anchorPolicy(p *plan) *AnchorPolicy {
	named := slices.Collect(maps.Keys(e.opts.EvidenceFor))
	for _, c := range p.spec.Conditions {
		named = append(named, c.Query.ProviderID)
	}
	slices.Sort(named)
	var rules []ProviderAnchor
	for _, id := range slices.Compact(named) {
		if rule := e.policy(id).Anchor; rule != nil {
			rules = append(rules, ProviderAnchor{id, AnchorRule{rule.Type, slices.Compact(slices.Sorted(slices.Values(rule.RequiredFields)))}})
		}
	}
	if rules == nil {
		return nil
	}
	return &AnchorPolicy{rules}
}

func (r *Runpack) add(p part) error {
	data, err := document.Canonical(p.content)
	if err != nil {
		return err
	}
	m, digest := &r.Manifest, sum(data)
	r.Files[p.path] = data
	m.Artifacts = append(m.Artifacts, Artifact{p.path, p.kind, p.path, new("application/json"), digest, true})
	m.Integrity.FileHashes = append(m.Integrity.FileHashes, FileHash{p.path, digest})
	m.Integrity.RootHash, err = hash(m.Integrity.FileHashes)
	return err
}

// Write stores the runpack in dir, which it creates, and the manifest last. An
// empty name is [DefaultManifestName]. It replaces an earlier runpack, but
// writes a manifest over no other kind of file, and follows no link out of dir.
func (r *Runpack) Write(dir, manifestName string) error {
	name, err := manifestPath(manifestName)
	if err != nil {
		return err
	}
	if first, _, _ := strings.Cut(name, "/"); strings.EqualFold(first, artifactFolder) {
		return refuse(ErrInvalid, "", "the manifest cannot be among the artifacts")
	}
	manifest, err := document.Canonical(r.Manifest)
	if err == nil {
		err = prepare(dir, name)
	}
	for _, file := range r.Manifest.Integrity.FileHashes {
		if err == nil {
			err = durable.WriteFile(filepath.Join(dir, file.Path), r.Files[file.Path])
		}
	}
	if err == nil {
		err = durable.WriteFile(filepath.Join(dir, name), manifest)
	}
	if err != nil {
		return refuse(errors.Join(ErrRunpack, err), "", "%v", err)
	}
	return nil
}

// prepare makes the folders of a runpack through an os.Root, which refuses links that leave it.
func prepare(dir, manifestName string) error {
	if err := durable.MkdirAll(dir); err != nil {
		return err
	}
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	defer root.Close()
	if _, err := ReadManifest(root.FS(), manifestName); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return errors.New("a file that is no manifest is in the way: " + err.Error())
	}
	return errors.Join(root.MkdirAll(artifactFolder, 0o750), root.MkdirAll(path.Dir(manifestName), 0o750))
}

func manifestPath(name string) (string, error) {
	if name == "" {
		return DefaultManifestName, nil
	}
	clean := path.Clean(filepath.ToSlash(name))
	if !filepath.IsLocal(name) || clean == "." || slices.Contains(strings.Split(filepath.ToSlash(name), "/"), "..") {
		return "", refuse(ErrInvalid, "", `the manifest's name %.100q must be a relative path without ".."`, name)
	}
	return clean, nil
}
