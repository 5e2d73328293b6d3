package gate

import (
	"cmp"
	"errors"
	"slices"
	"sort"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/condition"
	"github.com/toolgate/toolgate/internal/results"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/internal/yamldoc"
)

// PolicySchemaID is the schema_id of a policy.
const PolicySchemaID = "gait.gate.policy"

// A Policy is a compiled policy. It is immutable and safe to share.
type Policy struct {
	doc           document
	text          string
	digest        canon.Digest
	defaultReason Reason
	engine        Engine
	traits
	// The top section's redaction, for what is no tool's result.
	heldResultRules //nolint:unused // results.Of and results.Set reach it through its method
}

// traits are what compiling a document finds out about it.
type traits struct {
	hasResults   bool
	showsArgs    bool
	usesContext  bool
	refusesPaths bool // by a denylist or by value
	usesHints    bool
	byTool       map[string][]*rule // the rules that name each tool, in policy order
	anyTool      []*rule            // the rules that must be tried on every tool
	toolPatterns []string           // the keys of doc.Tools that are patterns, the most specific first
	afterTools   []string           // every entry of any after_tools
	readsLabels  bool               // in an expression
	hasSession   bool               // it uses labels or remember
	sessionAdder
}

// A document is a policy file.
type document struct {
	// SchemaID names the kind of document.
	SchemaID string `yaml:"schema_id,omitempty"`
	// SchemaVersion is the version of the format.
	SchemaVersion string `yaml:"schema_version,omitempty"`
	// DefaultVerdict answers a call that no rule matches; require_approval unless given.
	DefaultVerdict Verdict `yaml:"default_verdict,omitempty"`
	// DefaultAction is another name for default_verdict.
	DefaultAction Verdict `yaml:"default_action,omitempty" json:"-"`
	// FailClosed blocks risky calls that say too little about themselves.
	FailClosed failClosed `yaml:"fail_closed,omitempty"`
	// Scripts bounds the size and the mix of scripts.
	Scripts scriptLimits `yaml:"scripts,omitempty" json:",omitzero"`
	// MCPTrust checks MCP servers against a local snapshot.
	MCPTrust *trustPolicy `yaml:"mcp_trust,omitempty" json:",omitzero"`
	// MCP holds what only concerns MCP servers.
	MCP *mcpSection `yaml:"mcp,omitempty" json:",omitzero"`
	// Tools says, by tool name or * pattern, how a bare call gets its targets.
	Tools toolTable `yaml:"tools,omitempty" json:",omitempty"`
	// Budgets bound, by name, what rules spend.
	Budgets budgetTable `yaml:"budgets,omitempty" json:",omitempty"`
	// Result applies to what every tool returns.
	Result *resultSection `yaml:"result,omitempty" json:",omitzero"`
	// Rules are tried by priority, the lowest number first.
	Rules []*rule `yaml:"rules,omitempty"`
}

// ParseOptions varies how a policy is read. The zero value is what the package's
// functions use.
type ParseOptions struct {
	// File is the name that errors give.
	File string
	// Limits bounds the policy's size, with its aliases expanded, and its nesting.
	Limits canon.Limits
	// Engine compiles expressions: give cel.Engine(). Without it they are refused.
	Engine Engine
}

// ParsePolicy compiles a policy from YAML or JSON. Its error is a *[PolicyError].
// For a policy with expressions, use package gate/cel.
func ParsePolicy(data []byte) (*Policy, error) { return ParseOptions{}.Parse(data) }

// LoadPolicy is [ParsePolicy] on a file, which its errors name.
func LoadPolicy(path string) (*Policy, error) {
	data, err := textfile.Read(path, canon.DefaultMaxBytes)
	if err != nil {
		return nil, err
	}
	return ParseOptions{File: path}.Parse(data)
}

// Parse is [ParsePolicy] with these options.
func (o ParseOptions) Parse(data []byte) (*Policy, error) {
	p := &Policy{text: string(data), engine: o.Engine}
	if yamldoc.DecodeLong(data, o.Limits, &p.doc, "rules", &p.doc.Rules) && p.compile() == nil {
		return p, nil
	}
	p, _, err := o.parse(data)
	return p, err
}

// Format returns a policy file in its normal form: defaults spelled out, rules
// in the order in which they apply, and comments kept above their keys. The
// digest stays the same.
func (o ParseOptions) Format(data []byte) ([]byte, error) {
	p, source, err := o.parse(data)
	if err != nil {
		return nil, err
	}
	p.doc.Tools = p.doc.Tools.asSpelled()
	text, err := source.Render(&p.doc)
	if err != nil {
		return nil, err
	}
	if again, err := o.Parse(text); err != nil || again.digest != p.digest {
		return nil, errors.Join(errors.New("gate: formatting would change what the policy means"), err)
	}
	return text, nil
}

