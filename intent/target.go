package intent

import (
	"cmp"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/tidy"
)

// A TargetKind says what sort of thing a [Target] is.
type TargetKind string

// The kinds of target.
const (
	KindPath   TargetKind = "path"
	KindURL    TargetKind = "url"
	KindHost   TargetKind = "host"
	KindRepo   TargetKind = "repo"
	KindBucket TargetKind = "bucket"
	KindTable  TargetKind = "table"
	KindQueue  TargetKind = "queue"
	KindTopic  TargetKind = "topic"
	KindOther  TargetKind = "other"
)

// Values lists every kind.
func (TargetKind) Values() []TargetKind {
	return []TargetKind{KindPath, KindURL, KindHost, KindRepo, KindBucket, KindTable, KindQueue, KindTopic, KindOther}
}

// An EndpointClass says what a call does to a target.
type EndpointClass string

// The endpoint classes.
const (
	ClassFSRead     EndpointClass = "fs.read"
	ClassFSWrite    EndpointClass = "fs.write"
	ClassFSDelete   EndpointClass = "fs.delete"
	ClassProcExec   EndpointClass = "proc.exec"
	ClassNetHTTP    EndpointClass = "net.http"
	ClassNetDNS     EndpointClass = "net.dns"
	ClassUIClick    EndpointClass = "ui.click"
	ClassUIType     EndpointClass = "ui.type"
	ClassUINavigate EndpointClass = "ui.navigate"
	ClassOther      EndpointClass = "other"
)

// Values lists every class.
func (EndpointClass) Values() []EndpointClass {
	return []EndpointClass{
		ClassFSRead, ClassFSWrite, ClassFSDelete, ClassProcExec, ClassNetHTTP, ClassNetDNS,
		ClassUIClick, ClassUIType, ClassUINavigate, ClassOther,
	}
}

// A Discovery says how the agent learned of a tool.
type Discovery string

// The discovery methods.
const (
	DiscoveryUnknown    Discovery = "unknown"
	DiscoveryWebMCP     Discovery = "webmcp"
	DiscoveryDynamicMCP Discovery = "dynamic_mcp"
	DiscoveryA2A        Discovery = "a2a"
	DiscoveryMCP        Discovery = "mcp"
	DiscoveryStaticMCP  Discovery = "static_mcp"
	DiscoveryManual     Discovery = "manual"
)

// Values lists every method.
func (Discovery) Values() []Discovery {
	return []Discovery{
		DiscoveryUnknown, DiscoveryWebMCP, DiscoveryDynamicMCP, DiscoveryA2A, DiscoveryMCP, DiscoveryStaticMCP, DiscoveryManual,
	}
}

// A Target is one thing that a call touches.
type Target struct {
	// Kind says what sort of thing it is.
	Kind TargetKind `json:"kind"`
	// Value is its path, URL or name.
	Value string `json:"value"`
	// Operation is what is done to it, such as read, write or delete.
	Operation string `json:"operation,omitempty"`
	// Sensitivity is the class of its data, in the host's own words.
	Sensitivity string `json:"sensitivity,omitempty"`
	// EndpointClass is inferred from the operation and the tool's name if empty.
	EndpointClass EndpointClass `json:"endpoint_class,omitempty"`
	// EndpointDomain is inferred from a host or a URL if empty.
	EndpointDomain string `json:"endpoint_domain,omitempty"`
	// Destructive is also inferred, for deleting and for running programs.
	Destructive bool `json:"destructive,omitzero"`
	// DiscoveryMethod says how the agent learned of the tool.
	DiscoveryMethod Discovery `json:"discovery_method,omitempty"`
	// ReadOnlyHint is the tool's claim that it changes nothing.
	ReadOnlyHint bool `json:"read_only_hint,omitzero"`
	// DestructiveHint is the tool's warning that it may destroy data.
	DestructiveHint bool `json:"destructive_hint,omitzero"`
	// IdempotentHint is the tool's claim that repeating the call changes nothing more.
	IdempotentHint bool `json:"idempotent_hint,omitzero"`
	// OpenWorldHint is the tool's warning that it reaches outside systems.
	OpenWorldHint bool `json:"open_world_hint,omitzero"`
}

