// Package keysource loads keys from where a user says that they are: a file or
// an environment variable. Its errors name the flags that say so.
package keysource

import (
	"crypto"
	"fmt"
	"os"

	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/sign"
)

// A Source says where one key is.
type Source struct {
	Name string // the flag for File; the one for Env adds "-env"
	File string
	Env  string // the name of a variable
	// MoreFiles and MoreEnvs are the places of further keys to trust.
	MoreFiles, MoreEnvs []string
}

// places returns a source for each place that s names.
func (s *Source) places() []*Source {
	places := []*Source{s}
	for _, file := range s.MoreFiles {
		places = append(places, &Source{Name: s.Name, File: file})
	}
	for _, variable := range s.MoreEnvs {
		places = append(places, &Source{Name: s.Name, Env: variable})
	}
	return places
}

// Given reports whether the user named a place.
func (s *Source) Given() bool { return s.File != "" || s.Env != "" }

// String names the place, never the key.
func (s *Source) String() string {
	if s.Env != "" {
		return "env:" + s.Env
	}
	return "path:" + s.File
}

// Private loads a signing key.
func (s *Source) Private() (crypto.Signer, error) {
	return read(s, sign.LoadPrivateKey, sign.ParsePrivateKey)
}

// Public loads a set of public keys.
func (s *Source) Public() (sign.KeySet, error) {
	load := func(path string) (sign.KeySet, error) { return sign.LoadPublicKeys(path) }
	var all sign.KeySet
	for _, place := range s.places() {
		keys, err := read(place, load, sign.ParsePublicKeys)
		if err != nil {
			return nil, err
		}
		all = append(all, keys...)
	}
	return all, nil
}

// Unambiguous refuses a source that names both a file and a variable.
func Unambiguous(sources ...*Source) error {
	for _, s := range sources {
		if s.File != "" && s.Env != "" {
			return fmt.Errorf("give --%s or --%[1]s-env, not both", s.Name)
		}
	}
	return nil
}

func read[K any](s *Source, load func(string) (K, error), parse func([]byte) (K, error)) (key K, err error) {
	if !s.Given() {
		return key, fmt.Errorf("--%s or --%[1]s-env is required", s.Name)
	}
	if err := Unambiguous(s); err != nil {
		return key, err
	}
	if s.File != "" {
		key, err = load(s.File)
	} else {
		value := tidy.Trim(os.Getenv(s.Env))
		if value == "" {
			// The name is left out: people pass the key itself by mistake.
			return key, fmt.Errorf("the variable that --%s-env names is not set", s.Name)
		}
		key, err = parse([]byte(value))
	}
	if err != nil {
		return key, fmt.Errorf("--%s: %w", s.Name, err)
	}
	return key, nil
}

// Trusted says where a verifier's keys are.
type Trusted struct{ Public, Private *Source }

// Given reports whether the user named either place.
func (t Trusted) Given() bool { return t.Public.Given() || t.Private.Given() }

// Load returns the public source's keys, else the private source's public half.
func (t Trusted) Load() (sign.KeySet, error) {
	if t.Public.Given() || !t.Private.Given() {
		return t.Public.Public()
	}
	var all sign.KeySet
	for _, place := range t.Private.places() {
		signer, err := place.Private()
		if err != nil {
			return nil, err
		}
		public, err := sign.PublicKey(signer)
		if err != nil {
			return nil, err
		}
		all = append(all, public)
	}
	return all, nil
}
