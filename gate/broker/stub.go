package broker

import (
	"context"
	"strings"
	"time"

	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/wire"
)

// Stub answers every request with a five-minute receipt that no credential
// stands behind. It is for trying a policy out.
type Stub struct{}

// Name returns "stub".
func (Stub) Name() string { return "stub" }

// Issue returns a receipt whose reference depends only on the request.
func (Stub) Issue(_ context.Context, req Request) (Receipt, error) {
	id := wire.ID("|", req.ToolName, req.Identity, req.Workspace, req.SessionID, req.RequestID, req.Reference, strings.Join(req.Scope, ","))
	return req.Bound(Receipt{
		CredentialRef: "stub:" + id, Issuer: "stub", AccessType: intent.AccessJIT,
		Subject: req.Identity, Owner: req.Identity, IssuedAt: time.Now(), TTLSeconds: 300,
	}), nil
}
