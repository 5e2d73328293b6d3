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

func (k *credentialConstraint) judge(c *call, u *ruling) {
	if k == nil {
		return
	}
	const check = CheckCredential
	x := &c.context
	access, ttl := x.CredentialAccessType, x.CredentialTTLSeconds
	u.blockIf(x.CredentialRef == "" || k.RequireJITCredential && access == "" || k.MaxCredentialTTLSeconds > 0 && ttl == 0,
		check, ReasonCredentialEvidenceMissing)
	u.blockIf(x.CredentialSource == "", check, ReasonCredentialSourceUnknown)
	u.blockIf(access == "", check, ReasonCredentialAccessTypeUnknown)
	u.blockIf(k.RequireJITCredential && access != "" && access != intent.AccessJIT, check, ReasonCredentialNotJIT)
	u.blockIf(k.BlockStandingCredentials && access != intent.AccessJIT, check, ReasonStandingCredentialDisallowed)
	u.blockIf(k.MaxCredentialTTLSeconds > 0 && ttl > k.MaxCredentialTTLSeconds, check, ReasonCredentialTTLExceeded)
	k.judgeLists(u, check, x.CredentialSource, x.CredentialIssuer, access)

	differ := func(a, b string) bool { return a != "" && b != "" && a != b }
	u.blockIf(x.CredentialTargetBinding != "" && x.CredentialTargetBinding != string(c.action.TargetBinding()),
		check, ReasonCredentialTargetBindingMismatch)
	u.blockIf(differ(x.CredentialRunBinding, x.RunID), check, ReasonCredentialRunBindingMismatch)
	u.blockIf(differ(x.CredentialJobBinding, x.JobID), check, ReasonCredentialJobBindingMismatch)
}

func (k *credentialConstraint) judgeLists(u *ruling, check Check, source intent.CredentialSource, issuer string, access intent.AccessType) {
	u.blockIf(lacks(k.AllowedCredentialSources, source), check, ReasonCredentialSourceDisallowed)
	u.blockIf(lacks(k.AllowedCredentialIssuers, issuer), check, ReasonCredentialIssuerDisallowed)
	u.blockIf(lacks(k.AllowedCredentialAccessTypes, access), check, ReasonCredentialAccessTypeDisallowed)
}

// CheckCredential tests a credential that a broker has issued against the
// credential keys of the matched rules. Any finding must block the call.
func (n *Needs) CheckCredential(source intent.CredentialSource, issuer string, access intent.AccessType, ttlSeconds int64) []Finding {
	// A broker may name access types of its own, which are not held against it.
	standing := access == "" || access != intent.AccessJIT && !lacks(access.Values(), access)
	var u ruling
	for _, r := range n.receiptRules {
		k := r.Credential
		if k == nil {
			continue
		}
		u.rule = r.Name
		u.blockIf(k.MaxCredentialTTLSeconds > 0 && (ttlSeconds <= 0 || ttlSeconds > k.MaxCredentialTTLSeconds), CheckBroker, ReasonBrokerTTLExceeded)
		u.blockIf(k.RequireJITCredential && access != intent.AccessJIT, CheckBroker, ReasonCredentialNotJIT)
		u.blockIf(k.BlockStandingCredentials && standing, CheckBroker, ReasonStandingCredentialDisallowed)
		k.judgeLists(&u, CheckBroker, source, issuer, access)
	}
	return u.findings
}
