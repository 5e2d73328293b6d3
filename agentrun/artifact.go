package agentrun

import (
	"os"
	"path/filepath"

	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/wire"
)

// Artifact returns a file that a turn left, with its content.
func (e *Engine) Artifact(run, artifact ID) (Artifact, []byte, error) {
	r, err := e.find(run)
	if err != nil {
		return Artifact{}, nil, err
	}
	a := view(r, func(s *State) Artifact { return s.Artifacts[artifact] })
	if a.ID == "" {
		return Artifact{}, nil, notFound("artifact", artifact)
	}
	content, err := os.ReadFile(r.artifactPath(a)) // not a.Path: the data folder may have moved
	return a, content, err
}

func (r *liveRun) artifactPath(a Artifact) string {
	return filepath.Join(r.dir, artifactsFolder, filepath.Base(string(a.ID)+"-"+a.Name))
}

// writeArtifact puts a file on disk, ready for the event that tells of it. It needs no lock.
func (r *liveRun) writeArtifact(node ID, kind ArtifactKind, name, content string) (Artifact, error) {
	a := Artifact{ID: newID(), RunID: r.id, NodeID: node, Kind: kind, Name: name, CreatedAt: now()}
	a.Path = r.artifactPath(a)
	return a, durable.WriteFile(a.Path, []byte(content))
}

func (r *liveRun) writePrompt(node ID, blocks promptBlocks) ([]Body, error) {
	indented, err := wire.Indent(blocks)
	if err != nil {
		return nil, err
	}
	full, err := r.writeArtifact(node, ArtifactPrompt, "prompt.full.txt", blocks.full())
	if err != nil {
		return nil, err
	}
	parts, err := r.writeArtifact(node, ArtifactPrompt, "prompt.blocks.json", string(indented))
	return []Body{ArtifactCreated{full}, ArtifactCreated{parts}}, err
}
