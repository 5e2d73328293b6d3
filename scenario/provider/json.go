package provider

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/internal/document"
	"github.com/toolgate/toolgate/scenario/internal/layout"
	"github.com/toolgate/toolgate/scenario/internal/shape"
)

// JSONOptions configure a [JSON] provider.
type JSONOptions struct {
	// Root is the folder that holds the evidence. No path or link leaves it.
	Root string
	// RootID names the root in refs and anchors: 1 to 64 of a-z, 0-9, _ and -.
	// The default is "root".
	RootID string
	// MaxBytes is the size of the largest file. The default is 1 MiB.
	MaxBytes int64
	// RefuseYAML makes a YAML file an error.
	RefuseYAML bool
	// Deny lists files and folders that are not read although they lie in Root.
	// They need not exist yet.
	Deny []string
	// AllowRunpacks lets conditions read a runpack's manifest and artifacts.
	// Whoever can export into Root can then plant evidence, and whoever can
	// query can read other tenants' runs.
	AllowRunpacks bool
}

// JSON is the provider "json". It selects values from JSON and YAML files by
// RFC 9535 JSONPath.
type JSON struct {
	opts JSONOptions

	mu     sync.Mutex
	parsed map[content]func() (any, error)
}

type content struct {
	digest canon.Digest
	yaml   bool
}

const fileAnchor = "file_path_rooted"

// NewJSON returns a provider for a folder, which must exist.
func NewJSON(opts JSONOptions) (*JSON, error) {
	opts.RootID, opts.MaxBytes = cmp.Or(opts.RootID, "root"), cmp.Or(max(opts.MaxBytes, 0), 1<<20)
	if len(opts.RootID) > 64 || strings.Trim(opts.RootID, "abcdefghijklmnopqrstuvwxyz0123456789_-") != "" {
		return nil, errors.New("the root's id must be 1 to 64 of a-z, 0-9, _ and -")
	}
	if info, err := os.Stat(opts.Root); err != nil || !info.IsDir() {
		return nil, fmt.Errorf("the root %q is not a folder", opts.Root)
	}
	paths := append([]string{opts.Root}, opts.Deny...)
	for i, path := range paths {
		var err error
		if paths[i], err = filepath.Abs(path); err != nil {
			return nil, err
		}
	}
	opts.Root, opts.Deny = paths[0], paths[1:]
	return &JSON{opts: opts}, nil
}

// Contract describes the check path.
func (*JSON) Contract() scenario.Contract {
	return scenario.Contract{
		ProviderID: "json", Name: "JSON and YAML files", Transport: scenario.TransportBuiltin,
		Description: "Answers from the JSON and YAML files under one folder.",
		ConfigSchema: object(`"root":{"type":"string"},"root_id":{"type":"string"},"max_bytes":{"type":"integer"},`+
			`"allow_yaml":{"type":"boolean","default":true},"allow_runpacks":{"type":"boolean","default":false}`, "root"),
		Checks: []scenario.Check{{
			CheckID: "path", Determinism: scenario.External, ParamsRequired: true,
			Description: "What a JSONPath selects: one match as it is, several as an array. No match is an error.",
			ParamsSchema: object(`"file":{"type":"string","description":"A path below the root."},`+
				`"jsonpath":{"type":"string","description":"Without it, the whole document."}`, "file"),
			ResultSchema: json.RawMessage(shape.Dynamic), AllowedComparators: scenario.Comparators(),
			AnchorTypes: []string{fileAnchor}, ContentTypes: []string{jsonType, "application/yaml"},
			Examples: example("Failures in a test report.", `{"file":"report.json","jsonpath":"$.failed"}`, `0`),
		}},
		Notes: []string{"Keep the root where the agent cannot write."},
	}
}

type fileParams struct {
	File     string  `json:"file"`
	JSONPath *string `json:"jsonpath"`
}

// Query reads the file anew. A missing or malformed one gives evidence with an error.
func (p *JSON) Query(ctx context.Context, q scenario.Query, _ scenario.QueryContext) (scenario.Evidence, error) {
	var params fileParams
	if q.CheckID != "path" {
		return scenario.Evidence{}, noCheck(q)
	}
	if err := readParams(q, &params); err != nil {
		return scenario.Evidence{}, err
	}
	evidence := scenario.Evidence{Lane: scenario.Verified}
	name, fault := p.resolve(params.File)
	if evidence.Error = fault; fault != nil {
		return evidence, nil
	}
	anchor, err := canon.Marshal(map[string]string{"path": name, "root_id": p.opts.RootID})
	if err != nil {
		return evidence, err
	}
	evidence.Ref = &scenario.Ref{URI: "dg+file://" + p.opts.RootID + "/" + name}
	evidence.Anchor = &scenario.Anchor{Type: fileAnchor, Value: string(anchor)}
	value, fault := p.load(name, params.File)
	if fault == nil && params.JSONPath != nil {
		value, fault = selectPath(ctx, value, *params.JSONPath)
	}
	if evidence.Error = fault; fault != nil {
		return evidence, nil
	}
	if document.IsYAML(name) {
		return found(evidence, value, "application/yaml")
	}
	return found(evidence, value, jsonType)
}

