package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/toolgate/toolgate/internal/realpath"
	"github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/internal/layout"
)

// confine returns the real path of root, and that of a caller's path relative to it.
func confine(root, path string) (realRoot, name string, err error) {
	if root, err = filepath.Abs(root); err != nil {
		return "", "", err
	}
	if !filepath.IsAbs(path) {
		path = filepath.Join(root, path)
	}
	realRoot, rootErr := realpath.Resolve(root)
	target, targetErr := realpath.Resolve(path)
	name, err = filepath.Rel(realRoot, target)
	if err = errors.Join(rootErr, targetErr, err); err == nil && !filepath.IsLocal(name) {
		err = fs.ErrPermission
	}
	return realRoot, name, err
}

// packDir returns the folder that a call names, if it is within runpacks.root.
func (s *Server) packDir(c *call, member, dir string) (string, error) {
	if dir == "" {
		return "", invalidParams.errorf("/%s: must name a folder within the server's runpacks.root", member)
	}
	root, name, err := confine(s.cfg.Runpacks.Root, dir)
	if err == nil {
		return filepath.Join(root, name), nil
	}
	const remedy = "give a path relative to it, or set runpacks.root in the server's configuration to a folder that holds this one"
	s.log.Warn("a runpack's folder is outside runpacks.root; "+remedy, toolAttr(c.tool), member, fmt.Sprintf("%.300s", dir), "runpacks.root", root)
	where := "the server's runpacks.root"
	if c.local { // no other caller learns the server's paths
		where += ", which is " + root
	}
	f := invalidParams.errorf("/%s: %.300q is not within %s; %s", member, dir, where, remedy)
	f.reason = member + " is not within runpacks.root"
	return "", f
}

// jsonConfig returns the json provider's config table, or nil.
func (s *settings) jsonConfig() map[string]any {
	if i := slices.IndexFunc(s.Providers, func(p providerSettings) bool { return p.Name == "json" }); i >= 0 {
		return s.Providers[i].Config
	}
	return nil
}

// isEvidence reports whether a path is within the json provider's root.
func (s *settings) isEvidence(path string) bool {
	root, found := s.jsonConfig()["root"].(string)
	path, err := filepath.Abs(path)
	if !found || err != nil {
		return false
	}
	_, _, err = confine(root, path)
	return err == nil
}

// sparesEvidence refuses an export that would put files where gates look for
// them, unless the operator has left exports no other place.
func (s *settings) sparesEvidence(dir, manifestName string) error {
	if !s.isEvidence(s.Runpacks.Root) && (s.isEvidence(filepath.Join(dir, layout.Folder)) || s.isEvidence(filepath.Join(dir, manifestName))) {
		return invalidParams.errorf("/output_dir: a runpack cannot be written into the json provider's root; choose another folder within runpacks.root")
	}
	return nil
}

// ownsPack refuses a bound caller a folder that holds another scope's runpack.
func (c caller) ownsPack(dir, manifestName string) error {
	if !c.bound {
		return nil
	}
	// With a folder in its name, a manifest could be planted in another's runpack.
	name := cmp.Or(manifestName, layout.Manifest)
	if filepath.Base(name) != name {
		return invalidParams.errorf("the manifest must be directly in the runpack's folder")
	}
	var owner scenario.Scope
	err := layout.ReadManifest(os.DirFS(dir), name, &owner)
	_, statErr := os.Lstat(filepath.Join(dir, layout.Folder))
	if err == nil && c.reaches(owner) || errors.Is(err, fs.ErrNotExist) && errors.Is(statErr, fs.ErrNotExist) {
		return nil
	}
	return denied("the folder holds a runpack that is not known to be the principal's")
}

type exportInput struct {
	named
	scenario.ExportRequest
	OutputDir    *string `json:"output_dir"`
	ManifestName *string `json:"manifest_name"`
}

type exportOutput struct {
	Manifest scenario.Manifest `json:"manifest"`
	Report   *scenario.Report  `json:"report"`
}

func (in exportInput) claim() claim { return in.on(in.RunKey) }

func (s *Server) export(ctx context.Context, c *call, in exportInput) (exportOutput, error) {
	pack, err := s.engine.Export(ctx, in.ScenarioID, in.ExportRequest)
	if err != nil {
		return exportOutput{}, err
	}
	dir, err := s.packDir(c, "output_dir", or(in.OutputDir, ""))
	if err == nil {
		err = s.cfg.sparesEvidence(dir, or(in.ManifestName, ""))
	}
	if err != nil {
		return exportOutput{}, err
	}
	s.packs.Lock()
	defer s.packs.Unlock()
	if err := c.ownsPack(dir, or(in.ManifestName, "")); err != nil {
		return exportOutput{}, err
	}
	return exportOutput{pack.Manifest, pack.Report}, pack.Write(dir, or(in.ManifestName, ""))
}

type verifyInput struct {
	unscoped            // the manifest names the scope
	RunpackDir   string `json:"runpack_dir"`
	ManifestPath string `json:"manifest_path"`
}

type verifyOutput struct {
	Status scenario.ReportStatus `json:"status"`
	Report scenario.Report       `json:"report"`
}

func (s *Server) verify(_ context.Context, c *call, in verifyInput) (verifyOutput, error) {
	dir, err := s.packDir(c, "runpack_dir", in.RunpackDir)
	if err != nil {
		return verifyOutput{}, err
	}
	s.packs.RLock()
	defer s.packs.RUnlock()
	if err := c.ownsPack(dir, in.ManifestPath); err != nil {
		return verifyOutput{}, err
	}
	report, err := scenario.VerifyDir(dir, scenario.VerifyOptions{ManifestName: in.ManifestPath, MaxFileBytes: s.cfg.Runpacks.MaxFileBytes})
	if report == nil {
		return verifyOutput{}, err
	}
	return verifyOutput{report.Status, *report}, nil
}
