package broker

import (
	"cmp"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/wire"
)

// RecordSchemaID is the schema_id of a [Record].
const RecordSchemaID = "gait.gate.broker_credential_record"

// A Record is the evidence that a broker issued a credential for a decision,
// whether or not it passed. It is not signed.
type Record struct {
	// SchemaID names the kind of document.
	SchemaID string `json:"schema_id"`
	// SchemaVersion is the version of the format.
	SchemaVersion string `json:"schema_version"`
	// CreatedAt is the intent's time.
	CreatedAt time.Time `json:"created_at"`
	// ProducerVersion is the version of the program that decided.
	ProducerVersion string `json:"producer_version"`
	// TraceID is the id of the decision's trace.
	TraceID string `json:"trace_id"`
	// ToolName names the tool.
	ToolName string `json:"tool_name"`
	// Identity is who made the call.
	Identity string `json:"identity"`
	// Broker names the broker.
	Broker string `json:"broker"`
	// Reference is the name under which the credential was asked for.
	Reference string `json:"reference,omitempty"`
	// Scope is what was asked for.
	Scope []string `json:"scope,omitempty"`
	// CredentialRef names the credential.
	CredentialRef string `json:"credential_ref"`
	// CredentialSource is the sort of system that issued it.
	CredentialSource string `json:"credential_source,omitempty"`
	// CredentialAccessType says whether it is short-lived or standing.
	CredentialAccessType string `json:"credential_access_type,omitempty"`
	// CredentialIssuer is who issued it.
	CredentialIssuer string `json:"credential_issuer,omitempty"`
	// CredentialSubject is whom it was issued to.
	CredentialSubject string `json:"credential_subject,omitempty"`
	// CredentialOwner is who answers for it.
	CredentialOwner string `json:"credential_owner,omitempty"`
	// TargetBinding is the digest of the targets that it is good for.
	TargetBinding string `json:"target_binding,omitempty"`
	// RunBinding is the run that it is good for.
	RunBinding string `json:"run_binding,omitempty"`
	// JobBinding is the job that it is good for.
	JobBinding string `json:"job_binding,omitempty"`
	// RequestDigest is the digest of the request that it answers.
	RequestDigest canon.Digest `json:"request_digest,omitempty"`
	// IssuedAt is when it was issued, or the zero time.
	IssuedAt time.Time `json:"issued_at"`
	// ExpiresAt is when it lapses, or the zero time.
	ExpiresAt time.Time `json:"expires_at"`
	// TTLSeconds is its lifetime.
	TTLSeconds int64 `json:"ttl_seconds,omitzero"`
	// FurtherCredentials are those that were issued for later steps of a script.
	FurtherCredentials []Further `json:"further_credentials,omitempty"`
}

// A Further is one more credential of a [Record].
type Further struct {
	// Reference is the name under which it was asked for.
	Reference string `json:"reference,omitempty"`
	// RequestDigest is the digest of the request.
	RequestDigest canon.Digest `json:"request_digest"`
	// Receipt is the broker's answer.
	Receipt Receipt `json:"receipt"`
}

// Record returns the evidence of a receipt, for the trace with this id and time.
func (r *Receipt) Record(req Request, traceID string, createdAt time.Time) *Record {
	return &Record{
		SchemaID: RecordSchemaID, SchemaVersion: wire.SchemaVersion, CreatedAt: createdAt, ProducerVersion: wire.Producer,
		TraceID: traceID, ToolName: req.ToolName, Identity: req.Identity, Broker: r.IssuedBy, Reference: req.Reference, Scope: req.asked,
		CredentialRef: r.CredentialRef, CredentialSource: string(r.Source), CredentialAccessType: string(r.AccessType),
		CredentialIssuer: cmp.Or(r.Issuer, r.IssuedBy), CredentialSubject: r.Subject, CredentialOwner: r.Owner,
		TargetBinding: r.TargetBinding, RunBinding: r.RunBinding, JobBinding: r.JobBinding, RequestDigest: r.RequestDigest,
		IssuedAt: r.IssuedAt, ExpiresAt: r.ExpiresAt, TTLSeconds: r.TTLSeconds,
	}
}
