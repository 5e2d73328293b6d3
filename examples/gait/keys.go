package main

import (
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/sign"
)

func keyCommands() []command {
	return []command{
		{name: "keys init", summary: "Make an Ed25519 key pair.", setup: keysInit},
		{name: "keys verify", summary: "Check that a private key loads, and that a public key is its other half.", setup: keysVerify},
	}
}

func keysInit(flags *flag.FlagSet) action {
	dir := flags.String("out-dir", filepath.Join("gait-out", "keys"), "`folder` for the two files")
	prefix := flags.String("prefix", "gait", "start of the files' `name`s")
	force := flags.Bool("force", false, "replace existing keys")
	return func(*invocation) (report, error) {
		if err := require(flags, "out-dir", "prefix"); err != nil {
			return report{}, err
		}
		name := tidy.Trim(*prefix)
		if strings.ContainsAny(name, `/\`) {
			return report{}, errors.New("--prefix must be a plain name; --out-dir gives the folder")
		}
		privatePath, publicPath := filepath.Join(*dir, name+"_private.key"), filepath.Join(*dir, name+"_public.key")
		if err := refuseExisting(*force, privatePath, publicPath); err != nil {
			return report{}, err
		}
		key := sign.GenerateKey()
		public, err := sign.PublicKey(key)
		if err == nil {
			err = durable.WriteFile(privatePath, sign.MarshalPrivateKey(key))
		}
		if err == nil {
			err = durable.WriteFile(publicPath, sign.MarshalPublicKey(public))
		}
		if err != nil {
			return report{}, err
		}
		fields := struct {
			Prefix  string     `json:"prefix"`
			KeyID   sign.KeyID `json:"key_id"`
			Public  string     `json:"public_key_path"`
			Private string     `json:"private_key_path"`
		}{name, sign.IDOf(public), publicPath, privatePath}
		return report{fields: fields, text: fmt.Sprintf("keys init: key_id=%s\nprivate: %s\npublic: %s", fields.KeyID, privatePath, publicPath)}, nil
	}
}

// refuseExisting keeps a command from replacing files unless --force is given.
func refuseExisting(force bool, paths ...string) error {
	for _, path := range paths {
		if _, err := os.Lstat(path); !force && !errors.Is(err, fs.ErrNotExist) {
			if err == nil {
				err = fmt.Errorf("%s exists", path)
			}
			return &failure{exit: exitInvalid, err: err, hint: "give --force to replace it"}
		}
	}
	return nil
}

func keysVerify(flags *flag.FlagSet) action {
	private := keyFlag(flags, "private-key", "the private key")
	public := keyFlag(flags, "public-key", "the public key")
	return func(*invocation) (report, error) {
		signer, err := private.private()
		if err != nil {
			return report{}, err
		}
		half, err := sign.PublicKey(signer)
		if err != nil {
			return report{}, err
		}
		fields := struct {
			KeyID   sign.KeyID `json:"key_id"`
			Private string     `json:"private_key_source"`
			Public  string     `json:"public_key_source"`
		}{sign.IDOf(half), private.String(), "derived"}
		if public.given() {
			keys, err := public.public()
			if err != nil {
				return report{}, err
			}
			if !keys.Has(half) {
				return report{}, fmt.Errorf("the public key (%s) does not belong to the private key (%s)", public, private)
			}
			fields.Public = public.String()
		}
		return report{fields: fields, text: fmt.Sprintf("keys verify: ok key_id=%s", fields.KeyID)}, nil
	}
}
