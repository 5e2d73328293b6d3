// Package homeflags declares the flags for a signing key and a store that
// default to those in the user's configuration folder. It links the databases,
// which is why it stands apart from package cli.
package homeflags

import (
	"context"
	"crypto"
	"flag"
	"fmt"
	"os/user"

	"github.com/toolgate/toolgate/internal/home"
	"github.com/toolgate/toolgate/sign"
	"github.com/toolgate/toolgate/store"
	"github.com/toolgate/toolgate/store/storeurl"
)

// Key is the flag --private-key.
type Key struct{ path string }

// DeclareKey declares the flag.
func DeclareKey(flags *flag.FlagSet) *Key {
	k := new(Key)
	flags.StringVar(&k.path, "private-key", "", "the signing key's `file` (default: one that is made in the configuration folder)")
	return k
}

// Load returns the key. For the default key, which it makes on first use, it
// also returns the file of the public half.
func (k *Key) Load() (signer crypto.Signer, publicFile string, err error) {
	if k.path != "" {
		signer, err = sign.LoadPrivateKey(k.path)
		return signer, "", err
	}
	dir, err := home.User()
	if err != nil {
		return nil, "", fmt.Errorf("%w; give --private-key", err)
	}
	signer, err = dir.Key()
	return signer, dir.PublicKeyFile(), err
}

// Store is the flag --store.
type Store struct{ url string }

// DeclareStore declares the flag.
func DeclareStore(flags *flag.FlagSet) *Store {
	s := new(Store)
	flags.StringVar(&s.url, "store", "", "the `URL` of limits and parked calls: sqlite:PATH, postgres://… or memory: (default: SQLite in the configuration folder)")
	return s
}

// Open opens the store, which the caller closes.
func (s *Store) Open(ctx context.Context) (store.Store, error) {
	url := s.url
	if url == "" {
		dir, err := home.User()
		if err != nil {
			return nil, fmt.Errorf("%w; give --store", err)
		}
		url = dir.StoreURL()
	}
	return storeurl.Open(ctx, url, store.Options{})
}

// DeclareName declares --as, the name that a record gives for who acted. It is
// the user's login name unless given.
func DeclareName(flags *flag.FlagSet, name *string) {
	login := "local-user"
	current, err := user.Current()
	if err == nil && current.Username != "" {
		login = current.Username
	}
	flags.StringVar(name, "as", login, "your `name`, for the record")
}

// EvidenceDir returns the folder of evidence in the configuration folder.
func EvidenceDir() (string, error) {
	dir, err := home.User()
	if err != nil {
		return "", fmt.Errorf("%w; give --evidence", err)
	}
	return dir.Evidence(), nil
}
