package intent

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/toolgate/toolgate/internal/tidy"
)

// A Delegation is the claim that an agent acts for others. It authorises
// nothing without a signed token for each link.
type Delegation struct {
	// RequesterIdentity is the agent at the end of the chain.
	RequesterIdentity string `json:"requester_identity"`
	// ScopeClass is the sort of authority that is claimed.
	ScopeClass string `json:"scope_class,omitempty"`
	// TokenRefs name the tokens that back the claim.
	TokenRefs []string `json:"token_refs,omitempty"`
	// Chain leads, link by link, from the first delegator to the requester.
	Chain []Link `json:"chain,omitempty"`
	// IssuedAt is when the delegation began.
	IssuedAt time.Time `json:"issued_at"`
	// ExpiresAt is when it ends. Only a token's expiry is enforced.
	ExpiresAt time.Time `json:"expires_at"`
}

// A Link is one hop of a delegation.
type Link struct {
	// DelegatorIdentity is who hands authority on.
	DelegatorIdentity string `json:"delegator_identity"`
	// DelegateIdentity is who receives it.
	DelegateIdentity string `json:"delegate_identity"`
	// ScopeClass is the sort of authority that is handed on.
	ScopeClass string `json:"scope_class,omitempty"`
	// TokenRef names the token that backs the link.
	TokenRef string `json:"token_ref,omitempty"`
	// IssuedAt is when the link began.
	IssuedAt time.Time `json:"issued_at"`
	// ExpiresAt is when it ends. Only a token's expiry is enforced.
	ExpiresAt time.Time `json:"expires_at"`
}

func (d *Delegation) normalize() (err error) {
	d.ScopeClass, d.TokenRefs = tidy.Lower(d.ScopeClass), tidy.Set(d.TokenRefs)
	if err := cmp.Or(required("requester_identity", &d.RequesterIdentity, tidy.Trim), lifetime(&d.IssuedAt, &d.ExpiresAt)); err != nil {
		return err
	}
	holder := ""
	d.Chain, err = each("chain", d.Chain, func(l *Link) error {
		if err := l.normalize(); err != nil {
			return err
		}
		if holder != "" && l.DelegatorIdentity != holder {
			return in("delegator_identity", fmt.Errorf("the chain is broken: the link before delegates to %.80q", holder))
		}
		holder = l.DelegateIdentity
		return nil
	})
	if err == nil && holder != "" && holder != d.RequesterIdentity {
		return in("chain", fmt.Errorf("the chain ends at %.80q, not at requester_identity", holder))
	}
	return err
}

func (l *Link) normalize() error {
	l.ScopeClass, l.TokenRef = tidy.Lower(l.ScopeClass), tidy.Trim(l.TokenRef)
	return cmp.Or(
		required("delegator_identity", &l.DelegatorIdentity, tidy.Trim),
		required("delegate_identity", &l.DelegateIdentity, tidy.Trim),
		lifetime(&l.IssuedAt, &l.ExpiresAt),
	)
}

// lifetime moves two times to UTC and, if both are set, wants them in order.
func lifetime(start, expires *time.Time) error {
	*start, *expires = start.UTC(), expires.UTC()
	if !start.IsZero() && !expires.IsZero() && !expires.After(*start) {
		return in("expires_at", errors.New("the expiry must come after the other times"))
	}
	return nil
}

func (d *Delegation) clone() *Delegation {
	if d == nil {
		return nil
	}
	out := *d
	out.TokenRefs, out.Chain = slices.Clone(d.TokenRefs), slices.Clone(d.Chain)
	return &out
}
