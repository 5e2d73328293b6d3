package typed

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/internal/document"
	"github.com/toolgate/toolgate/scenario/internal/records"
	"github.com/toolgate/toolgate/store"
)

// A Catalog keeps typed providers and their versions in a store. It is the
// engine's [scenario.Catalog], and is safe for concurrent use.
type Catalog struct {
	store   store.Store
	opts    Options
	running sync.Map // Key → running
}

type running struct {
	version  string
	provider *Provider
}

// NewCatalog returns a catalog in s. The caller closes both.
func NewCatalog(s store.Store, opts Options) *Catalog {
	return &Catalog{store: s, opts: opts}
}

// Close drops the idle connections of the providers.
func (c *Catalog) Close() error {
	c.running.Range(func(_, r any) bool { return r.(running).provider.Close() == nil })
	return nil
}

// A Key names a typed provider.
type Key struct {
	scenario.Scope
	ProviderID string `json:"provider_id"` // the name that queries use
}

func catalogPrefix(s scenario.Scope) string {
	return records.Prefix("typed", s.TenantID, s.NamespaceID)
}

func (k Key) catalog() string { return catalogPrefix(k.Scope) + records.Part(k.ProviderID) }

func (k Key) artifacts(version string) string {
	return records.Prefix("typed-version", k.TenantID, k.NamespaceID) + records.Part(k.ProviderID) + records.Part(version)
}

// A Source says how a version came to be.
type Source string

// The sources.
const (
	SourceImport   Source = "openapi_import"
	SourcePrebuilt Source = "prebuilt"
)

// An Outcome says whether a registration was new.
type Outcome string

// The outcomes.
const (
	Registered        Outcome = "registered"
	AlreadyRegistered Outcome = "already_registered"
)

var (
	_ = document.Enum(SourceImport, SourcePrebuilt)
	_ = document.Enum(Registered, AlreadyRegistered)
)

// A Record describes one version.
type Record struct {
	Version       string          `json:"version"`        // free text
	SourceDigest  scenario.Digest `json:"source_digest"`  // of the document
	ProfileDigest scenario.Digest `json:"profile_digest"` // of the profile
	Deprecated    bool            `json:"deprecated"`     // if so, it is never active again
}

// A lifecycle is the stored state of one provider.
type lifecycle struct {
	ProviderID string    `json:"provider_id"`
	Active     *string   `json:"active"`
	History    []string  `json:"history"`  // the versions that were active, latest last
	Versions   []version `json:"versions"` // sorted
}

type version struct {
	Record
	ContractHash scenario.Digest `json:"contract_hash"`
	Source       Source          `json:"source"`
	AuditOnly    bool            `json:"audit_only"`
	Importer     int             `json:"importer,omitzero"` // see importerRevision
}

func (l *lifecycle) search(name string) (int, bool) {
	return slices.BinarySearchFunc(l.Versions, name, func(v version, name string) int { return strings.Compare(v.Version, name) })
}

func (l *lifecycle) find(name string) (*version, error) {
	i, found := l.search(name)
	if !found {
		return nil, refuse(scenario.ErrNotFound, "", "the typed provider %.100q has no version %.100q", l.ProviderID, name)
	}
	return &l.Versions[i], nil
}

// change applies fn to a provider's lifecycle atomically. It also locks the keys in also.
func (c *Catalog) change(ctx context.Context, key Key, fn func(*store.Tx, *lifecycle) error, also ...string) error {
	if err := wellFormed(key); err != nil {
		return err
	}
	return c.store.Update(ctx, append(also, key.catalog()), func(tx *store.Tx) error {
		l, _, err := records.Read[lifecycle](tx, key.catalog())
		if l.ProviderID = key.ProviderID; err == nil {
			err = fn(tx, &l)
		}
		if err != nil {
			return err
		}
		return records.Put(tx, key.catalog(), l)
	})
}

// A Release names a version that is being added.
type Release struct {
	Key
	Version  string `json:"version"`                  // free text
	Activate bool   `json:"activate" wire:"optional"` // whether to make it the active one
}

// A Registration reports on a version that was added.
type Registration struct {
	ProviderID     string          `json:"provider_id"`      // the provider
	Version        string          `json:"version"`          // the version
	Outcome        Outcome         `json:"register_outcome"` // whether it was new
	ActiveVersion  *string         `json:"active_version"`   // afterwards
	SourceDigest   scenario.Digest `json:"source_digest"`    // of the document
	ProfileDigest  scenario.Digest `json:"profile_digest"`   // of the profile
	ContractHash   scenario.Digest `json:"contract_hash"`    // of the contract
	OperationCount int             `json:"operation_count"`  // projections aside
}

