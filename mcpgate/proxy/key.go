package proxy

import (
	"crypto"

	"github.com/toolgate/toolgate/internal/home"
)

// A Home is the folder where a user's proxies keep their key and shared state.
type Home string

// UserHome returns the folder toolgate in [os.UserConfigDir].
func UserHome() (Home, error) {
	dir, err := home.User()
	return Home(dir), err
}

// StoreURL names the SQLite store in the folder, for storeurl.Open.
func (h Home) StoreURL() string { return home.Dir(h).StoreURL() }

// PublicKeyFile is the file that verifies what [Home.Key] signs.
func (h Home) PublicKeyFile() string { return home.Dir(h).PublicKeyFile() }

// Key returns the folder's signing key. It makes one the first time, and only one
// even if several processes start at once. A damaged key is never replaced.
func (h Home) Key() (crypto.Signer, error) { return home.Dir(h).Key() }