func failure(code string, details map[string]any, format string, args ...any) *scenario.EvidenceError {
	fault := scenario.Failure(code, format, args...).Error
	fault.Details, _ = document.Marshal(details) // strings from strict JSON, and numbers
	return fault
}

// resolve returns the real path of a file below the root, with slashes.
func (p *JSON) resolve(file string) (string, *scenario.EvidenceError) {
	refuse := func(code, cause string) (string, *scenario.EvidenceError) {
		return "", failure(code, map[string]any{"file": file}, "the path %.200q %s", file, cause)
	}
	if file == "" {
		return refuse("path_missing", "is empty")
	}
	if filepath.VolumeName(file) != "" || os.IsPathSeparator(file[0]) {
		return refuse("absolute_path_forbidden", "must be relative to the root")
	}
	if !filepath.IsLocal(file) { // before any look, which would tell what exists outside
		return refuse("path_outside_root", "leaves the root")
	}
	root, rootErr := filepath.EvalSymlinks(p.opts.Root)
	target, err := filepath.EvalSymlinks(root + string(filepath.Separator) + file)
	if rootErr != nil || err != nil {
		return refuse("file_not_found", "leads to no file")
	}
	name, err := filepath.Rel(root, target)
	switch {
	case err != nil || !filepath.IsLocal(name):
		return refuse("path_outside_root", "leaves the root")
	case name == ".":
		return refuse("path_invalid", "is the root itself")
	case p.denies(root, name):
		return refuse(codeForbidden, "is closed to conditions")
	case !p.opts.AllowRunpacks && layout.IsArtifact(filepath.ToSlash(name)):
		return refuse(codeForbidden, isRunpack)
	}
	return filepath.ToSlash(name), nil
}

const (
	codeForbidden = "path_forbidden"
	isRunpack     = "is part of a runpack, which is no evidence"
)

// denies compares files, not names, so no link or letter case gets past it.
func (p *JSON) denies(root, name string) bool {
	for _, path := range p.opts.Deny {
		denied, err := os.Stat(path)
		for at := name; err == nil && at != "."; at = filepath.Dir(at) {
			if info, err := os.Stat(filepath.Join(root, at)); err != nil || os.SameFile(info, denied) {
				return true
			}
		}
	}
	return false
}

func (p *JSON) load(name, file string) (any, *scenario.EvidenceError) {
	details := map[string]any{"file": file}
	// An os.Root holds even if a link is swapped in after the path was resolved.
	root, err := os.OpenRoot(p.opts.Root)
	if err != nil {
		return nil, failure("file_open_failed", details, "the root cannot be opened")
	}
	defer root.Close()
	data, err := document.ReadFile(root.FS(), name, p.opts.MaxBytes)
	switch {
	case errors.Is(err, canon.ErrLimit):
		details["max_bytes"] = p.opts.MaxBytes
		if info, err := root.Stat(name); err == nil {
			details["actual_bytes"] = info.Size()
		}
		return nil, failure("size_limit_exceeded", details, "%s: %v", name, err)
	case errors.Is(err, os.ErrPermission), errors.Is(err, os.ErrNotExist):
		return nil, failure("file_open_failed", details, "%s: %v", name, err)
	case err != nil:
		return nil, failure("file_read_failed", details, "%s: %v", name, err)
	}
	yaml := document.IsYAML(name)
	if yaml && p.opts.RefuseYAML {
		return nil, failure("yaml_disabled", details, "%s: YAML is not enabled", name)
	}
	tree, err := p.parse(data, yaml)
	switch {
	case err != nil && yaml:
		return nil, failure("invalid_yaml", details, "%s: %v", name, err)
	case err != nil:
		return nil, failure("invalid_json", details, "%s: %v", name, err)
	case !p.opts.AllowRunpacks && layout.IsManifest(tree):
		return nil, failure(codeForbidden, details, "the path %.200q %s", file, isRunpack)
	}
	return tree, nil
}

// parse shares the work among the conditions that read the same bytes. Nothing changes a tree.
func (p *JSON) parse(data []byte, yaml bool) (any, error) {
	const capacity = 8
	key := content{canon.Sum(data), yaml}
	p.mu.Lock()
	tree := p.parsed[key]
	if tree == nil {
		if p.parsed == nil || len(p.parsed) == capacity {
			p.parsed = map[content]func() (any, error){}
		}
		tree = sync.OnceValues(func() (any, error) { return document.Parse(data, yaml) })
		p.parsed[key] = tree
	}
	p.mu.Unlock()
	return tree()
}