// Import registers what [Import] makes of a document. An audit import is not
// activated, and cannot be until a strict import of that version replaces it.
func (c *Catalog) Import(ctx context.Context, r Release, openAPI []byte, opts ImportOptions) (Registration, ImportReport, error) {
	artifacts, report, err := Import(r.ProviderID, openAPI, opts)
	if err != nil {
		return Registration{}, report, err
	}
	stored, same, err := c.earlierImport(ctx, r, artifacts, opts.Audit)
	if err != nil {
		return Registration{}, report, err
	}
	if same {
		artifacts = stored
	}
	registration, err := c.add(ctx, r, artifacts, version{Source: SourceImport, AuditOnly: opts.Audit, Importer: importerRevision})
	return registration, report, err
}

// Register adds prebuilt artifacts. A version that exists with other digests is
// a [scenario.ErrConflict].
func (c *Catalog) Register(ctx context.Context, r Release, artifacts Artifacts) (Registration, error) {
	if err := artifacts.validate(); err != nil {
		return Registration{}, err
	}
	return c.add(ctx, r, artifacts, version{Source: SourcePrebuilt})
}

func (c *Catalog) add(ctx context.Context, r Release, a Artifacts, v version) (out Registration, err error) {
	switch {
	case r.ProviderID != a.Contract.ProviderID:
		return out, invalid("/provider_id", "is not the contract's")
	case slices.Contains(c.opts.Reserved, r.ProviderID):
		return out, invalid("/provider_id", "%q is the name of a configured provider", r.ProviderID)
	case strings.TrimSpace(r.Version) == "":
		return out, invalid("/version", "must not be blank")
	}
	v.Record = Record{Version: r.Version, SourceDigest: a.Profile.fields.SourceDigest, ProfileDigest: a.Profile.fields.ProfileDigest}
	if v.ContractHash, err = a.Contract.Hash(); err != nil {
		return out, err
	}
	err = c.change(ctx, r.Key, func(tx *store.Tx, l *lifecycle) error {
		outcome, err := l.admit(v)
		if err == nil && outcome == Registered {
			err = records.Put(tx, r.artifacts(r.Version), a)
		}
		if err == nil && r.Activate && !v.AuditOnly {
			err = l.activate(r.Version)
		}
		out = Registration{r.ProviderID, r.Version, outcome, l.Active, v.SourceDigest, v.ProfileDigest, v.ContractHash, a.Profile.fields.operationCount()}
		return err
	}, r.artifacts(r.Version))
	if err != nil {
		return Registration{}, err
	}
	return out, nil
}

func (l *lifecycle) admit(v version) (Outcome, error) {
	i, found := l.search(v.Version)
	if !found {
		l.Versions = slices.Insert(l.Versions, i, v)
		return Registered, nil
	}
	old := &l.Versions[i]
	promoted := old.AuditOnly && !old.Deprecated && v.Source == SourceImport && !v.AuditOnly
	switch {
	case old.SourceDigest == v.SourceDigest && old.ProfileDigest == v.ProfileDigest && old.ContractHash == v.ContractHash:
		old.AuditOnly = old.AuditOnly && !promoted
		return AlreadyRegistered, nil
	case promoted: // it was never active, so no evidence rests on it
		*old = v
		return Registered, nil
	}
	return "", refuse(scenario.ErrConflict, "/version", "the version %.100q exists with other content", v.Version)
}

// Active returns the provider for a scope's active version.
func (c *Catalog) Active(ctx context.Context, scope scenario.Scope, providerID string) (scenario.Provider, error) {
	key := Key{scope, providerID}
	l, _, err := records.Get[lifecycle](ctx, c.store, key.catalog())
	if err != nil {
		return nil, err
	}
	if l.Active == nil {
		return nil, refuse(scenario.ErrNotFound, "", "no provider is named %.100q, and no typed one of that name is active", providerID)
	}
	cached, _ := c.running.Load(key)
	if r, ok := cached.(running); ok && r.version == *l.Active {
		return r.provider, nil
	}
	artifacts, err := c.load(ctx, key, *l.Active)
	if err != nil {
		return nil, err
	}
	provider, err := NewProvider(artifacts, c.opts)
	if err != nil {
		return nil, fmt.Errorf("the stored typed provider %.100q is damaged: %s", providerID, err.Error())
	}
	// Racing callers must share one provider, which holds the limit on queries in flight.
	c.running.CompareAndDelete(key, cached)
	if winner, _ := c.running.LoadOrStore(key, running{*l.Active, provider}); winner.(running).version == *l.Active {
		provider = winner.(running).provider
	}
	return provider, nil
}

func (c *Catalog) load(ctx context.Context, key Key, version string) (Artifacts, error) {
	artifacts, found, err := records.Get[Artifacts](ctx, c.store, key.artifacts(version))
	if err == nil && !found {
		err = errors.New("the store has lost the artifacts of a typed provider")
	}
	return artifacts, err
}
