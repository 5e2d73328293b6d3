package gate

import (
	"cmp"
	"maps"
	"slices"

	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/tidy"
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

func (k *credentialConstraint) judge(c *call, brokered bool, result *ruling) {
	if k == nil {
		return
	}
	// The credential does not exist yet, so CheckCredential tests the broker's receipt.
	if c.facts.HasBroker && !describesCredential(&c.context) {
		if brokered {
			return
		}
		if k.RequireJITCredential {
			c.brokersJIT = true
			return
		}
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

func describesCredential(c *intent.Context) bool {
	return c.CredentialRef != "" || c.CredentialSource != "" || c.CredentialAccessType != "" || c.CredentialIssuer != "" ||
		c.CredentialTTLSeconds != 0 || c.CredentialTargetBinding != "" || c.CredentialRunBinding != "" || c.CredentialJobBinding != ""
}

func (k *credentialConstraint) judgeLists(result *ruling, check Check, source intent.CredentialSource, issuer string, access intent.AccessType) {
	result.blockIf(lacks(k.AllowedCredentialSources, source), check, ReasonCredentialSourceDisallowed)
	result.blockIf(lacks(k.AllowedCredentialIssuers, issuer), check, ReasonCredentialIssuerDisallowed)
	result.blockIf(lacks(k.AllowedCredentialAccessTypes, access), check, ReasonCredentialAccessTypeDisallowed)
}

// Credentials returns the broker's part of the needs, once for each credential that
// it must issue. There are several if the steps of a script name different ones.
func (n *Needs) Credentials() []Needs {
	if !n.Broker {
		return nil
	}
	byStep := map[int][]MatchedRule{}
	for _, m := range n.receiptRules {
		byStep[m.Step] = append(byStep[m.Step], m)
	}
	var all []Needs
	var unbrokered []MatchedRule // their steps need no credential, but may bound one
	for _, step := range slices.Sorted(maps.Keys(byStep)) {
		rules := byStep[step]
		if !slices.ContainsFunc(rules, n.asksBroker) {
			unbrokered = append(unbrokered, rules...)
			continue
		}
		reference := brokerReference(rules)
		i := slices.IndexFunc(all, func(other Needs) bool { return other.BrokerReference == reference })
		if i < 0 {
			i = len(all)
			all = append(all, Needs{Broker: true, BrokerReference: reference})
		}
		all[i].receiptRules = append(all[i].receiptRules, rules...)
	}
	if len(all) == 0 || len(all) == 1 && all[0].BrokerReference == n.BrokerReference {
		return []Needs{*n}
	}
	for i := range all {
		for _, m := range all[i].receiptRules {
			all[i].BrokerScopes = append(all[i].BrokerScopes, m.rule.BrokerScopes...)
		}
		all[i].BrokerScopes = tidy.Set(all[i].BrokerScopes)
		all[i].receiptRules = append(all[i].receiptRules, unbrokered...)
	}
	return all
}

func (n *Needs) asksBroker(m MatchedRule) bool {
	k := m.rule.Credential
	return m.rule.RequireBrokerCredential || n.brokersJIT && k != nil && k.RequireJITCredential
}

// CheckCredential tests a credential that a broker has issued against the
// credential keys of the matched rules. Any finding must block the call.
func (n *Needs) CheckCredential(source intent.CredentialSource, issuer string, access intent.AccessType, ttlSeconds int64) []Finding {
	// A broker may name access types of its own, which are not held against it.
	standing := access == "" || access != intent.AccessJIT && !lacks(access.Values(), access)
	var result ruling
	for _, r := range n.receiptRules {
		k := r.rule.Credential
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
