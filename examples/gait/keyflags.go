package main

import (
	"crypto"
	"errors"
	"flag"
	"fmt"
	"os"

	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/sign"
)

// A keySource is a pair of flags: --NAME for a file, --NAME-env for a variable.
type keySource struct {
	name      string
	file, env string
}

func keyFlag(flags *flag.FlagSet, name, what string) *keySource {
	s := &keySource{name: name}
	flags.StringVar(&s.file, name, "", "`file` with "+what)
	flags.StringVar(&s.env, name+"-env", "", "environment `variable` with "+what)
	return s
}

func (s *keySource) given() bool { return s.file != "" || s.env != "" }

func (s *keySource) String() string {
	if s.env != "" {
		return "env:" + s.env
	}
	return "path:" + s.file
}

func readKey[K any](s *keySource, load func(string) (K, error), parse func([]byte) (K, error)) (key K, err error) {
	switch {
	case !s.given():
		return key, fmt.Errorf("--%s or --%[1]s-env is required", s.name)
	case s.file != "" && s.env != "":
		return key, fmt.Errorf("give --%s or --%[1]s-env, not both", s.name)
	case s.file != "":
		key, err = load(s.file)
	default:
		// The name is left out: people pass the key itself by mistake.
		value := tidy.Trim(os.Getenv(s.env))
		if value == "" {
			return key, fmt.Errorf("the variable that --%s-env names is not set", s.name)
		}
		key, err = parse([]byte(value))
	}
	if err != nil {
		return key, fmt.Errorf("--%s: %w", s.name, err)
	}
	return key, nil
}

func (s *keySource) private() (crypto.Signer, error) {
	return readKey(s, sign.LoadPrivateKey, sign.ParsePrivateKey)
}

func (s *keySource) public() (sign.KeySet, error) {
	return readKey(s, func(path string) (sign.KeySet, error) { return sign.LoadPublicKeys(path) }, sign.ParsePublicKeys)
}

// verifyKeys are the flags that give a verifier its keys.
type verifyKeys struct{ public, private *keySource }

// verifyFlags declares --PREFIXpublic-key and --PREFIXprivate-key, each with -env.
func verifyFlags(flags *flag.FlagSet, prefix string) verifyKeys {
	return verifyKeys{
		public:  keyFlag(flags, prefix+"public-key", "the trusted public keys"),
		private: keyFlag(flags, prefix+"private-key", "a private key whose public half is trusted"),
	}
}

func (v verifyKeys) given() bool { return v.public.given() || v.private.given() }

// load returns the public source's keys, else the private source's public half.
func (v verifyKeys) load() (sign.KeySet, error) {
	if v.public.given() || !v.private.given() {
		return v.public.public()
	}
	signer, err := v.private.private()
	if err != nil {
		return nil, err
	}
	public, err := sign.PublicKey(signer)
	return sign.KeySet{public}, err
}

type keyMode string

const (
	keyModeDev  keyMode = "dev"
	keyModeProd keyMode = "prod"
)

const devKeyWarning = "signed with a throwaway key, so nobody can verify it; use --key-mode prod with a key from \"gait keys init\""

// signingKey is --key-mode with the private key's flags.
type signingKey struct {
	mode    string
	private *keySource
}

func signingFlags(flags *flag.FlagSet) *signingKey {
	k := &signingKey{private: keyFlag(flags, "private-key", "the signing key")}
	flags.StringVar(&k.mode, "key-mode", "", "`mode`: dev signs with a throwaway key, prod with --private-key")
	return k
}

func (k *signingKey) prod() bool { return keyMode(tidy.Lower(k.mode)) == keyModeProd }

// load returns the signer, in dev mode unless another is given, and its warnings.
func (k *signingKey) load() (crypto.Signer, []string, error) {
	switch mode := keyMode(tidy.Lower(k.mode)); {
	case mode == keyModeProd:
		signer, err := k.private.private()
		return signer, nil, err
	case mode != keyModeDev && mode != "":
		return nil, nil, fmt.Errorf("--key-mode is %q, want dev or prod", k.mode)
	case k.private.given():
		return nil, nil, errors.New("a signing key needs --key-mode prod; dev mode signs with a throwaway key")
	}
	return sign.GenerateKey(), []string{devKeyWarning}, nil
}
