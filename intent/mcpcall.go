package intent

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
)

// An mcpCall is a call in FormatMCP, which the other formats are turned into first.
type mcpCall struct {
	mcpStep
	Target string `json:"target"`
	Script struct {
		Steps []mcpStep `json:"steps"`
	} `json:"script"`
	Delegation *Delegation `json:"delegation"`
	CreatedAt  time.Time   `json:"created_at"`
	Context    mcpContext  `json:"context"`
	Server     *Server     `json:"server"`
}

type mcpStep struct {
	Name          string          `json:"name"`
	Args          json.RawMessage `json:"args"`
	Arguments     json.RawMessage `json:"arguments"`
	Targets       []mcpTarget     `json:"targets"`
	ArgProvenance []Provenance    `json:"arg_provenance"`
}

type mcpTarget struct {
	Kind        TargetKind `json:"kind"`
	Value       string     `json:"value"`
	Operation   string     `json:"operation"`
	Sensitivity string     `json:"sensitivity"`
	mcpHints[bool]
	Annotations mcpHints[json.RawMessage] `json:"annotations"`
}

// mcpHints are a target's hints, in both of their spellings.
type mcpHints[T any] struct {
	Discovery        Discovery `json:"discovery_method"`
	DiscoveryCamel   Discovery `json:"discoveryMethod"`
	ReadOnly         T         `json:"read_only_hint"`
	ReadOnlyCamel    T         `json:"readOnlyHint"`
	Destructive      T         `json:"destructive_hint"`
	DestructiveCamel T         `json:"destructiveHint"`
	Idempotent       T         `json:"idempotent_hint"`
	IdempotentCamel  T         `json:"idempotentHint"`
	OpenWorld        T         `json:"open_world_hint"`
	OpenWorldCamel   T         `json:"openWorldHint"`
}

type mcpContext struct {
	Identity               string          `json:"identity"`
	Workspace              string          `json:"workspace"`
	RiskClass              RiskClass       `json:"risk_class"`
	Phase                  Phase           `json:"phase"`
	JobID                  string          `json:"job_id"`
	SessionID              string          `json:"session_id"`
	RequestID              string          `json:"request_id"`
	RunID                  string          `json:"run_id"`
	CredentialScopes       []string        `json:"credential_scopes"`
	EnvironmentFingerprint string          `json:"environment_fingerprint"`
	AuthContext            json.RawMessage `json:"auth_context"`
	AuthMode               string          `json:"auth_mode"`
	OAuthEvidence          *oauthEvidence  `json:"oauth_evidence"`
	EnvelopePath           string          `json:"context_envelope_path"`
}

type oauthEvidence struct {
	Issuer       string   `json:"issuer,omitempty"`
	Audience     []string `json:"audience,omitempty"`
	Subject      string   `json:"subject,omitempty"`
	ClientID     string   `json:"client_id,omitempty"`
	TokenType    string   `json:"token_type,omitempty"`
	Scopes       []string `json:"scopes,omitempty"`
	DCRClientID  string   `json:"dcr_client_id,omitempty"`
	RedirectURI  string   `json:"redirect_uri,omitempty"`
	TokenBinding string   `json:"token_binding,omitempty"`
	AuthTime     string   `json:"auth_time,omitempty"`
	EvidenceRef  string   `json:"evidence_ref,omitempty"`
}

func (c *mcpCall) toIntent() (ToolCall, error) {
	if value := tidy.Trim(c.Target); len(c.Targets) == 0 && value != "" {
		kind := KindHost
		if strings.Contains(value, "://") {
			kind = KindURL
		} else if strings.Contains(value, "/") {
			kind = KindPath
		}
		c.Targets = []mcpTarget{{Kind: kind, Value: value}}
	}
	top, err := c.toStep(len(c.Script.Steps) == 0)
	if err != nil {
		return ToolCall{}, err
	}
	r := Request{CreatedAt: c.CreatedAt, ToolName: top.ToolName, Args: top.Args, Targets: top.Targets, ArgProvenance: top.ArgProvenance}
	for i := range c.Script.Steps {
		step, err := c.Script.Steps[i].toStep(true)
		if err != nil {
			return ToolCall{}, in(fmt.Sprintf("script/steps/%d", i), err)
		}
		r.Script, r.Args = cmp.Or(r.Script, new(Script)), nil
		r.Script.Steps = append(r.Script.Steps, step)
	}
	if r.Delegation = c.Delegation; r.Delegation != nil { // the format has no times
		r.Delegation.IssuedAt, r.Delegation.ExpiresAt = time.Time{}, time.Time{}
		for i := range r.Delegation.Chain {
			r.Delegation.Chain[i].IssuedAt, r.Delegation.Chain[i].ExpiresAt = time.Time{}, time.Time{}
		}
	}
	if r.Context, err = c.Context.toContext(); err != nil {
		return ToolCall{}, in("context", err)
	}
	return ToolCall{r, c.Server, tidy.Trim(c.Context.RunID), tidy.Lower(c.Context.RiskClass), c.Context}, nil
}

