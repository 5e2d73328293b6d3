package toolrun

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/internal/yamldoc"
)

// Manifests are the tools and secrets of some YAML documents.
type Manifests struct {
	// Tools are for Options.Tools.
	Tools []Definition
	// Secrets are for Options.Secrets.
	Secrets Secrets
}

// ParseManifests reads one or more YAML or JSON documents of the kinds Tool and
// Secret. An unknown key or a bad value is an error that gives its line. An
// McpServer is passed over, since the tools that name it cannot be run.
func ParseManifests(data []byte) (Manifests, error) { return new(manifestReader).read(data) }

type manifestReader struct {
	Manifests
	seen map[[3]string]bool // kind, namespace, name
}

func (r *manifestReader) read(data []byte) (Manifests, error) {
	docs, err := yamldoc.ParseAll(data, canon.Limits{})
	if err != nil {
		return Manifests{}, err
	}
	if len(docs) == 0 {
		return Manifests{}, errors.New("there is no manifest")
	}
	return r.addAll(docs)
}

func (r *manifestReader) addAll(docs []*yamldoc.Document) (Manifests, error) {
	for _, doc := range docs {
		if err := r.add(doc); err != nil {
			return Manifests{}, doc.Locate(err)
		}
	}
	return r.Manifests, nil
}

type manifestKind struct {
	APIVersion string `yaml:"apiVersion"`
	Kind       string `yaml:"kind"`
}

type manifest[Spec any] struct {
	manifestKind
	Metadata struct {
		Name      string `yaml:"name"`
		Namespace string `yaml:"namespace"`

		// An Orloj server adds these. They are read, and have no effect.
		Labels          map[string]string `yaml:"labels"`
		Annotations     map[string]string `yaml:"annotations"`
		ResourceVersion string            `yaml:"resourceVersion"`
		Generation      string            `yaml:"generation"`
		CreatedAt       string            `yaml:"createdAt"`
	} `yaml:"metadata"`
	Spec   Spec            `yaml:"spec"`
	Status yamldoc.Literal `yaml:"status"`
}

func (r *manifestReader) add(doc *yamldoc.Document) error {
	var head manifestKind
	if err := doc.DecodeKnown(&head); err != nil {
		return err
	}
	if err := wire.OneOf(tidy.Lower(head.APIVersion), "orloj.dev/v1"); err != nil {
		return yamldoc.At("apiVersion", err)
	}
	switch tidy.Lower(head.Kind) {
	case "tool":
		d, err := readTool(doc)
		r.Tools = append(r.Tools, d)
		return cmp.Or(err, r.once("tool", d.Namespace, tidy.Lower(d.Name)))
	case "secret":
		s, err := readSecret(doc)
		r.Secrets = append(r.Secrets, s)
		return cmp.Or(err, r.once("secret", s.Namespace, s.Name))
	case "mcpserver":
		return nil
	}
	return yamldoc.At("kind", wire.OneOf(head.Kind, "Tool", "Secret"))
}

func (r *manifestReader) once(kind, namespace, name string) error {
	key := [3]string{kind, namespace, name}
	if r.seen[key] {
		return yamldoc.At("metadata", yamldoc.At("name", fmt.Errorf("the namespace %q already has a %s %q", namespace, kind, name)))
	}
	if r.seen == nil {
		r.seen = map[[3]string]bool{}
	}
	r.seen[key] = true
	return nil
}

