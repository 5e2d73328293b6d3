package typed

import (
	"context"
	"slices"

	"github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/internal/document"
	"github.com/toolgate/toolgate/scenario/internal/records"
)

// importerRevision is stored with each import. Revision 1, which stored none, knew
// neither OAuth2, cookies nor styles, and its audits left out more operations.
const importerRevision = 2

// earlierImport returns the stored artifacts of a version, if the first importer
// made them from the same input that now gave fresh. Its digests stand, so that
// a script which imports at each start goes on working.
func (c *Catalog) earlierImport(ctx context.Context, r Release, fresh Artifacts, audit bool) (Artifacts, bool, error) {
	l, _, err := records.Get[lifecycle](ctx, c.store, r.catalog())
	if err != nil {
		return Artifacts{}, false, err
	}
	i, found := l.search(r.Version)
	if !found {
		return Artifacts{}, false, nil
	}
	v := l.Versions[i]
	if v.Source != SourceImport || v.Importer != 0 || v.SourceDigest != fresh.Profile.SourceDigest() {
		return Artifacts{}, false, nil
	}
	stored, err := c.load(ctx, r.Key, r.Version)
	if err != nil {
		return Artifacts{}, false, err
	}
	if v.AuditOnly && !audit {
		return Artifacts{}, false, nil // a strict import replaces an audit
	}
	if !v.AuditOnly && len(stored.Contract.Checks) != len(fresh.Contract.Checks) {
		return Artifacts{}, false, nil
	}
	return stored, fresh.covers(stored), nil
}

// covers reports whether a has the settings and every check of an earlier import.
func (a Artifacts) covers(earlier Artifacts) bool {
	if !sameJSON(a.Profile.fields.Security, earlier.Profile.fields.Security) {
		return false
	}
	operations := a.Profile.fields.Operations // an import has them in the order of its checks
	for i, check := range earlier.Contract.Checks {
		j := slices.IndexFunc(a.Contract.Checks, func(c scenario.Check) bool { return c.CheckID == check.CheckID })
		if j < 0 || !sameJSON(a.Contract.Checks[j], check) || !sameJSON(operations[j].atFirstRevision(), earlier.Profile.fields.Operations[i]) {
			return false
		}
	}
	return true
}

// atFirstRevision takes away what the first importer passed over without a finding.
func (op operation) atFirstRevision() operation {
	op.Bindings = slices.Clone(op.Bindings)
	for i := range op.Bindings {
		op.Bindings[i].Explode = nil
	}
	op.Auth.Alternatives = slices.DeleteFunc(slices.Clone(op.Auth.Alternatives), func(way alternative) bool {
		return slices.ContainsFunc(way.Schemes, func(s scheme) bool { return s.Type == schemeOAuth2 || s.In == inCookie })
	})
	return op
}

func sameJSON(a, b any) bool {
	first, firstErr := document.Hash[scenario.Digest](a)
	second, secondErr := document.Hash[scenario.Digest](b)
	return firstErr == nil && secondErr == nil && first == second
}