func (s *mcpStep) toStep(needsName bool) (Step, error) {
	if s.Arguments != nil {
		return Step{}, in("arguments", errors.New(`this format takes the arguments under "args"; here they would go unjudged`))
	}
	if needsName && tidy.Trim(s.Name) == "" {
		return Step{}, &canon.Error{Err: errors.New("the call does not name its tool")}
	}
	step := Step{ToolName: s.Name, Args: s.Args, ArgProvenance: s.ArgProvenance}
	for _, t := range s.Targets {
		a := &t.Annotations
		step.Targets = append(step.Targets, Target{
			Kind: t.Kind, Value: t.Value, Operation: t.Operation, Sensitivity: t.Sensitivity,
			DiscoveryMethod: cmp.Or(tidy.Trim(a.Discovery), tidy.Trim(a.DiscoveryCamel), tidy.Trim(t.Discovery), t.DiscoveryCamel),
			ReadOnlyHint:    hint(t.ReadOnly || t.ReadOnlyCamel, a.ReadOnly, a.ReadOnlyCamel),
			DestructiveHint: hint(t.Destructive || t.DestructiveCamel, a.Destructive, a.DestructiveCamel),
			IdempotentHint:  hint(t.Idempotent || t.IdempotentCamel, a.Idempotent, a.IdempotentCamel),
			OpenWorldHint:   hint(t.OpenWorld || t.OpenWorldCamel, a.OpenWorld, a.OpenWorldCamel),
		})
	}
	return step, nil
}

// hint returns the first annotation that reads true or false, or else the field.
func hint(field bool, annotations ...json.RawMessage) bool {
	for _, raw := range annotations {
		if word := tidy.Lower(strings.Trim(string(raw), `"`)); word == "true" || word == "false" {
			return word == "true"
		}
	}
	return field
}

func (m *mcpContext) toContext() (Context, error) {
	if tidy.Trim(m.EnvelopePath) != "" {
		return Context{}, in("context_envelope_path", errors.New("a call may not choose its own envelope; the host binds one"))
	}
	c := Context{
		Identity: cmp.Or(tidy.Trim(m.Identity), "mcp-proxy"), Workspace: cmp.Or(tidy.Trim(m.Workspace), "."),
		RiskClass: cmp.Or(tidy.Trim(m.RiskClass), RiskHigh), Phase: m.Phase, JobID: m.JobID, SessionID: m.SessionID, RequestID: m.RequestID,
		CredentialScopes: m.CredentialScopes, EnvironmentFingerprint: m.EnvironmentFingerprint,
	}
	if string(m.AuthContext) != "null" {
		c.AuthContext = m.AuthContext
	}
	err := c.editAuth(func(auth members) {
		if mode := tidy.Trim(m.AuthMode); mode != "" {
			auth["auth_mode"], _ = json.Marshal(mode) // neither of these can fail to encode
		}
		if m.OAuthEvidence != nil {
			auth["oauth_evidence"], _ = json.Marshal(m.OAuthEvidence)
		}
	})
	if err != nil {
		return c, in("auth_context", err)
	}
	if mode, _ := m.auth(); mode != "" {
		err = in("auth_mode", wire.OneOf(mode, "off", "none", "token", "oauth", "oauth_dcr"))
	}
	return c, err
}

// auth returns how the call says that its caller signed in.
func (m *mcpContext) auth() (mode string, evidence *oauthEvidence) {
	var nested struct {
		Mode     string         `json:"oauth_mode"`
		Evidence *oauthEvidence `json:"oauth_evidence"`
	}
	_ = json.Unmarshal(m.AuthContext, &nested) // the object is free-form, so other shapes say nothing
	mode, evidence = cmp.Or(tidy.Lower(m.AuthMode), tidy.Lower(nested.Mode)), cmp.Or(m.OAuthEvidence, nested.Evidence)
	if mode == "" && evidence != nil {
		mode = "oauth"
	}
	return mode, evidence
}

// CheckProduction returns what the oss-prod profile misses in the call: an
// identity, a workspace and a session of its own, and full evidence of OAuth.
func (c ToolCall) CheckProduction() error {
	m := &c.stated
	needed := map[string]string{"identity": m.Identity, "workspace": m.Workspace, "session_id": m.SessionID}
	if mode, e := m.auth(); mode == "oauth" || mode == "oauth_dcr" {
		e = cmp.Or(e, new(oauthEvidence))
		authTime := tidy.Trim(e.AuthTime)
		if _, err := time.Parse(time.RFC3339, authTime); err != nil {
			authTime = ""
		}
		for name, value := range map[string]string{
			"issuer": e.Issuer, "audience": strings.Join(e.Audience, ""), "subject": e.Subject, "client_id": e.ClientID, "token_type": e.TokenType,
			"scopes": strings.Join(e.Scopes, ""), "redirect_uri": e.RedirectURI, "evidence_ref": e.EvidenceRef, "auth_time": authTime,
		} {
			needed["oauth_evidence."+name] = value
		}
		if mode == "oauth_dcr" {
			needed["oauth_evidence.dcr_client_id"], needed["oauth_evidence.token_binding"] = e.DCRClientID, e.TokenBinding
		}
	}
	var missing []string
	for name, value := range needed {
		if tidy.Trim(value) == "" {
			missing = append(missing, name)
		}
	}
	if slices.Sort(missing); missing != nil {
		return in("context", fmt.Errorf("the oss-prod profile needs %s", strings.Join(missing, ", ")))
	}
	return nil
}
