package typed

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/spelling"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/internal/document"
)

// Semantics says by which version's rules schemas are read.
type Semantics string

// The semantics. The empty one is SemanticsAuto.
const (
	SemanticsAuto Semantics = "auto" // the document's own version
	Semantics30   Semantics = "oas30"
	Semantics31   Semantics = "oas31"
)

var semantics = document.Enum(SemanticsAuto, Semantics30, Semantics31)

// ImportOptions say what to import, and bound the requests of the result.
type ImportOptions struct {
	// Operations are the operationIds to import: at least one.
	Operations []string
	// Credentials bind the document's security schemes, by id.
	Credentials map[string]Credential
	// Files holds the files that references may name, and Path is the document's
	// own among them. No reference is ever fetched from the network.
	Files fs.FS
	Path  string
	// Audit leaves out the operations that have findings, in place of failing.
	Audit bool
	// AllowUnsafeMethods admits methods other than GET, HEAD and OPTIONS.
	AllowUnsafeMethods bool
	// AllMedia admits replies that are not JSON, as a string or as bytes.
	AllMedia bool
	// Semantics overrides the document's version for its schemas.
	Semantics Semantics
	// Timeout bounds each attempt: 5 s by default, and at most a minute.
	Timeout time.Duration
	// MaxResponseBytes is 1 MiB by default, and at most 16 MiB.
	MaxResponseBytes int
	// MaxInflight is how many queries may run at once: 32 by default, and at most 1,024.
	MaxInflight int
	// MaxAttempts is how often a safe method is tried: 3 by default, and at most 10.
	MaxAttempts int
	// InitialBackoff doubles with each attempt up to MaxBackoff, which is at most
	// a minute. They are 100 ms and 2 s by default; a negative one is no wait.
	InitialBackoff, MaxBackoff time.Duration
}

func (o ImportOptions) security() security {
	millis := func(d, fallback time.Duration) int {
		return int(min(max(cmp.Or(d, fallback).Milliseconds(), 0), math.MaxInt32))
	}
	longest := cmp.Or(o.MaxBackoff, max(2*time.Second, o.InitialBackoff))
	return security{
		TimeoutMS: millis(o.Timeout, 5*time.Second), MaxResponseBytes: cmp.Or(o.MaxResponseBytes, 1<<20), OutboundMaxInflight: cmp.Or(o.MaxInflight, 32),
		Retry: retry{cmp.Or(o.MaxAttempts, 3), millis(o.InitialBackoff, min(100*time.Millisecond, longest)), millis(longest, 0)},
	}
}

// A Finding is a construct that is not supported.
type Finding struct {
	Code        string `json:"code"`         // such as "ref.cycle"
	Pointer     string `json:"pointer"`      // its place in the document
	OperationID string `json:"operation_id"` // the operation that it spoils
	Message     string `json:"message"`      // for people
}

// An ImportReport says what an import met.
type ImportReport struct {
	Version  string    // of OpenAPI: "3.0", "3.1", or empty for any other
	Findings []Finding // in the chosen operations, by pointer and then code
}

// Codes returns the codes of the findings, sorted, each once.
func (r ImportReport) Codes() (codes []string) {
	for _, f := range r.Findings {
		codes = append(codes, f.Code)
	}
	slices.Sort(codes)
	return slices.Compact(codes)
}

