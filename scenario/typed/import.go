package typed

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/internal/document"
)

// A ConformanceMode says what a construct that is not supported does.
type ConformanceMode string

// The conformance modes.
const (
	Strict ConformanceMode = "strict" // it fails the import
	Audit  ConformanceMode = "audit"  // it is reported, and its operation left out
)

// A SemanticsMode says by which version's rules schemas are read.
type SemanticsMode string

// The semantics modes.
const (
	SemanticsAuto SemanticsMode = "auto"
	Semantics30   SemanticsMode = "oas30"
	Semantics31   SemanticsMode = "oas31"
)

// A MediaMode says which replies an operation may have.
type MediaMode string

// The media modes.
const (
	JSONOnly MediaMode = "json_only"
	AllMedia MediaMode = "all_media" // other replies are a string, or bytes
)

// A RefMode says which references may leave the document. In neither mode is
// one fetched from the network.
type RefMode string

// The reference modes.
const (
	LocalFileOnly    RefMode = "local_file_only"
	NetworkAllowlist RefMode = "network_allowlist"
)

var (
	_ = document.Enum(Strict, Audit)
	_ = document.Enum(SemanticsAuto, Semantics30, Semantics31)
	_ = document.Enum(JSONOnly, AllMedia)
	_ = document.Enum(LocalFileOnly, NetworkAllowlist)
)

// ImportOptions say what to import. An empty mode is the first of its constants.
type ImportOptions struct {
	OpenAPI            json.RawMessage       `json:"openapi"`                                  // the document; in Go, YAML too
	Operations         []string              `json:"operation_allowlist"`                      // operationIds; at least one
	Credentials        map[string]Credential `json:"credential_bindings"`                      // by security scheme
	SourcePath         string                `json:"openapi_source_path" wire:"optional"`      // the document's path among the files
	AllowUnsafeMethods bool                  `json:"allow_unsafe_methods" wire:"optional"`     // beyond GET, HEAD and OPTIONS
	Conformance        ConformanceMode       `json:"openapi_conformance_mode" wire:"optional"` // what a finding does
	Semantics          SemanticsMode         `json:"openapi_semantics_mode" wire:"optional"`   // how schemas are read
	Media              MediaMode             `json:"media_support_mode" wire:"optional"`       // which replies are read
	Refs               RefMode               `json:"external_ref_mode" wire:"optional"`        // which references are followed
	TimeoutMS          *int                  `json:"timeout_ms"`                               // 5,000 if nil
	MaxResponseBytes   *int                  `json:"max_response_bytes"`                       // 1 MiB if nil
	MaxInflight        *int                  `json:"outbound_max_inflight"`                    // 32 if nil
	MaxAttempts        *int                  `json:"retry_max_attempts"`                       // 3 if nil
	InitialBackoffMS   *int                  `json:"retry_initial_backoff_ms"`                 // 100 if nil
	MaxBackoffMS       *int                  `json:"retry_max_backoff_ms"`                     // 2,000 if nil
}

func (o ImportOptions) security() Security {
	or := func(given *int, fallback int) int { return *cmp.Or(given, &fallback) }
	longest := or(o.MaxBackoffMS, max(2000, or(o.InitialBackoffMS, 0)))
	return Security{
		TimeoutMS: or(o.TimeoutMS, 5000), MaxResponseBytes: or(o.MaxResponseBytes, 1<<20), OutboundMaxInflight: or(o.MaxInflight, 32),
		Retry: Retry{or(o.MaxAttempts, 3), or(o.InitialBackoffMS, min(100, longest)), longest},
	}
}

// A Finding is a construct that is not supported.
type Finding struct {
	Code        string `json:"code"`         // such as "ref.cycle"
	Pointer     string `json:"pointer"`      // its place in the document
	OperationID string `json:"operation_id"` // the operation that it spoils
	Message     string `json:"message"`      // for people
}

// Conformance sums up an import.
type Conformance struct {
	Mode              ConformanceMode `json:"import_mode"`                 // as asked
	ActivationAllowed bool            `json:"activation_allowed"`          // only after a strict import
	FeatureHits       []string        `json:"supported_feature_hits"`      // the document's version
	FeaturesCovered   int             `json:"supported_features_covered"`  // how many those are
	Codes             []string        `json:"unsupported_codes"`           // of the findings, each once
	FindingCount      int             `json:"unsupported_construct_count"` // how many findings there are
	Findings          []Finding       `json:"unsupported_findings"`        // by pointer, then code
}

// Import makes the artifacts for the chosen operations of a document. The same
// input gives the same digests. References to other files are read from files,
// which may be nil, relative to opts.SourcePath.
func Import(providerID string, opts ImportOptions, files fs.FS) (Artifacts, Conformance, error) {
	r, err := newReader(opts, files)
	if err != nil {
		return Artifacts{}, Conformance{}, err
	}
	a, err := r.artifacts(providerID)
	if err != nil {
		return Artifacts{}, Conformance{}, err
	}
	c := r.conformance()
	if c.Mode == Strict && c.FindingCount > 0 {
		f := c.Findings[0]
		return Artifacts{}, c, &scenario.Error{Kind: scenario.ErrInvalid, Code: f.Code, Path: "/openapi" + f.Pointer, Message: fmt.Sprintf(
			"%s (operation %q; the findings are %s, which an audit import lists)", f.Message, f.OperationID, strings.Join(c.Codes, ", "))}
	}
	return a, c, a.validate()
}

