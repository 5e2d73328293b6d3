// Package broker obtains a short-lived credential for a call that the policy
// has allowed, so that an agent need hold none of its own.
//
// A [Broker] answers with a [Receipt], which names the credential and never
// holds the secret. [Env], [Command] and [Stub] are ready-made; the Guard checks
// each receipt against the request and the matched rules.
package broker

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
)

// A Broker issues credentials. It must be safe for concurrent use.
type Broker interface {
	// Name is the default issuer and source of its receipts.
	Name() string
	// Issue obtains a credential. [Request.Bound] starts a receipt that fits the request.
	Issue(ctx context.Context, req Request) (Receipt, error)
}

// A Request says what a credential is wanted for. Its field names are the keys
// of the JSON that a [Command] reads.
type Request struct {
	// These are the intent's.
	ToolName, Identity, Workspace      string
	SessionID, RequestID, RunID, JobID string
	// Reference names the credential to the broker.
	Reference string
	// Scope lists what the credential must be good for, in lower case.
	Scope []string
	// TargetBinding is the digest of the call's targets.
	TargetBinding canon.Digest

	asked []string // the scopes as the host spelled them
}

// NewRequest returns the request for an intent. Give scopes in lower case: as with
// Gait, no receipt satisfies one that has a capital letter.
func NewRequest(in *intent.Normalized, reference string, scopes []string) Request {
	c := in.Context()
	req := Request{
		ToolName: in.ToolName(), Identity: c.Identity, Workspace: c.Workspace, SessionID: c.SessionID, RequestID: c.RequestID,
		RunID: c.RunID, JobID: c.JobID, Reference: tidy.Trim(reference), TargetBinding: in.Call().TargetBinding(), asked: tidy.Set(scopes),
	}
	req.Scope = lowerInOrder(req.asked)
	return req
}

func lowerInOrder(scopes []string) []string {
	out, seen := []string{}, map[string]bool{"": true}
	for _, scope := range scopes {
		if scope = tidy.Lower(scope); !seen[scope] {
			out, seen[scope] = append(out, scope), true
		}
	}
	return out
}

// Digest returns the digest of the request's JSON.
func (req Request) Digest() canon.Digest {
	digest, _ := canon.DigestOf(req) // text that cannot be encoded gives "", which Obtain refuses
	return digest
}

// Bound returns r with the request's scope and bindings where it has none of its own.
func (req Request) Bound(r Receipt) Receipt {
	if len(r.Scope) == 0 {
		r.Scope = slices.Clone(req.Scope)
	}
	r.TargetBinding = cmp.Or(tidy.Trim(r.TargetBinding), string(req.TargetBinding))
	r.RunBinding, r.JobBinding = cmp.Or(tidy.Trim(r.RunBinding), req.RunID), cmp.Or(tidy.Trim(r.JobBinding), req.JobID)
	return r
}

// A Receipt describes a credential that was issued. It goes into the evidence,
// so it must not hold the secret.
type Receipt struct {
	// CredentialRef names the credential. It is required.
	CredentialRef string `json:"credential_ref"`
	// IssuedBy and Source are the broker's name unless given.
	IssuedBy string                  `json:"issued_by,omitempty"`
	Source   intent.CredentialSource `json:"source,omitempty"`
	// AccessType, Issuer, Subject and Owner describe the credential to the rules and the evidence.
	AccessType intent.AccessType `json:"access_type,omitempty"`
	Issuer     string            `json:"issuer,omitempty"`
	Subject    string            `json:"subject,omitempty"`
	Owner      string            `json:"owner,omitempty"`
	// Scope and the three bindings must cover the request's.
	Scope         []string `json:"scope,omitempty"`
	TargetBinding string   `json:"target_binding,omitempty"`
	RunBinding    string   `json:"run_binding,omitempty"`
	JobBinding    string   `json:"job_binding,omitempty"`
	// RequestDigest, if given, must be the request's.
	RequestDigest canon.Digest `json:"request_digest,omitempty"`
	// Given IssuedAt, either of ExpiresAt and TTLSeconds implies the other.
	IssuedAt   time.Time `json:"issued_at,omitzero"`
	ExpiresAt  time.Time `json:"expires_at,omitzero"`
	TTLSeconds int64     `json:"ttl_seconds,omitzero"`
}