// Import makes the artifacts for the chosen operations of an OpenAPI document of
// at most 16 MiB, in JSON or YAML. The same input gives the same digests. The
// error for a finding comes with the report.
func Import(providerID string, openAPI []byte, opts ImportOptions) (Artifacts, ImportReport, error) {
	r, err := newReader(openAPI, opts)
	if err != nil {
		return Artifacts{}, ImportReport{}, err
	}
	a, err := r.artifacts(providerID)
	if err != nil {
		return Artifacts{}, ImportReport{}, err
	}
	slices.SortStableFunc(r.findings, func(a, b Finding) int {
		return cmp.Or(strings.Compare(a.Pointer, b.Pointer), strings.Compare(a.Code, b.Code))
	})
	report := ImportReport{r.version, slices.Compact(r.findings)}
	if !opts.Audit && len(report.Findings) > 0 {
		f := report.Findings[0]
		return Artifacts{}, report, &scenario.Error{Kind: scenario.ErrInvalid, Code: f.Code, Path: "/openapi" + f.Pointer, Message: fmt.Sprintf(
			"%s (operation %q; the findings are %s, which an audit import lists)", f.Message, f.OperationID, strings.Join(report.Codes(), ", "))}
	}
	return a, report, a.validate()
}

// A reader collects the findings of one import.
type reader struct {
	source
	opts      ImportOptions
	version   string
	oas30     bool
	operation string
	broken    bool   // the schema being converted has a bad reference
	absent    string // marks the properties that its values lack
	findings  []Finding
}

func newReader(openAPI []byte, opts ImportOptions) (*reader, error) {
	if err := wire.OneOf(cmp.Or(opts.Semantics, SemanticsAuto), semantics...); err != nil {
		return nil, invalid("/openapi_semantics_mode", "%v", err)
	}
	if err := opts.security().validate(); err != nil {
		return nil, err
	}
	tree, err := parse(openAPI)
	if err != nil {
		return nil, unreadable(err)
	}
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
	r := &reader{opts: opts, source: source{root: node{value: tree}, files: opts.Files, loaded: map[string]loaded{}}}
	if opts.Path != "" {
		r.name = path.Clean(opts.Path)
	}
	stated, _ := scalarText(r.root.get("openapi").value) // YAML reads a bare 3.0 as a number
	switch version := stated + "."; {
	case strings.HasPrefix(version, "3.0."):
		r.version, r.oas30 = "3.0", opts.Semantics != Semantics31
	case strings.HasPrefix(version, "3.1."):
		r.version, r.oas30 = "3.1", opts.Semantics == Semantics30
	}
	return r, nil
}

// parse takes a document as it was saved: with a byte-order mark, in UTF-16 or in YAML.
func parse(data []byte) (any, error) {
	if len(data) > canon.DefaultMaxBytes {
		return nil, rfc8785.TooLarge(canon.DefaultMaxBytes)
	}
	text, err := textfile.UTF8(data)
	if err != nil {
		return nil, err
	}
	start := bytes.TrimSpace(text) // JSON behind a comment is better refused as JSON
	return document.Parse(text, len(start) > 0 && start[0] != '{' && start[0] != '/')
}

func unreadable(cause error) error {
	return refuse(errors.Join(scenario.ErrInvalid, cause), "/openapi", "%v", cause)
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
	p := &a.Profile.fields
	*p = profile{ProfileVersion: profileVersion, Protocol: protocol, ProviderID: providerID, Anchors: anchors{anchorType}, Security: r.opts.security()}
	routes := r.routes()
	for _, id := range slices.Compact(slices.Sorted(slices.Values(r.opts.Operations))) {
		if len(routes[id]) == 0 {
			nearest := spelling.Nearest(id, slices.Sorted(maps.Keys(routes)))
			return a, invalid("/operation_allowlist", "the document has no operation with the id %.100q; the nearest is %.100q", id, nearest)
		}
		if len(routes[id]) > 1 || id == "" {
			return a, invalid("/operation_allowlist", "the document has %d operations with the id %.100q", len(routes[id]), id)
		}
		err := r.add(&a, id, routes[id][0])
		if !r.spend(0) {
			err = unreadable(errTooLarge)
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
		p.SourceDigest, err = document.Hash[scenario.Digest](json.RawMessage(bundled))
	}
	if err == nil {
		p.ProfileDigest, err = p.digest()
	}
	if err != nil {
		return a, unreadable(err)
	}
	return a, nil
}
