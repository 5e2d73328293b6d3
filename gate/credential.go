package gate

import (
	"cmp"

	"github.com/toolgate/toolgate/intent"
)

// A credentialConstraint tests the credential that the intent describes, and
// any that a broker issues for it.
type credentialConstraint struct {
	// BlockStandingCredentials refuses any access type but jit.
	BlockStandingCredentials bool `yaml:"block_standing_credentials,omitempty" json:",omitzero"`
	// RequireJITCredential demands the access type jit.
	RequireJITCredential bool `yaml:"require_jit_credential,omitempty" json:",omitzero"`
	// MaxCredentialTTLSeconds demands a lifetime of at most this.
	MaxCredentialTTLSeconds int64 `yaml:"max_credential_ttl_seconds,omitempty" json:",omitzero"`
	// AllowedCredentialSources lists the only sources that pass.
	AllowedCredentialSources []intent.CredentialSource `yaml:"allowed_credential_sources,omitempty" json:",omitempty"`
	// AllowedCredentialIssuers lists the only issuers that pass.
	AllowedCredentialIssuers []string `yaml:"allowed_credential_issuers,omitempty" json:",omitempty"`
	// AllowedCredentialAccessTypes lists the only access types that pass.
	AllowedCredentialAccessTypes []intent.AccessType `yaml:"allowed_credential_access_types,omitempty" json:",omitempty"`
}

func (k *credentialConstraint) compile() (on bool, err error) {
	trimSets(&k.AllowedCredentialIssuers)
	err = cmp.Or(
		notNegative("max_credential_ttl_seconds", k.MaxCredentialTTLSeconds),
		enumSet("allowed_credential_sources", &k.AllowedCredentialSources, intent.CredentialUnknown.Values()),
		enumSet("allowed_credential_access_types", &k.AllowedCredentialAccessTypes, intent.AccessUnknown.Values()),
	)
	on = k.BlockStandingCredentials || k.RequireJITCredential || k.MaxCredentialTTLSeconds > 0 ||
		k.AllowedCredentialSources != nil || k.AllowedCredentialIssuers != nil || k.AllowedCredentialAccessTypes != nil
	return on, err
}

func (k *credentialConstraint) judge(c *call, result *ruling) {
	if k == nil {
		return
	}
	const check = CheckCredential
	claim := &c.context
	access := claim.CredentialAccessType
	ttl := claim.CredentialTTLSeconds
	lacksAccess := k.RequireJITCredential && access == ""
	lacksTTL := k.MaxCredentialTTLSeconds > 0 && ttl == 0
	result.blockIf(claim.CredentialRef == "" || lacksAccess || lacksTTL, check, ReasonCredentialEvidenceMissing)
	result.blockIf(claim.CredentialSource == "", check, ReasonCredentialSourceUnknown)
	result.blockIf(access == "", check, ReasonCredentialAccessTypeUnknown)
	result.blockIf(k.RequireJITCredential && access != "" && access != intent.AccessJIT, check, ReasonCredentialNotJIT)
	result.blockIf(k.BlockStandingCredentials && access != intent.AccessJIT, check, ReasonStandingCredentialDisallowed)
	result.blockIf(k.MaxCredentialTTLSeconds > 0 && ttl > k.MaxCredentialTTLSeconds, check, ReasonCredentialTTLExceeded)
	k.judgeLists(result, check, claim.CredentialSource, claim.CredentialIssuer, access)

	differ := func(a, b string) bool { return a != "" && b != "" && a != b }
	result.blockIf(claim.CredentialTargetBinding != "" && claim.CredentialTargetBinding != string(c.action.TargetBinding()),
		check, ReasonCredentialTargetBindingMismatch)
	result.blockIf(differ(claim.CredentialRunBinding, claim.RunID), check, ReasonCredentialRunBindingMismatch)
	result.blockIf(differ(claim.CredentialJobBinding, claim.JobID), check, ReasonCredentialJobBindingMismatch)
}

func (k *credentialConstraint) judgeLists(result *ruling, check Check, source intent.CredentialSource, issuer string, access intent.AccessType) {
	result.blockIf(lacks(k.AllowedCredentialSources, source), check, ReasonCredentialSourceDisallowed)
	result.blockIf(lacks(k.AllowedCredentialIssuers, issuer), check, ReasonCredentialIssuerDisallowed)
	result.blockIf(lacks(k.AllowedCredentialAccessTypes, access), check, ReasonCredentialAccessTypeDisallowed)
}

// CheckCredential tests a credential that a broker has issued against the
// credential keys of the matched rules. Any finding must block the call.
func (n *Needs) CheckCredential(source intent.CredentialSource, issuer string, access intent.AccessType, ttlSeconds int64) []Finding {
	// A broker may name access types of its own, which are not held against it.
	standing := access == "" || access != intent.AccessJIT && !lacks(access.Values(), access)
	var result ruling
	for _, r := range n.receiptRules {
		k := r.Credential
		if k == nil {
			continue
		}
		result.rule = r.Name
		result.blockIf(k.MaxCredentialTTLSeconds > 0 && (ttlSeconds <= 0 || ttlSeconds > k.MaxCredentialTTLSeconds), CheckBroker, ReasonBrokerTTLExceeded)
		result.blockIf(k.RequireJITCredential && access != intent.AccessJIT, CheckBroker, ReasonCredentialNotJIT)
		result.blockIf(k.BlockStandingCredentials && standing, CheckBroker, ReasonStandingCredentialDisallowed)
		k.judgeLists(&result, CheckBroker, source, issuer, access)
	}
	return result.findings
}
