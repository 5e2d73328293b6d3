package intent

import "encoding/json"

// A packedContext is a Context in a quarter of the memory, since every decision
// keeps one and most set only these fields.
type packedContext struct {
	identity, workspace, sessionID, runID string
	riskClass                             RiskClass
	phase                                 Phase
	auth                                  json.RawMessage
	// whole stands in for the above if any other field is set.
	whole *Context
}

func (c *Context) pack() packedContext {
	texts := len(c.AgentID) + len(c.WorkflowID) + len(c.Repo) + len(c.Environment) + len(c.JobID) + len(c.RequestID) +
		len(c.ApprovalRef) + len(c.WrkrInventoryRef) + len(c.AgentActionBOMRef) + len(c.EnvironmentFingerprint) +
		len(c.CredentialRef) + len(c.CredentialSource) + len(c.CredentialAccessType) + len(c.CredentialIssuer) +
		len(c.CredentialSubject) + len(c.CredentialOwner) + len(c.CredentialScopes) +
		len(c.CredentialTargetBinding) + len(c.CredentialRunBinding) + len(c.CredentialJobBinding) +
		len(c.ContextSetDigest) + len(c.ContextEvidenceMode) + len(c.ContextRefs)
	if texts > 0 || c.CredentialTTLSeconds != 0 || c.AgentIdentity != nil || c.Sandbox != nil {
		return packedContext{whole: new(*c)}
	}
	return packedContext{c.Identity, c.Workspace, c.SessionID, c.RunID, c.RiskClass, c.Phase, c.AuthContext, nil}
}

// unpack fills in a zero Context, which then shares memory with p.
func (p *packedContext) unpack(c *Context) {
	if p.whole != nil {
		*c = *p.whole
		return
	}
	c.Identity, c.Workspace, c.SessionID, c.RunID = p.identity, p.workspace, p.sessionID, p.runID
	c.RiskClass, c.Phase, c.AuthContext = p.riskClass, p.phase, p.auth
}
