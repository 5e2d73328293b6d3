package typed_test

import (
	"encoding/json"
	"errors"
	"os"
	"testing"
	"time"

	"github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/typed"
	"github.com/toolgate/toolgate/store"
)

// testdata/v1/catalog.json is never regenerated. It holds the store's entries
// after the first release made these imports of api.json.
var storedImports = map[string]typed.ImportOptions{
	"plain":  {Operations: []string{"plain"}},
	"either": {Operations: []string{"either"}, Credentials: map[string]typed.Credential{"oauth": {Locator: "secret://a"}, "key": {Locator: "secret://b"}}},
	"audit":  {Operations: []string{"plain", "loop"}, Audit: true},
}

func TestV1Imports(t *testing.T) {
	ctx := t.Context()
	var entries map[string]string
	if err := json.Unmarshal(must(os.ReadFile("testdata/v1/catalog.json")), &entries); err != nil {
		t.Fatal(err)
	}
	st := store.NewMemory(store.Options{})
	for key, value := range entries {
		err := st.Update(ctx, []string{key}, func(tx *store.Tx) error {
			tx.Put(key, []byte(value), 0)
			return nil
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	catalog := typed.NewCatalog(st, typed.Options{})
	key := typed.Key{Scope: scope, ProviderID: "p"}
	api := must(os.ReadFile("testdata/v1/api.json"))
	for version, opts := range storedImports {
		stored := must(catalog.Get(ctx, typed.GetRequest{Key: key, Version: &version}))
		must(typed.NewProvider(stored.Artifacts, typed.Options{})) // checks the digest
		release := typed.Release{Key: key, Version: version}
		again, _, err := catalog.Import(ctx, release, api, opts)
		if err != nil || again.Outcome != typed.AlreadyRegistered || again.ProfileDigest != stored.Record.ProfileDigest {
			t.Errorf("%s: %+v, %v", version, again, err)
		}

		otherLimit, otherOperations := opts, opts
		otherLimit.Timeout = time.Second
		otherOperations.Operations = []string{"loop"}
		for _, other := range []typed.ImportOptions{otherLimit, otherOperations} {
			if _, _, err := catalog.Import(ctx, release, api, other); !errors.Is(err, scenario.ErrConflict) {
				t.Errorf("%s with %+v: %v", version, other, err)
			}
		}
	}

	fresh, _, err := typed.Import("p", api, storedImports["plain"])
	stored := must(catalog.Get(ctx, typed.GetRequest{Key: key, Version: new("plain")}))
	if must(fresh, err).Profile.Digest() != stored.Profile.Digest() || must(fresh.Contract.Hash()) != must(stored.Contract.Hash()) {
		t.Errorf("an operation that needs nothing new is now imported as %s", must(json.Marshal(fresh)))
	}
}
