package main

import (
	"errors"
	"flag"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/toolgate/toolgate/internal/cli"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/internal/keysource"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/sign"
)

func keyCommands() []cli.Command {
	return []cli.Command{
		{Name: "keys init", Summary: "Make an Ed25519 key pair.", Setup: keysInit},
		{Name: "keys verify", Summary: "Check that a private key loads, and that a public key is its other half.", Setup: keysVerify},
	}
}

func keysInit(flags *flag.FlagSet) cli.Action {
	dir := flags.String("out-dir", filepath.Join("gait-out", "keys"), "`folder` for the two files")
	prefix := flags.String("prefix", "gait", "start of the files' `name`s")
	force := flags.Bool("force", false, "replace existing keys")
	return func(*cli.Invocation) (cli.Report, error) {
		if err := cli.Require(flags, "out-dir", "prefix"); err != nil {
			return cli.Report{}, err
		}
		name := tidy.Trim(*prefix)
		if strings.ContainsAny(name, `/\`) {
			return cli.Report{}, errors.New("--prefix must be a plain name; --out-dir gives the folder")
		}
		privatePath := filepath.Join(*dir, name+"_private.key")
		publicPath := filepath.Join(*dir, name+"_public.key")
		if err := cli.RefuseExisting(*force, privatePath, publicPath); err != nil {
			return cli.Report{}, err
		}
		key := sign.GenerateKey()
		public, err := sign.PublicKey(key)
		if err != nil {
			return cli.Report{}, err
		}
		if err := durable.MkdirIgnored(*dir, filepath.Base(privatePath)); err != nil {
			return cli.Report{}, &durable.WriteError{Path: privatePath, Err: err}
		}
		if err := durable.WriteFile(privatePath, sign.MarshalPrivateKey(key)); err != nil {
			return cli.Report{}, err
		}
		if err := durable.WriteFile(publicPath, sign.MarshalPublicKey(public)); err != nil {
			return cli.Report{}, err
		}
		fields := struct {
			Prefix  string     `json:"prefix"`
			KeyID   sign.KeyID `json:"key_id"`
			Public  string     `json:"public_key_path"`
			Private string     `json:"private_key_path"`
		}{name, sign.IDOf(public), publicPath, privatePath}
		return cli.Report{Fields: fields, Text: fmt.Sprintf("keys init: key_id=%s\nprivate: %s\npublic: %s", fields.KeyID, privatePath, publicPath)}, nil
	}
}

func keysVerify(flags *flag.FlagSet) cli.Action {
	private := cli.KeyFlag(flags, "private-key", "the private key")
	public := cli.KeyFlag(flags, "public-key", "the public key")
	return func(*cli.Invocation) (cli.Report, error) {
		signer, err := private.Private()
		if err != nil {
			return cli.Report{}, err
		}
		half, err := sign.PublicKey(signer)
		if err != nil {
			return cli.Report{}, err
		}
		fields := struct {
			KeyID   sign.KeyID `json:"key_id"`
			Private string     `json:"private_key_source"`
			Public  string     `json:"public_key_source"`
		}{sign.IDOf(half), private.String(), "derived"}
		if public.Given() {
			keys, err := public.Public()
			if err != nil {
				return cli.Report{}, err
			}
			if !keys.Has(half) {
				return cli.Report{}, fmt.Errorf("the public key (%s) does not belong to the private key (%s)", public, private)
			}
			fields.Public = public.String()
		}
		return cli.Report{Fields: fields, Text: fmt.Sprintf("keys verify: ok key_id=%s", fields.KeyID)}, nil
	}
}

// signingFlags declares --key-mode with the private key's flags.
func signingFlags(flags *flag.FlagSet) *keysource.Signing {
	key := &keysource.Signing{Private: cli.KeyFlag(flags, "private-key", "the signing key")}
	flags.StringVar((*string)(&key.Mode), "key-mode", "", "`mode`: dev signs with a throwaway key, prod with --private-key")
	return key
}
