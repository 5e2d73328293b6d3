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
	"github.com/toolgate/toolgate/scenario/internal/layout"
)

// A part is a file that every runpack has, with the value that it holds.
type part struct {
	kind    layout.Kind
	content any
}

func parts(spec *Spec, run *Run) []part {
	return []part{
		{layout.Spec, spec}, {layout.Triggers, &run.Triggers}, {layout.GateEvals, &run.GateEvals}, {layout.Decisions, &run.Decisions},
		{layout.Packets, &run.Packets}, {layout.Submissions, &run.Submissions}, {layout.ToolCalls, &run.ToolCalls},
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
	pack := &Runpack{Files: map[string][]byte{}, Manifest: Manifest{manifest{
		RunKey: req.RunKey, ManifestVersion: manifestVersion, HashAlgorithm: hashAlgorithm, VerifierMode: offlineStrict,
		GeneratedAt: req.GeneratedAt, ScenarioID: scenarioID, SpecHash: p.hash,
		Security: &security{e.opts.DevPermissive, "dg_registry"}, AnchorPolicy: e.anchorPolicy(p),
	}}}
	for _, part := range parts(&p.spec, &run) {
		if err := pack.add(part); err != nil {
			return nil, err
		}
	}
	if !req.IncludeVerification {
		return pack, nil
	}
	// A failure is in the report, and the pack is still the record of what happened.
	pack.Report, _ = pack.Manifest.fields.verify(func(name string) ([]byte, error) { return pack.Files[name], nil }, VerifyOptions{MaxFileBytes: math.MaxInt64})
	err = pack.add(part{layout.Report, pack.Report})
	pack.Report.RootHash = pack.Manifest.RootHash()
	return pack, err
}

func (e *Engine) anchorPolicy(p *plan) *anchorPolicy {
	named := slices.Collect(maps.Keys(e.opts.EvidenceFor))
	for _, c := range p.spec.Conditions {
		named = append(named, c.Query.ProviderID)
	}
	slices.Sort(named)
	var rules []providerAnchor
	for _, id := range slices.Compact(named) {
		if rule := e.policy(id).Anchor; rule != nil {
			rules = append(rules, providerAnchor{id, AnchorRule{rule.Type, slices.Compact(slices.Sorted(slices.Values(rule.RequiredFields)))}})
		}
	}
	if rules == nil {
		return nil
	}
	return &anchorPolicy{rules}
}

func (r *Runpack) add(p part) error {
	data, err := document.Canonical(p.content)
	if err != nil {
		return err
	}
	m, name, digest := &r.Manifest.fields, p.kind.Path(), sum(data)
	r.Files[name] = data
	m.Artifacts = append(m.Artifacts, artifact{name, p.kind, name, new("application/json"), digest, true})
	m.Integrity.FileHashes = append(m.Integrity.FileHashes, fileHash{name, digest})
	m.Integrity.RootHash, err = hash(m.Integrity.FileHashes)
	return err
}

// Write stores the runpack in dir, which it creates, and the manifest last. An
// empty name is manifest.json. It replaces an earlier runpack, but
// writes a manifest over no other kind of file, and follows no link out of dir.
func (r *Runpack) Write(dir, manifestName string) error {
	name, err := manifestPath(manifestName)
	if err != nil {
		return err
	}
	if first, _, _ := strings.Cut(name, "/"); strings.EqualFold(first, layout.Folder) {
		return refuse(ErrInvalid, "", "the manifest cannot be among the artifacts")
	}
	listing, err := r.Manifest.MarshalJSON()
	if err == nil {
		err = prepare(dir, name)
	}
	for _, file := range r.Manifest.fields.Integrity.FileHashes {
		if err == nil {
			err = durable.WriteFile(filepath.Join(dir, file.Path), r.Files[file.Path])
		}
	}
	if err == nil {
		err = durable.WriteFile(filepath.Join(dir, name), listing)
	}
	if err != nil {
		return because(ErrRunpack, "", err)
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
	if _, err := readManifest(root.FS(), manifestName); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return errors.New("a file that is no manifest is in the way: " + err.Error())
	}
	if info, err := root.Lstat(layout.Folder); err == nil && !info.IsDir() { // through a link they would get other paths
		return errors.New(layout.Folder + " is in the way, and is no folder")
	}
	return errors.Join(root.MkdirAll(layout.Folder, 0o750), root.MkdirAll(path.Dir(manifestName), 0o750))
}