type toolSpec struct {
	Type             Type             `yaml:"type"`
	Endpoint         string           `yaml:"endpoint"`
	Image            string           `yaml:"image"`
	Command          []string         `yaml:"command"`
	Module           string           `yaml:"module"`
	Description      string           `yaml:"description"`
	InputSchema      yamldoc.Literal  `yaml:"input_schema"`
	Capabilities     []string         `yaml:"capabilities"`
	Risk             intent.RiskClass `yaml:"risk_level"`
	OperationClasses []OperationClass `yaml:"operation_classes"`
	Auth             Auth             `yaml:"auth"`
	Runtime          struct {
		Isolation Isolation `yaml:"isolation_mode"`
		Timeout   string    `yaml:"timeout"`
		Retry     struct {
			MaxAttempts int    `yaml:"max_attempts"`
			Backoff     string `yaml:"backoff"`
			MaxBackoff  string `yaml:"max_backoff"`
			Jitter      Jitter `yaml:"jitter"`
		} `yaml:"retry"`
	} `yaml:"runtime"`

	// A tool of type mcp has these. They are read, and have no effect.
	MCPServerRef string `yaml:"mcp_server_ref"`
	MCPToolName  string `yaml:"mcp_tool_name"`
}

func readTool(doc *yamldoc.Document) (Definition, error) {
	var m manifest[toolSpec]
	if err := doc.Decode(&m); err != nil {
		return Definition{}, err
	}
	s, retry, at := &m.Spec, &m.Spec.Runtime.Retry, yamldoc.At
	d := Definition{
		Name: m.Metadata.Name, Namespace: m.Metadata.Namespace, Description: s.Description,
		Type: s.Type, Endpoint: s.Endpoint, Image: s.Image, Command: s.Command, Module: s.Module,
		Capabilities: s.Capabilities, Risk: s.Risk, OperationClasses: s.OperationClasses,
		Isolation: s.Runtime.Isolation, Retry: Retry{MaxAttempts: retry.MaxAttempts, Jitter: retry.Jitter}, Auth: s.Auth,
	}
	if s.MCPServerRef != "" {
		d.Type = cmp.Or(d.Type, "mcp")
	}
	if s.InputSchema != "" && s.InputSchema != "null" {
		d.InputSchema = json.RawMessage(s.InputSchema)
	}
	err := at("spec", at("runtime", cmp.Or(
		at("timeout", readDuration(s.Runtime.Timeout, &d.Timeout, NoTimeout)),
		at("retry", at("backoff", readDuration(retry.Backoff, &d.Retry.Backoff, 0))),
		at("retry", at("max_backoff", readDuration(retry.MaxBackoff, &d.Retry.MaxBackoff, 0))),
	)))
	err = cmp.Or(err, d.normalize())
	return d, err
}

// readDuration sets d unless text is blank. A written zero stands for zero.
func readDuration(text string, d *time.Duration, zero time.Duration) error {
	if text = tidy.Lower(text); text == "" {
		return nil
	}
	parsed, err := time.ParseDuration(text)
	if err != nil || parsed < 0 {
		return fmt.Errorf("want a duration, such as 30s or 500ms, not %.40q", text)
	}
	*d = cmp.Or(parsed, zero)
	return nil
}

type secretSpec struct {
	Data       map[string]string `yaml:"data"`
	StringData map[string]string `yaml:"stringData"`
}

func readSecret(doc *yamldoc.Document) (Secret, error) {
	var m manifest[secretSpec]
	if err := doc.Decode(&m); err != nil {
		// The decoder's own message may quote a value.
		if e := doc.Locate(err); e.Nearest == "" && len(e.Path) > 0 && e.Path[0] == "spec" {
			e.Err = errors.New("want data or stringData with keys that differ, each with one value; a value that starts with ! needs quotes")
		}
		return Secret{}, err
	}
	s := Secret{tidy.Trim(m.Metadata.Name), cmp.Or(tidy.Trim(m.Metadata.Namespace), DefaultNamespace), m.Spec.Data, m.Spec.StringData}
	for _, key := range slices.Sorted(maps.Keys(s.Data)) {
		if _, err := decodeSecret(s.Data[key]); err != nil {
			return s, yamldoc.At("spec", yamldoc.At("data", yamldoc.At(key, err)))
		}
	}
	return s, checkName(s.Namespace, s.Name)
}
