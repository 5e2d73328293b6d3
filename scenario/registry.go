package scenario

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"

	"github.com/toolgate/toolgate/scenario/internal/document"
	"github.com/toolgate/toolgate/scenario/internal/records"
	"github.com/toolgate/toolgate/scenario/internal/shape"
	"github.com/toolgate/toolgate/store"
)

// RegistryOptions configure the registry of the shapes that prechecks use.
type RegistryOptions struct {
	// Store keeps the schemas. The default is the engine's.
	Store store.Store
	// MaxSchemaBytes is the size of the largest schema. The default is 1 MiB.
	MaxSchemaBytes int
	// MaxEntries limits the schemas of all scopes together. Zero sets no limit.
	MaxEntries int
	// RequireSigning refuses a record without signing metadata.
	RequireSigning bool
}

// A SchemaKey names a registered schema within a scope.
type SchemaKey struct {
	SchemaID string `json:"schema_id"` // its name
	Version  string `json:"version"`   // free text
}

// A SchemaRecord is a registered JSON Schema. It never changes.
type SchemaRecord struct {
	Scope
	SchemaKey
	Schema      json.RawMessage `json:"schema"`           // draft 2020-12, with no outside references
	Description *string         `json:"description"`      // free text
	CreatedAt   Timestamp       `json:"created_at"`       // the author's
	Signing     *SchemaSigning  `json:"signing,omitzero"` // stored, not verified
}

// SchemaSigning is a signature that a schema's readers may check.
type SchemaSigning struct {
	KeyID     string  `json:"key_id"`             // the signer's key
	Signature string  `json:"signature"`          // in the signer's encoding
	Algorithm *string `json:"algorithm,omitzero"` // its name
}

func schemaPrefix(s Scope) string { return records.Prefix("schema", s.TenantID, s.NamespaceID) }

func (id SchemaKey) key(s Scope) string {
	return schemaPrefix(s) + records.Part(id.SchemaID) + records.Part(id.Version)
}

// RegisterSchema stores a schema. A version that exists is an [ErrConflict],
// even with the same content.
func (e *Engine) RegisterSchema(ctx context.Context, r SchemaRecord) error {
	if err := e.accept(r.Scope, r); err != nil {
		return err
	}
	opts := e.opts.Registry
	if opts.RequireSigning && (r.Signing == nil || blank(r.Signing.KeyID) || blank(r.Signing.Signature)) {
		return refuse(ErrDenied, "/signing", "the registry demands a key_id and a signature")
	}
	limit := cmp.Or(max(opts.MaxSchemaBytes, 0), 1<<20)
	if compact, err := document.Marshal(r.Schema); err != nil || len(compact) > limit {
		return refuse(pastLimit(ErrInvalid), "/schema", "is larger than the limit of %d bytes", limit)
	}
	if _, err := shape.Compile(r.Schema); err != nil {
		return invalidAt("/schema", err)
	}
	key, counter := r.key(r.Scope), records.Prefix("schema-count")
	return opts.Store.Update(ctx, []string{key, counter}, func(tx *store.Tx) error {
		count, _, err := records.Read[int](tx, counter)
		if err != nil {
			return err
		}
		if opts.MaxEntries > 0 && count >= opts.MaxEntries {
			return refuse(pastLimit(ErrConflict), "", "the registry is full: its limit is %d schemas", opts.MaxEntries)
		}
		if _, found := tx.Get(key); found {
			return refuse(ErrConflict, "/version", "the schema %.100q already has the version %.100q", r.SchemaID, r.Version)
		}
		return errors.Join(records.Put(tx, key, r), records.Put(tx, counter, count+1))
	})
}

// Schema returns a registered schema, or an [ErrNotFound].
func (e *Engine) Schema(ctx context.Context, scope Scope, id SchemaKey) (SchemaRecord, error) {
	if err := e.accept(scope, scope); err != nil {
		return SchemaRecord{}, err
	}
	record, found, err := records.Get[SchemaRecord](ctx, e.opts.Registry.Store, id.key(scope))
	if err == nil && !found {
		err = refuse(ErrNotFound, "", "no schema %.100q has the version %.100q", id.SchemaID, id.Version)
	}
	return record, err
}

// Schemas lists a scope's schemas by id, then version.
func (e *Engine) Schemas(ctx context.Context, req ListRequest) (page Page[SchemaRecord], err error) {
	if err := e.accept(req.Scope, req); err != nil {
		return page, err
	}
	q := store.Query{Prefix: schemaPrefix(req.Scope)}
	if q.Limit, err = records.PageSize(req.Limit); err != nil {
		return page, invalidAt("/limit", err)
	}
	if req.Cursor != nil {
		var last SchemaKey
		if document.Decode([]byte(*req.Cursor), &last) != nil {
			return page, refuse(ErrInvalid, "/cursor", "is not the next_token of a page")
		}
		q.After = last.key(req.Scope)
	}
	items, more, err := records.Page[SchemaRecord](ctx, e.opts.Registry.Store, q, nil)
	if page.Items = items; more {
		var token []byte
		token, err = document.Marshal(items[len(items)-1].SchemaKey)
		page.NextToken = new(string(token))
	}
	return page, err
}
