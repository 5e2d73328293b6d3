package typed

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/internal/document"
	"github.com/toolgate/toolgate/scenario/internal/records"
	"github.com/toolgate/toolgate/store"
)

// An Activation reports which version is active.
type Activation struct {
	ProviderID    string  `json:"provider_id"`             // the provider
	ActiveVersion string  `json:"active_version"`          // now
	Previous      *string `json:"previous_active_version"` // before the call
}

// Activate makes a version the one that conditions use, in runs under way too.
// A deprecated version is a [scenario.ErrConflict].
func (c *Catalog) Activate(ctx context.Context, key Key, version string) (out Activation, err error) {
	err = c.change(ctx, key, func(_ *store.Tx, l *lifecycle) error {
		out = Activation{key.ProviderID, version, l.Active}
		return l.activate(version)
	})
	if err != nil {
		return Activation{}, err
	}
	return out, nil
}

func (l *lifecycle) activate(name string) error {
	switch v, err := l.find(name); {
	case err != nil:
		return err
	case v.Deprecated:
		return refuse(scenario.ErrConflict, "/version", "the version %.100q is deprecated", name)
	case v.AuditOnly:
		return refuse(scenario.ErrConflict, "/version", "the version %.100q was imported in audit mode; import it in strict mode", name)
	}
	if l.Active != nil {
		l.History = append(l.History, *l.Active)
	}
	l.Active, l.History = &name, slices.DeleteFunc(l.History, func(v string) bool { return v == name })
	return nil
}

// A Deprecation reports on a version that was retired.
type Deprecation struct {
	ProviderID     string  `json:"provider_id"`        // the provider
	Version        string  `json:"deprecated_version"` // the version
	ActiveVersion  *string `json:"active_version"`     // afterwards
	RolledBackFrom *string `json:"rolled_back_from"`   // Version, if it was active
}

// Deprecate retires a version for good. For the active one it needs rollback and
// an earlier active version that is not deprecated, or it is a [scenario.ErrConflict].
func (c *Catalog) Deprecate(ctx context.Context, key Key, version string, rollback bool) (out Deprecation, err error) {
	err = c.change(ctx, key, func(_ *store.Tx, l *lifecycle) error {
		v, err := l.find(version)
		if err != nil {
			return err
		}
		v.Deprecated, l.History = true, slices.DeleteFunc(l.History, func(v string) bool { return v == version })
		out = Deprecation{key.ProviderID, version, l.Active, nil}
		switch last := len(l.History) - 1; {
		case l.Active == nil || *l.Active != version:
		case !rollback:
			return refuse(scenario.ErrConflict, "/version", "the version %.100q is active; set rollback_if_active", version)
		case last < 0:
			return refuse(scenario.ErrConflict, "/version", "no earlier active version is left to roll back to")
		default:
			l.Active, l.History = new(l.History[last]), l.History[:last]
			out.ActiveVersion, out.RolledBackFrom = l.Active, &version
		}
		return nil
	})
	if err != nil {
		return Deprecation{}, err
	}
	return out, nil
}

// Drift compares a version's digests with those that a caller observed.
type Drift string

// The kinds of drift.
const (
	InSync       Drift = "in_sync"
	SourceDrift  Drift = "source_drift"
	ProfileDrift Drift = "profile_drift"
	BothDrift    Drift = "source_and_profile_drift"
)

var _ = document.Enum(InSync, SourceDrift, ProfileDrift, BothDrift)

// A GetRequest asks for one version.
type GetRequest struct {
	Key
	Version               *string          `json:"version"`                 // the active one if nil
	ObservedSourceDigest  *scenario.Digest `json:"observed_source_digest"`  // to test for drift
	ObservedProfileDigest *scenario.Digest `json:"observed_profile_digest"` // likewise
}

// Details are all that a catalog knows of a version.
type Details struct {
	Artifacts
	CatalogVersion  string  `json:"catalog_version"`  // "typed-lifecycle-v1"
	ProviderID      string  `json:"provider_id"`      // the provider
	SelectedVersion string  `json:"selected_version"` // this version
	ActiveVersion   *string `json:"active_version"`   // the provider's
	Record          Record  `json:"record"`           // its digests
	Source          Source  `json:"source"`           // how it came to be
	Drift           *Drift  `json:"drift_status"`     // nil if nothing was observed
}

// Get returns a version, or a [scenario.ErrNotFound].
func (c *Catalog) Get(ctx context.Context, req GetRequest) (Details, error) {
	l, _, err := records.Get[lifecycle](ctx, c.store, req.catalog())
	if err != nil {
		return Details{}, err
	}
	l.ProviderID = req.ProviderID
	name := cmp.Or(req.Version, l.Active)
	if name == nil {
		return Details{}, refuse(scenario.ErrNotFound, "", "the typed provider %.100q has no active version", req.ProviderID)
	}
	v, err := l.find(*name)
	if err != nil {
		return Details{}, err
	}
	artifacts, err := c.load(ctx, req.Key, *name)
	if err != nil {
		return Details{}, err
	}
	return Details{artifacts, "typed-lifecycle-v1", req.ProviderID, *name, l.Active, v.Record, v.Source, req.drift(v.Record)}, nil
}

func (req GetRequest) drift(r Record) *Drift {
	differs := func(observed *scenario.Digest, stored scenario.Digest) bool {
		return observed != nil && !strings.EqualFold(string(*observed), string(stored))
	}
	switch source, profile := differs(req.ObservedSourceDigest, r.SourceDigest), differs(req.ObservedProfileDigest, r.ProfileDigest); {
	case req.ObservedSourceDigest == nil && req.ObservedProfileDigest == nil:
		return nil
	case source && profile:
		return new(BothDrift)
	case source:
		return new(SourceDrift)
	case profile:
		return new(ProfileDrift)
	}
	return new(InSync)
}

// A Listing is a provider with its versions.
type Listing struct {
	ProviderID    string   `json:"provider_id"`    // the provider
	ActiveVersion *string  `json:"active_version"` // nil if none is
	Versions      []Record `json:"versions"`       // sorted as text
}

// List returns the providers of a scope that show accepts. A nil show accepts all.
func (c *Catalog) List(ctx context.Context, req scenario.ListRequest, show func(providerID string) bool) (page scenario.Page[Listing], err error) {
	q := store.Query{Prefix: catalogPrefix(req.Scope)}
	if q.Limit, err = records.PageSize(req.Limit); err != nil {
		return page, invalid("/limit", "%v", err)
	}
	if req.Cursor != nil {
		q.After = Key{req.Scope, *req.Cursor}.catalog()
	}
	found, more, err := records.Page(ctx, c.store, q, func(l lifecycle) bool { return show == nil || show(l.ProviderID) })
	for _, l := range found {
		item := Listing{ProviderID: l.ProviderID, ActiveVersion: l.Active}
		for _, v := range l.Versions {
			item.Versions = append(item.Versions, v.Record)
		}
		page.Items = append(page.Items, item)
	}
	if more {
		page.NextToken = &found[len(found)-1].ProviderID
	}
	return page, err
}
