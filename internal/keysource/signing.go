package keysource

import (
	"crypto"
	"errors"
	"fmt"

	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/sign"
)

// A Mode is Gait's key mode, in any letter case.
type Mode string

// IsDev reports whether the mode signs with a throwaway key, as the blank one does.
func (m Mode) IsDev() bool { return tidy.Lower(m) == "dev" || tidy.Trim(m) == "" }

// IsProd reports whether the mode signs with the user's key.
func (m Mode) IsProd() bool { return tidy.Lower(m) == "prod" }

const throwawayWarning = `signed with a throwaway key, so nobody can verify it; use --key-mode prod with a key from "gait keys init"`

// Signing chooses a signing key as Gait does.
type Signing struct {
	Mode    Mode
	Private *Source
}

// Load returns the signer, and what the user should be warned of.
func (s Signing) Load() (signer crypto.Signer, warnings []string, err error) {
	if s.Mode.IsProd() {
		signer, err = s.Private.Private()
		return signer, nil, err
	}
	if !s.Mode.IsDev() {
		return nil, nil, fmt.Errorf("--key-mode is %q, want dev or prod", s.Mode)
	}
	if s.Private.Given() {
		return nil, nil, errors.New("a signing key needs --key-mode prod; dev mode signs with a throwaway key")
	}
	return sign.GenerateKey(), []string{throwawayWarning}, nil
}

// Optional is Load for what may go unsigned. With no mode, it returns the key
// if one is given, and otherwise no signer.
func (s Signing) Optional() (signer crypto.Signer, warnings []string, err error) {
	if tidy.Trim(s.Mode) != "" {
		return s.Load()
	}
	if !s.Private.Given() {
		return nil, nil, nil
	}
	signer, err = s.Private.Private()
	return signer, nil, err
}
