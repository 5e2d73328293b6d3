package grant

import (
	"cmp"
	"crypto"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/sign"
)

// DelegationSchemaID is the schema_id of a [Delegation].
const DelegationSchemaID = "gait.gate.delegation_token"

// A Delegation is the evidence for one hop of a delegation chain. It can be used
// any number of times until it expires.
type Delegation struct {
	Header
	// TokenID identifies the token. Sign computes it.
	TokenID string `json:"token_id"`
	// DelegatorIdentity is who hands authority on.
	DelegatorIdentity string `json:"delegator_identity"`
	// DelegateIdentity is who receives it.
	DelegateIdentity string `json:"delegate_identity"`
	// Scope is what is handed on; "*" is everything.
	Scope []string `json:"scope"`
	// ScopeClass counts as one more scope.
	ScopeClass string `json:"scope_class,omitempty"`
	// IntentDigest, if set, limits the token to one intent.
	IntentDigest canon.Digest `json:"intent_digest,omitempty"`
	// PolicyDigest, if set, limits the token to one policy.
	PolicyDigest canon.Digest `json:"policy_digest,omitempty"`
	// ExpiresAt is when the token lapses.
	ExpiresAt time.Time `json:"expires_at"`
	// Signature covers every other member.
	Signature *sign.Signature `json:"signature,omitzero"`
}

// Sign completes and signs the token, and returns it as a file.
func (d *Delegation) Sign(signer crypto.Signer) ([]byte, error) {
	d.Header, d.TokenID = newHeader(DelegationSchemaID, d.CreatedAt), "unset"
	if err := d.normalize(); err != nil {
		return nil, err
	}
	d.TokenID = wire.ID(":", d.DelegatorIdentity, d.DelegateIdentity, strings.Join(d.Scope, ","), d.ScopeClass,
		string(d.IntentDigest), string(d.PolicyDigest), d.ExpiresAt.Format(time.RFC3339Nano))
	return signed(signer, d, &d.Signature)
}

func (d *Delegation) normalize() error {
	d.Scope, d.ScopeClass, d.ExpiresAt = tidy.LowerSet(d.Scope), tidy.Lower(d.ScopeClass), d.ExpiresAt.UTC()
	return cmp.Or(
		d.check(DelegationSchemaID), text("token_id", &d.TokenID),
		text("delegator_identity", &d.DelegatorIdentity), text("delegate_identity", &d.DelegateIdentity),
		optionalDigest("intent_digest", &d.IntentDigest), optionalDigest("policy_digest", &d.PolicyDigest),
		present("scope", d.Scope != nil), present("created_at", !d.CreatedAt.IsZero()), present("expires_at", !d.ExpiresAt.IsZero()),
	)
}

// A Hop is what a delegation token must attest. An empty field is not checked.
type Hop struct {
	// Delegator hands authority on to Delegate.
	Delegator, Delegate string
	// IntentDigest and PolicyDigest matter only to a token that is limited to one.
	IntentDigest, PolicyDigest canon.Digest
	// Scopes holds sets of scopes; the token needs one scope of each set.
	Scopes [][]string
}

// VerifyDelegation tests a token for one hop. With a *[RefusalError] it still returns
// the token's content, which is then fit only for a report.
func VerifyDelegation(token []byte, keys sign.KeySet, hop Hop, now time.Time) (*Delegation, error) {
	d := new(Delegation)
	refusal, err := open("delegation_token", token, keys, d, d.normalize)
	if err != nil {
		return nil, err
	}
	if refusal = cmp.Or(refusal, d.attests(hop, now)); refusal != nil {
		return d, refusal
	}
	return d, nil
}

func (d *Delegation) attests(hop Hop, now time.Time) *RefusalError {
	differs := func(want, got string) bool { return tidy.Trim(want) != "" && tidy.Trim(want) != got }
	boundElsewhere := func(want, got canon.Digest) bool { return got != "" && differs(string(tidy.Lower(want)), string(got)) }
	holds := func(scope string) bool { return scope == d.ScopeClass || tidy.Has(d.Scope, scope) }
	outOfScope := !holds("*") && slices.ContainsFunc(hop.Scopes, func(set []string) bool {
		set = tidy.LowerSet(set)
		return set != nil && !slices.ContainsFunc(set, holds)
	})
	return firstFailure(
		test{expired(d.ExpiresAt, now), gate.ReasonDelegationTokenExpired},
		test{differs(hop.Delegator, d.DelegatorIdentity), gate.ReasonDelegationTokenDelegatorMismatch},
		test{differs(hop.Delegate, d.DelegateIdentity), gate.ReasonDelegationTokenDelegateMismatch},
		test{boundElsewhere(hop.IntentDigest, d.IntentDigest), gate.ReasonDelegationTokenIntentMismatch},
		test{boundElsewhere(hop.PolicyDigest, d.PolicyDigest), gate.ReasonDelegationTokenPolicyMismatch},
		test{outOfScope, gate.ReasonDelegationTokenScopeMismatch},
	)
}

// CheckChain looks for a token for every hop that an intent claims, and returns
// the audit entries of the hops and of the tokens that were left over. Only text
// that is no token is an error.
func CheckChain(tokens [][]byte, keys sign.KeySet, in *intent.Normalized, policy canon.Digest, scopes [][]string, now time.Time) (entries []DelegationEntry, granted bool, err error) {
	type opened struct {
		*Delegation
		refusal *RefusalError
	}
	unused := make([]opened, len(tokens))
	for i, token := range tokens {
		d := new(Delegation)
		refusal, err := open("delegation_token", token, keys, d, d.normalize)
		if err != nil {
			return nil, false, fmt.Errorf("delegation token %d: %w", i+1, err)
		}
		unused[i] = opened{d, refusal}
	}
	claim := in.Delegation()
	if claim == nil {
		return nil, false, nil
	}
	links := claim.Chain
	if len(links) == 0 {
		links = []intent.Link{{DelegateIdentity: claim.RequesterIdentity}}
	}

	var unserved *Hop
	for _, link := range links {
		hop := Hop{link.DelegatorIdentity, link.DelegateIdentity, in.Digest(), policy, scopes}
		if i := slices.IndexFunc(unused, func(t opened) bool { return t.refusal == nil && t.attests(hop, now) == nil }); i >= 0 {
			entries, unused = append(entries, unused[i].entry("")), slices.Delete(unused, i, i+1)
			continue
		}
		unserved = cmp.Or(unserved, &hop)
		entries = append(entries, DelegationEntry{DelegatorIdentity: hop.Delegator, DelegateIdentity: hop.Delegate, ErrorCode: gate.ReasonDelegationTokenMissing})
	}
	for _, t := range unused {
		refusal := &RefusalError{Code: gate.ReasonDelegationTokenChainMismatch}
		if unserved != nil {
			refusal = cmp.Or(t.refusal, t.attests(*unserved, now), refusal)
		}
		entries = append(entries, t.entry(refusal.Code))
	}
	return entries, unserved == nil, nil
}

func (d *Delegation) entry(code gate.Reason) DelegationEntry {
	return DelegationEntry{d.TokenID, d.DelegatorIdentity, d.DelegateIdentity, d.Scope, d.ExpiresAt, code == "", code}
}