// Obtain asks a broker, and returns its receipt tidied and with the defaults filled in.
func Obtain(ctx context.Context, b Broker, req Request, now time.Time) (*Receipt, error) {
	digest := req.Digest()
	if digest == "" {
		return nil, errors.New("broker: the reference or a scope is not valid UTF-8")
	}
	req.Scope = slices.Clone(req.Scope)
	r, err := b.Issue(ctx, req)
	if err != nil {
		return nil, err
	}
	for _, s := range []*string{&r.CredentialRef, &r.IssuedBy, &r.Issuer, &r.Subject, &r.Owner, &r.TargetBinding, &r.RunBinding, &r.JobBinding} {
		*s = tidy.Trim(*s)
	}
	if r.CredentialRef == "" || wire.HasSecretPrefix(r.CredentialRef) {
		return nil, errors.New("broker: the receipt's credential_ref is missing, or is a raw credential")
	}
	r.IssuedBy, r.Source = cmp.Or(r.IssuedBy, b.Name()), tidy.Lower(cmp.Or(tidy.Trim(r.Source), intent.CredentialSource(b.Name())))
	r.AccessType, r.Scope, r.RequestDigest = tidy.Lower(r.AccessType), lowerInOrder(r.Scope), cmp.Or(tidy.Lower(r.RequestDigest), digest)
	r.dated(now)
	return &r, nil
}

func (r *Receipt) dated(now time.Time) {
	const longest = 100 * 365 * 24 * 3600 // keeps the sum within a Duration
	r.TTLSeconds = max(r.TTLSeconds, 0)
	if r.IssuedAt.IsZero() && !r.ExpiresAt.IsZero() {
		r.IssuedAt = now
	}
	switch {
	case r.IssuedAt.IsZero():
	case r.ExpiresAt.IsZero() && r.TTLSeconds > 0:
		r.ExpiresAt = r.IssuedAt.Add(time.Duration(min(r.TTLSeconds, longest)) * time.Second)
	case r.TTLSeconds == 0 && r.ExpiresAt.After(r.IssuedAt):
		r.TTLSeconds = int64(r.ExpiresAt.Sub(r.IssuedAt) / time.Second)
	}
	r.IssuedAt, r.ExpiresAt = r.IssuedAt.UTC(), r.ExpiresAt.UTC()
}

// lifetime goes by the dates if they allow more than TTLSeconds says.
func (r *Receipt) lifetime() int64 {
	if r.IssuedAt.IsZero() || r.ExpiresAt.IsZero() {
		return r.TTLSeconds
	}
	return max(r.TTLSeconds, int64(r.ExpiresAt.Sub(r.IssuedAt)/time.Second))
}

// Check returns what is wrong with a receipt for this request, for the intent
// behind it and for the rules that matched. Any finding must block the call.
func (r *Receipt) Check(req Request, in *intent.Normalized, needs *gate.Needs, now time.Time) []gate.Finding {
	findings := needs.CheckCredential(r.Source, r.Issuer, r.AccessType, r.lifetime())
	add := func(broken bool, code gate.Reason) {
		if broken {
			findings = append(findings, gate.Finding{Check: gate.CheckBroker, Reason: code, Violation: gate.Violation(code)})
		}
	}
	claimed := in.Context().CredentialRef
	add(r.RequestDigest != req.Digest(), gate.ReasonBrokerRequestDigestMismatch)
	add(slices.ContainsFunc(slices.Concat(req.Scope, req.asked), func(scope string) bool { return !slices.Contains(r.Scope, scope) }), gate.ReasonBrokerScopeMismatch)
	add(claimed != "" && claimed != r.CredentialRef, gate.ReasonBrokerCredentialRefMismatch)
	add(r.TargetBinding != string(req.TargetBinding), gate.ReasonBrokerTargetBindingMismatch)
	add(req.RunID != "" && r.RunBinding != req.RunID, gate.ReasonBrokerRunBindingMismatch)
	add(req.JobID != "" && r.JobBinding != req.JobID, gate.ReasonBrokerJobBindingMismatch)
	add(!r.ExpiresAt.IsZero() && !r.ExpiresAt.After(now), gate.ReasonBrokerCredentialExpired)
	return findings
}
