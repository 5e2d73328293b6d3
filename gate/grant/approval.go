package grant

import (
	"cmp"
	"crypto"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/sign"
)

// ApprovalSchemaID is the schema_id of an [Approval].
const ApprovalSchemaID = "gait.gate.approval_token"

// An Approval is one person's consent to one intent under one policy.
type Approval struct {
	Header
	// TokenID identifies the token. Sign computes it.
	TokenID string `json:"token_id"`
	// ApproverIdentity is who approves.
	ApproverIdentity string `json:"approver_identity"`
	// ReasonCode says why, such as a ticket's id.
	ReasonCode string `json:"reason_code"`
	// IntentDigest is the intent that is approved.
	IntentDigest canon.Digest `json:"intent_digest"`
	// PolicyDigest is the policy that asked for approval.
	PolicyDigest canon.Digest `json:"policy_digest"`
	// DelegationBindingDigest is the digest of the intent's delegation, if it has one.
	DelegationBindingDigest canon.Digest `json:"delegation_binding_digest,omitempty"`
	// Scope holds "*", or tool:NAME and, for a destructive call, phase:apply and
	// destructive:apply.
	Scope []string `json:"scope"`
	// MaxTargets, if set, bounds the intent's targets.
	MaxTargets int `json:"max_targets,omitzero"`
	// MaxOps, if set, bounds its steps, or the targets of a single call.
	MaxOps int `json:"max_ops,omitzero"`
	// ExpiresAt is when the token lapses.
	ExpiresAt time.Time `json:"expires_at"`
	// Signature covers every other member.
	Signature *sign.Signature `json:"signature,omitzero"`
}

// NewApproval returns the narrowest approval of an intent, made now, for Sign to finish.
func NewApproval(in *intent.Normalized, policy canon.Digest, approver, reason string, now time.Time, ttl time.Duration) *Approval {
	return &Approval{
		Header: Header{CreatedAt: now}, ExpiresAt: now.Add(ttl), ApproverIdentity: approver, ReasonCode: reason,
		IntentDigest: in.Digest(), PolicyDigest: policy, DelegationBindingDigest: in.DelegationDigest(), Scope: scopeOf(in),
	}
}

// Sign completes and signs the token, and returns it as a file.
func (a *Approval) Sign(signer crypto.Signer) ([]byte, error) {
	a.Header, a.TokenID = newHeader(ApprovalSchemaID, a.CreatedAt), "unset"
	if err := a.normalize(); err != nil {
		return nil, err
	}
	a.TokenID = wire.ID(":", string(a.IntentDigest), string(a.PolicyDigest), a.ApproverIdentity, a.ReasonCode,
		strings.Join(a.Scope, ","), strconv.Itoa(a.MaxTargets), strconv.Itoa(a.MaxOps), a.ExpiresAt.Format(time.RFC3339Nano))
	return signed(signer, a, &a.Signature)
}

func (a *Approval) normalize() error {
	a.Scope, a.ExpiresAt = tidy.LowerSet(a.Scope), a.ExpiresAt.UTC()
	if a.MaxTargets < 0 || a.MaxOps < 0 {
		return errors.New("max_targets and max_ops must not be negative")
	}
	return cmp.Or(
		a.check(ApprovalSchemaID), text("token_id", &a.TokenID), text("approver_identity", &a.ApproverIdentity), text("reason_code", &a.ReasonCode),
		digest("intent_digest", &a.IntentDigest), digest("policy_digest", &a.PolicyDigest),
		optionalDigest("delegation_binding_digest", &a.DelegationBindingDigest),
		present("scope", a.Scope != nil), present("created_at", !a.CreatedAt.IsZero()), present("expires_at", !a.ExpiresAt.IsZero()),
	)
}

// CheckApproval tests a token against an intent and a policy, and returns the
// audit entry that says how it fared. Only text that is no token is an error.
func CheckApproval(token []byte, keys sign.KeySet, in *intent.Normalized, policy canon.Digest, now time.Time) (ApprovalEntry, error) {
	a := new(Approval)
	refusal, err := open("approval_token", token, keys, a, a.normalize)
	if err != nil {
		return ApprovalEntry{}, err
	}
	if refusal == nil {
		targets, ops := extent(in)
		binding := in.DelegationDigest()
		outOfScope := !tidy.Has(a.Scope, "*") && slices.ContainsFunc(scopeOf(in), func(s string) bool { return !tidy.Has(a.Scope, s) })
		refusal = firstFailure(
			test{a.IntentDigest != in.Digest(), gate.ReasonApprovalTokenIntentMismatch},
			test{a.PolicyDigest != policy, gate.ReasonApprovalTokenPolicyMismatch},
			test{binding != "" && a.DelegationBindingDigest != binding, gate.ReasonApprovalTokenDelegationBindingMismatch},
			test{expired(a.ExpiresAt, now), gate.ReasonApprovalTokenExpired},
			test{outOfScope, gate.ReasonApprovalTokenScopeMismatch},
			test{a.MaxTargets > 0 && targets > a.MaxTargets, gate.ReasonApprovalTokenMaxTargetsExceeded},
			test{a.MaxOps > 0 && ops > a.MaxOps, gate.ReasonApprovalTokenMaxOpsExceeded},
		)
	}
	entry := ApprovalEntry{a.TokenID, a.ApproverIdentity, a.ReasonCode, a.Scope, a.ExpiresAt, refusal == nil, ""}
	if refusal != nil {
		entry.ErrorCode = refusal.Code
	}
	return entry, nil
}

// scopeOf is what an approval of the intent must cover.
func scopeOf(in *intent.Normalized) []string {
	scope := []string{"tool:" + in.ToolName()}
	if in.Destructive() && in.Context().Phase == intent.PhaseApply {
		scope = append(scope, "phase:apply", "destructive:apply")
	}
	return scope
}

func extent(in *intent.Normalized) (targets, ops int) {
	steps := in.Steps()
	for _, step := range steps {
		targets += step.NumTargets()
	}
	targets = cmp.Or(targets, in.Call().NumTargets())
	return targets, cmp.Or(len(steps), targets, 1)
}
