package proxy

import (
	"crypto"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/sign"
)

// A Home is the folder where a user's proxies keep their key and shared state.
type Home string

// UserHome returns the folder toolgate in [os.UserConfigDir].
func UserHome() (Home, error) {
	dir, err := os.UserConfigDir()
	return Home(filepath.Join(dir, "toolgate")), err
}

// StoreURL names the SQLite store in the folder, for storeurl.Open.
func (h Home) StoreURL() string { return "sqlite:" + filepath.Join(string(h), "state.db") }

// PublicKeyFile is the file that verifies what [Home.Key] signs.
func (h Home) PublicKeyFile() string { return filepath.Join(string(h), "public.key") }

// Key returns the folder's signing key. It makes one the first time, and only one
// even if several processes start at once. A damaged key is never replaced.
func (h Home) Key() (key crypto.Signer, err error) {
	path := filepath.Join(string(h), "private.key")
	if key, err = sign.LoadPrivateKey(path); !errors.Is(err, fs.ErrNotExist) {
		return key, err
	}
	if err := durable.MkdirIgnored(string(h), filepath.Base(path)); err != nil {
		return nil, err
	}
	err = locked(path, func() error {
		if key, err = sign.LoadPrivateKey(path); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		made := sign.GenerateKey()
		public, err := sign.PublicKey(made)
		if key = made; err == nil {
			// The private key comes last, so a crash never leaves it without its public half.
			err = durable.WriteFile(h.PublicKeyFile(), sign.MarshalPublicKey(public))
		}
		if err != nil {
			return err
		}
		return durable.WriteFile(path, sign.MarshalPrivateKey(made))
	})
	return key, err
}
