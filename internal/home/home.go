// Package home knows the folder where a user's commands keep their signing key,
// their shared state and their evidence.
package home

import (
	"crypto"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/sign"
)

const privateKeyName = "private.key"

// A Dir is a configuration folder.
type Dir string

// User returns the folder toolgate in [os.UserConfigDir].
func User() (Dir, error) {
	dir, err := os.UserConfigDir()
	return Dir(filepath.Join(dir, "toolgate")), err
}

// Path returns the place of a file or folder in it.
func (d Dir) Path(name string) string { return filepath.Join(string(d), name) }

// StoreURL names the SQLite store in the folder, for storeurl.Open.
func (d Dir) StoreURL() string { return "sqlite:" + d.Path("state.db") }

// Evidence is the folder that calls are recorded in.
func (d Dir) Evidence() string { return d.Path("evidence") }

// PublicKeyFile is the file that verifies what [Dir.Key] signs.
func (d Dir) PublicKeyFile() string { return d.Path("public.key") }

// Key returns the folder's signing key. It makes one the first time, and only one
// even if several processes start at once. A damaged key is never replaced.
func (d Dir) Key() (crypto.Signer, error) {
	path := d.Path(privateKeyName)
	key, err := sign.LoadPrivateKey(path)
	if !errors.Is(err, fs.ErrNotExist) {
		return key, err
	}
	if err := durable.MkdirIgnored(string(d), privateKeyName); err != nil {
		return nil, err
	}
	if err := durable.Locked(path, d.makeMissingKey); err != nil {
		return nil, err
	}
	return sign.LoadPrivateKey(path)
}

func (d Dir) makeMissingKey() error {
	path := d.Path(privateKeyName)
	_, err := os.Stat(path)
	if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	key := sign.GenerateKey()
	public, err := sign.PublicKey(key)
	if err != nil {
		return err
	}
	// The private key comes last, so a crash never leaves it without its public half.
	if err := durable.WriteFile(d.PublicKeyFile(), sign.MarshalPublicKey(public)); err != nil {
		return err
	}
	return durable.WriteFile(path, sign.MarshalPrivateKey(key))
}
