// Package layout names the files of a scenario's runpack, for the code that
// writes them and for the code that must keep away from them.
package layout

import (
	"io/fs"
	"path"
	"strings"

	"github.com/toolgate/toolgate/scenario/internal/document"
)

// The names within a runpack's folder.
const (
	Manifest = "manifest.json" // unless the exporter chose another
	Folder   = "artifacts"
)

// A Kind says what an artifact holds.
type Kind string

// The kinds that are written.
const (
	Spec        Kind = "scenario_spec"
	Triggers    Kind = "trigger_log"
	GateEvals   Kind = "gate_eval_log"
	Decisions   Kind = "decision_log"
	Packets     Kind = "packet_log"
	Submissions Kind = "submission_log"
	ToolCalls   Kind = "tool_transcript"
	Report      Kind = "verifier_report"
)

// The last three are only read.
var _ = document.Enum(Spec, Triggers, GateEvals, Decisions, Packets, Submissions, ToolCalls, Report, "dispatch_log", "evidence_log", "custom")

var names = map[Kind]string{
	Spec: "scenario_spec", Triggers: "triggers", GateEvals: "gate_evals", Decisions: "decisions",
	Packets: "packets", Submissions: "submissions", ToolCalls: "tool_calls", Report: "verifier_report",
}

// Path returns where a runpack keeps the artifact of a kind that is written.
func (k Kind) Path() string { return Folder + "/" + names[k] + ".json" }

// IsArtifact reports whether a slash-separated path could be an artifact of a
// runpack, on a file system that ignores case too.
func IsArtifact(name string) bool {
	tail := path.Join(path.Base(path.Dir(name)), path.Base(name))
	for kind := range names {
		if strings.EqualFold(tail, kind.Path()) {
			return true
		}
	}
	return false
}

// IsManifest reports whether a decoded document is a manifest, which may have any name.
func IsManifest(tree any) bool {
	for _, keys := range [][]string{{"manifest_version"}, {"spec_hash"}, {"integrity", "root_hash"}} {
		if _, found := document.Lookup(tree, keys); !found {
			return false
		}
	}
	return true
}

// ReadManifest decodes a manifest of at most 1 MiB, or the part that v has fields for.
func ReadManifest(fsys fs.FS, name string, v any) error {
	data, err := document.ReadFile(fsys, name, 1<<20)
	if err != nil {
		return err
	}
	return document.Decode(data, v)
}
