package typed

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/rfc8785"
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
	// Operations are the operationIds to import: at least one. An operation can
	// also be named by its method and path, as "GET /builds/{id}".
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
	// AllMedia asks for every type of reply that an operation has. Without it, an
	// operation that has JSON is asked for that alone. Any other reply is a string or bytes.
	AllMedia bool
	// JSONOnly makes a finding of an operation that has no JSON reply.
	JSONOnly bool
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
	Code        string `json:"code"`         // such as "method.unsafe"
	Pointer     string `json:"pointer"`      // its place in the document
	OperationID string `json:"operation_id"` // the operation that it spoils
	Message     string `json:"message"`      // for people
}

// An ImportReport says what an import met.
type ImportReport struct {
	Version  string    // of OpenAPI: "3.0", "3.1", "3.2", or empty for any other
	Findings []Finding // in the chosen operations, by pointer and then code
	Warnings []string  // what was left open or left out, in operations that can still be called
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
	report := ImportReport{Version: r.version, Findings: slices.Compact(r.findings), Warnings: a.Contract.Notes}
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
	operation string // the one being read
	findings  []Finding
	warnings  []string
	compiled  map[canon.Digest]error // the schemas that were tried
	discarded int                    // what was spent on those that were not kept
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
	r := &reader{opts: opts, compiled: map[canon.Digest]error{}, source: source{root: node{value: tree}, files: opts.Files, loaded: map[string]loaded{}}}
	if opts.Path != "" {
		r.name = path.Clean(opts.Path)
	}
	stated, _ := scalarText(r.root.get("openapi").value) // YAML reads a bare 3.0 as a number
	switch version := stated + "."; {
	case strings.HasPrefix(version, "3.0."):
		r.version, r.oas30 = "3.0", opts.Semantics != Semantics31
	case strings.HasPrefix(version, "3.1."), strings.HasPrefix(version, "3.2."):
		r.version, r.oas30 = version[:3], opts.Semantics == Semantics30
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

// spoiled reports whether the operation being read has a finding.
func (r *reader) spoiled() bool {
	return len(r.findings) > 0 && r.findings[len(r.findings)-1].OperationID == r.operation
}

func (r *reader) warn(format string, args ...any) {
	warning := fmt.Sprintf("%.100s: %.300s", r.operation, fmt.Sprintf(format, args...))
	r.spend(len(warning))
	r.warnings = append(r.warnings, warning)
}

// resolve follows the references of an object that is not a schema, and reports
// a finding if it cannot.
func (r *reader) resolve(n node) node {
	target, broken := r.target(n)
	if broken != nil {
		r.find(broken.code, broken.at, "%s", broken.cause)
	}
	return target
}

func (r *reader) artifacts(providerID string) (Artifacts, error) {
	callables, err := r.callables()
	if err != nil {
		return Artifacts{}, err
	}
	sourceDigest, err := r.digest()
	if err != nil {
		return Artifacts{}, unreadable(err)
	}
	info := r.root.get("info")
	var a Artifacts
	a.Contract = scenario.Contract{
		ProviderID: providerID, Name: cmp.Or(info.text("title"), providerID), Transport: scenario.TransportTyped,
		Description:  cmp.Or(info.text("description"), "Operations imported from an OpenAPI document."),
		ConfigSchema: json.RawMessage(`{"type":"object","additionalProperties":false}`),
	}
	a.Profile.fields = profile{
		ProfileVersion: profileVersion, Protocol: protocol, ProviderID: providerID,
		SourceDigest: sourceDigest, Anchors: anchors{anchorType}, Security: r.opts.security(),
	}
	// Replies come last and get the room that is left, since they alone can do without.
	for _, c := range callables {
		r.operation = c.op.OperationID
		a.add(c, r.resultSchema(c.reply))
	}
	a.Contract.Notes = slices.Compact(r.warnings)
	a.Profile.fields.ProfileDigest, err = a.Profile.fields.digest()
	if err != nil {
		return Artifacts{}, unreadable(err)
	}
	return a, nil
}

// callables reads the chosen operations, and returns those without findings.
func (r *reader) callables() ([]*callable, error) {
	routes := r.routes()
	var callables []*callable
	for _, id := range slices.Compact(slices.Sorted(slices.Values(r.opts.Operations))) {
		at, err := routes.find(id)
		if err != nil {
			return nil, err
		}
		c := r.read(id, at)
		if !r.spend(0) {
			return nil, unreadable(errTooLarge)
		}
		if c != nil {
			callables = append(callables, c)
		}
	}
	return callables, nil
}