func (o ParseOptions) parse(data []byte) (*Policy, *yamldoc.Document, error) {
	source, err := yamldoc.Parse(data, o.Limits)
	if err != nil {
		return nil, nil, o.locate(new(yamldoc.Document), err)
	}
	if err := findDraftKeys(source); err != nil {
		return nil, nil, o.locate(source, err)
	}
	p := &Policy{text: string(data), engine: o.Engine}
	if err := source.Decode(&p.doc); err != nil {
		return nil, nil, o.locate(source, err)
	}
	if err := p.compile(); err != nil {
		return nil, nil, o.locate(source, err)
	}
	return p, source, nil
}

// locate gives an error its place in the policy file.
func (o ParseOptions) locate(source *yamldoc.Document, err error) error {
	e := source.Locate(err)
	return &PolicyError{File: o.File, Line: e.Line, Column: e.Column, Key: e.Key(), Nearest: e.Nearest, Err: e.Err}
}

func (p *Policy) compile() (err error) {
	d := &p.doc
	d.SchemaID = cmp.Or(d.SchemaID, PolicySchemaID)
	d.SchemaVersion = cmp.Or(d.SchemaVersion, wire.SchemaVersion)
	if err := cmp.Or(
		oneOf("schema_id", d.SchemaID, PolicySchemaID),
		oneOf("schema_version", d.SchemaVersion, wire.SchemaVersion),
		aliased("default_verdict", &d.DefaultVerdict, "default_action", &d.DefaultAction, RequireApproval),
		at("fail_closed", d.FailClosed.compile()),
		at("scripts", d.Scripts.compile()),
		block("mcp_trust", &d.MCPTrust, (*trustPolicy).compile),
		block("mcp", &d.MCP, (*mcpSection).compile),
		at("tools", d.Tools.compile()),
		d.compileBudgets(),
		block("result", &d.Result, (*resultSection).compile),
	); err != nil {
		return err
	}
	if i := slices.Index(d.Rules, nil); i >= 0 {
		return at("rules", yamldoc.AtIndex(i, at("name", errRequired)))
	}
	if err := p.compileConditions(); err != nil {
		return err
	}
	// Not a stable sort: the digest needs rules of one name in Gait's order, which is this one.
	sort.Slice(d.Rules, func(i, j int) bool {
		return cmp.Or(cmp.Compare(d.Rules[i].Priority, d.Rules[j].Priority), cmp.Compare(d.Rules[i].Name, d.Rules[j].Name)) < 0
	})
	p.byTool = map[string][]*rule{}
	for i, r := range d.Rules {
		r.order = i
		p.afterTools = append(p.afterTools, r.Match.AfterTools...)
		if r.Match.ToolNames == nil || r.Match.ToolPatterns != nil {
			p.anyTool = append(p.anyTool, r)
			continue
		}
		for _, name := range r.Match.ToolNames {
			p.byTool[name] = append(p.byTool[name], r)
		}
	}
	p.afterTools = tidy.Set(p.afterTools)
	p.defaultReason = Reason("default_" + d.DefaultVerdict)
	p.toolPatterns = d.Tools.patterns()
	p.hasResults = d.hasResultSections()
	if d.Result != nil && d.Result.Redact != nil {
		results.Set(p, &results.Rules{Redactor: d.Result.Redact.redactor})
	}
	p.showsArgs = d.Tools.showsArgs()
	p.usesContext = d.wantsEnvelope()
	p.usesHints = d.wantsHints()
	p.refusesPaths = slices.ContainsFunc(d.Rules, (*rule).mayRefusePaths)
	p.hasSession = p.usesSession()
	if p.hasSession {
		p.sessionAdder = condition.NewAdder(p.additions)
	}
	p.digest, err = d.digest()
	return err
}

// Digest returns the digest of what the policy means, however it is spelled.
func (p *Policy) Digest() canon.Digest { return p.digest }

// Text returns the bytes that the policy was read from.
func (p *Policy) Text() []byte { return []byte(p.text) }

// DefaultVerdict returns the answer to a call that no rule matches.
func (p *Policy) DefaultVerdict() Verdict { return p.doc.DefaultVerdict }

// NumRules returns how many rules the policy has.
func (p *Policy) NumRules() int { return len(p.doc.Rules) }
