package main

import (
	"context"
	"crypto"
	"flag"
	"fmt"

	"github.com/toolgate/toolgate/mcpgate/proxy"
	"github.com/toolgate/toolgate/sign"
	"github.com/toolgate/toolgate/store"
	"github.com/toolgate/toolgate/store/storeurl"
)

type keyFlag struct {
	path   string
	public string // the file that verifies it, once the default key is loaded
}

func newKeyFlag(flags *flag.FlagSet) *keyFlag {
	k := new(keyFlag)
	flags.StringVar(&k.path, "private-key", "", "the signing key's `file` (default: one that is made in the configuration folder)")
	return k
}

func (k *keyFlag) load() (crypto.Signer, error) {
	if k.path != "" {
		return sign.LoadPrivateKey(k.path)
	}
	home, err := proxy.UserHome()
	if err != nil {
		return nil, fmt.Errorf("%w; give --private-key", err)
	}
	k.public = home.PublicKeyFile()
	return home.Key()
}

type storeFlag struct{ url string }

func newStoreFlag(flags *flag.FlagSet) *storeFlag {
	s := new(storeFlag)
	flags.StringVar(&s.url, "store", "", "the `URL` of limits and parked calls: sqlite:PATH, postgres://… or memory: (default: SQLite in the configuration folder)")
	return s
}

func (s *storeFlag) open(ctx context.Context) (store.Store, error) {
	if s.url == "" {
		home, err := proxy.UserHome()
		if err != nil {
			return nil, fmt.Errorf("%w; give --store", err)
		}
		s.url = home.StoreURL()
	}
	return storeurl.Open(ctx, s.url, store.Options{})
}