func normalizeTargets(targets []Target, tool string) ([]Target, error) {
	name := toolName{name: tool}
	out, err := each("targets", targets, func(t *Target) error { return t.normalize(&name) })
	return sortTargets(out), err
}

func (t *Target) normalize(tool *toolName) error {
	t.Operation, t.Sensitivity, t.EndpointDomain = tidy.Lower(t.Operation), tidy.Lower(t.Sensitivity), tidy.Lower(t.EndpointDomain)
	if method := string(tidy.Trim(t.DiscoveryMethod)); method == "" {
		t.DiscoveryMethod = DiscoveryUnknown
	} else {
		t.DiscoveryMethod = Discovery(strings.ReplaceAll(strings.ReplaceAll(method, "-", "_"), " ", "_"))
	}
	if err := cmp.Or(
		required("kind", &t.Kind, tidy.Trim),
		enum("kind", &t.Kind, t.Kind.Values()),
		required("value", &t.Value, tidy.Trim),
		enum("endpoint_class", &t.EndpointClass, t.EndpointClass.Values()),
		enum("discovery_method", &t.DiscoveryMethod, t.DiscoveryMethod.Values()),
	); err != nil {
		return err
	}
	if t.EndpointClass == "" {
		t.EndpointClass = t.inferClass(tool)
	}
	if t.EndpointDomain == "" {
		t.EndpointDomain = t.inferDomain()
	}
	t.Destructive = t.Destructive || t.DestructiveHint || t.EndpointClass.destroys() ||
		pathClass(t.Operation) == ClassFSDelete || t.Operation == "exec" || t.Operation == "spawn"
	return nil
}

func sortTargets(targets []Target) []Target {
	if len(targets) < 2 {
		return targets
	}
	slices.SortFunc(targets, func(a, b Target) int {
		if c := cmp.Or(cmp.Compare(a.Kind, b.Kind), strings.Compare(a.Value, b.Value)); c != 0 {
			return c
		}
		return cmp.Or(
			strings.Compare(a.Operation, b.Operation), strings.Compare(a.Sensitivity, b.Sensitivity),
			cmp.Compare(a.EndpointClass, b.EndpointClass), strings.Compare(a.EndpointDomain, b.EndpointDomain),
			compareBool(a.Destructive, b.Destructive), cmp.Compare(a.DiscoveryMethod, b.DiscoveryMethod),
			compareBool(a.ReadOnlyHint, b.ReadOnlyHint), compareBool(a.DestructiveHint, b.DestructiveHint),
			compareBool(a.IdempotentHint, b.IdempotentHint), compareBool(a.OpenWorldHint, b.OpenWorldHint),
		)
	})
	return slices.Compact(targets)
}

func compareBool(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return 1
	}
	return -1
}

func encodeTargets(w *rfc8785.Writer, name string, targets []Target) {
	w.Array(name)
	for i := range targets {
		t := &targets[i]
		w.Object("")
		w.OptBool("destructive", t.Destructive)
		w.OptBool("destructive_hint", t.DestructiveHint)
		w.OptString("discovery_method", string(t.DiscoveryMethod))
		w.OptString("endpoint_class", string(t.EndpointClass))
		w.OptString("endpoint_domain", t.EndpointDomain)
		w.OptBool("idempotent_hint", t.IdempotentHint)
		w.String("kind", string(t.Kind))
		w.OptBool("open_world_hint", t.OpenWorldHint)
		w.OptString("operation", t.Operation)
		w.OptBool("read_only_hint", t.ReadOnlyHint)
		w.OptString("sensitivity", t.Sensitivity)
		w.String("value", t.Value)
		w.EndObject()
	}
	w.EndArray()
}