// A reader collects the findings of one import.
type reader struct {
	source
	opts      ImportOptions
	feature   string
	oas30     bool
	operation string
	broken    bool   // the schema being converted has a bad reference
	absent    string // marks the properties that its values lack
	findings  []Finding
}

func newReader(opts ImportOptions, files fs.FS) (*reader, error) {
	var err error
	if opts.OpenAPI, err = asJSON(opts.OpenAPI); err != nil {
		return nil, invalid("/openapi", "%v", err)
	}
	if err := cmp.Or(wellFormed(opts), opts.security().validate()); err != nil {
		return nil, err
	}
	tree, _ := document.Tree(opts.OpenAPI)
	if _, ok := tree.(map[string]any); !ok {
		return nil, invalid("/openapi", "must be an object")
	}
	if len(opts.Operations) == 0 {
		return nil, invalid("/operation_allowlist", "must name at least one operation")
	}
	for id, credential := range opts.Credentials {
		if err := checkLocator(credential.Locator); err != nil {
			return nil, invalid(document.Pointer("credential_bindings", id, "locator"), "%v", err)
		}
	}
	r := &reader{opts: opts, source: source{root: node{value: tree}, files: files, loaded: map[string]any{}}}
	if opts.SourcePath != "" {
		r.name = path.Clean(opts.SourcePath)
	}
	switch version := r.root.text("openapi") + "."; {
	case strings.HasPrefix(version, "3.0."):
		r.feature, r.oas30 = "openapi.version.3_0", opts.Semantics != Semantics31
	case strings.HasPrefix(version, "3.1."):
		r.feature, r.oas30 = "openapi.version.3_1", opts.Semantics == Semantics30
	}
	return r, nil
}

// asJSON takes a document as it was saved: with a byte-order mark, in UTF-16 or in YAML.
func asJSON(data []byte) ([]byte, error) {
	text, err := textfile.UTF8(data)
	if err != nil || len(text) == 0 || bytes.HasPrefix(bytes.TrimSpace(text), []byte("{")) {
		return text, err
	}
	tree, err := document.Parse(text, true)
	if err != nil {
		return nil, err
	}
	return document.MarshalTree(tree)
}

func (r *reader) find(code string, at node, format string, args ...any) {
	f := Finding{code, at.place(), r.operation, fmt.Sprintf(format, args...)}
	if r.spend(len(f.Pointer) + len(f.OperationID) + len(f.Message)) {
		r.findings = append(r.findings, f)
	}
}

func (r *reader) artifacts(providerID string) (a Artifacts, err error) {
	info := r.root.get("info")
	a.Contract = scenario.Contract{
		ProviderID: providerID, Name: cmp.Or(info.text("title"), providerID), Transport: scenario.TransportTyped,
		Description:  cmp.Or(info.text("description"), "Operations imported from an OpenAPI document."),
		ConfigSchema: json.RawMessage(`{"type":"object","additionalProperties":false}`),
	}
	a.Profile = Profile{ProfileVersion: ProfileVersion, Protocol: Protocol, ProviderID: providerID, Anchors: Anchors{AnchorType}, Security: r.opts.security()}
	routes := r.routes()
	for _, id := range slices.Compact(slices.Sorted(slices.Values(r.opts.Operations))) {
		if len(routes[id]) != 1 || id == "" {
			return a, invalid("/operation_allowlist", "the document has %d operations with the id %.100q", len(routes[id]), id)
		}
		err := r.add(&a, id, routes[id][0])
		if !r.spend(0) {
			err = invalid("/openapi", "%v", errTooLarge)
		}
		if err != nil {
			return a, err
		}
	}
	bundled, err := document.MarshalTree(r.bundle(r.root, nil))
	if err == nil && !r.spend(0) {
		err = errTooLarge
	}
	if err == nil {
		a.Profile.SourceDigest, err = document.Hash[scenario.Digest](json.RawMessage(bundled))
	}
	if err == nil {
		a.Profile.ProfileDigest, err = a.Profile.Digest()
	}
	if err != nil {
		return a, invalid("/openapi", "%v", err)
	}
	return a, nil
}

func (r *reader) conformance() Conformance {
	c := Conformance{Mode: cmp.Or(r.opts.Conformance, Strict)}
	slices.SortStableFunc(r.findings, func(a, b Finding) int {
		return cmp.Or(strings.Compare(a.Pointer, b.Pointer), strings.Compare(a.Code, b.Code))
	})
	c.Findings = slices.Compact(r.findings)
	for _, f := range c.Findings {
		c.Codes = append(c.Codes, f.Code)
	}
	slices.Sort(c.Codes)
	if r.feature != "" {
		c.FeatureHits = []string{r.feature}
	}
	c.Codes, c.FindingCount, c.FeaturesCovered = slices.Compact(c.Codes), len(c.Findings), len(c.FeatureHits)
	c.ActivationAllowed = c.Mode == Strict && c.FindingCount == 0
	return c
}
