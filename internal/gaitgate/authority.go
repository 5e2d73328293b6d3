package gaitgate

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/gate/broker"
	"github.com/toolgate/toolgate/gate/grant"
	"github.com/toolgate/toolgate/internal/keysource"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/sign"
)

// Tokens are the files of one kind of token, and the keys that sign them.
type Tokens struct {
	Files     []string
	Keys      keysource.Trusted
	AuditFile string // to write
}

// read returns one token for each file, and the first error. A bad file matters
// only to a call that needs tokens, so it is handed on empty for the Guard to refuse.
func (t Tokens) read() (tokens [][]byte, firstErr error) {
	for _, path := range tidy.Set(t.Files) {
		token, err := textfile.Load(path, canon.DefaultMaxBytes, checkTokenSyntax)
		tokens = append(tokens, token)
		firstErr = cmp.Or(firstErr, err)
	}
	return tokens, firstErr
}

// checkTokenSyntax lets an ambiguous token through, so that its refusal is audited.
func checkTokenSyntax(data []byte) ([]byte, error) {
	err := canon.Unmarshal(data, new(grant.Header))
	if err != nil && !errors.Is(err, canon.ErrAmbiguous) {
		return nil, err
	}
	return data, nil
}

func (t Tokens) keys() (sign.KeySet, error) {
	if !t.Keys.Given() {
		return nil, nil
	}
	return t.Keys.Load()
}

func (s *setup) useTokenKeys(approvals, delegations Tokens) (err error) {
	s.options.ApprovalKeys, err = approvals.keys()
	if err != nil {
		return err
	}
	s.options.DelegationKeys, err = delegations.keys()
	return err
}

// Scripts is a registry of approved scripts. Without keys of its own, the
// approvers' keys verify it.
type Scripts struct {
	RegistryFile string
	Keys         *keysource.Source
}

func (s *setup) useScripts(scripts Scripts, strict bool) error {
	if scripts.RegistryFile == "" {
		return nil
	}
	if err := s.verifyScripts(scripts); err != nil {
		return s.goOnWithout("approved-script-registry", err, strict)
	}
	return nil
}

func (s *setup) verifyScripts(scripts Scripts) error {
	registry, err := grant.LoadRegistry(scripts.RegistryFile)
	if err != nil {
		return err
	}
	keys := s.options.ApprovalKeys
	if scripts.Keys.Given() || keys == nil {
		keys, err = scripts.Keys.Public()
		if err != nil {
			return err
		}
	}
	s.options.Scripts, err = registry.Verify(keys, time.Now())
	return err
}

// A Credential says which broker issues what.
type Credential struct {
	Broker      string // off, stub, env or command
	EnvPrefix   string
	Command     string
	CommandArgs []string

	Ref        string // in place of the rules'
	Scopes     []string
	RecordFile string // to write
}

func (s *setup) useBroker(c Credential) (err error) {
	switch tidy.Lower(c.Broker) {
	case "", "off", "none":
	case "stub":
		s.options.Broker = broker.Stub{}
	case "env":
		s.options.Broker = broker.Env{Prefix: c.EnvPrefix}
	case "command":
		s.options.Broker, err = broker.NewCommand(c.Command, c.CommandArgs...)
	default:
		err = fmt.Errorf("--credential-broker is %q, want off, stub, env or command", c.Broker)
	}
	return err
}
