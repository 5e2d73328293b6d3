package broker

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/procgroup"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
)

const (
	commandTimeout = 5 * time.Second
	maxOutput      = 16 << 10
	maxRef         = 256
	allowlistVar   = "GAIT_CREDENTIAL_COMMAND_ALLOWLIST"
)

// A Command is a program that reads a [Request] as JSON on its standard input
// and, within five seconds and 16 KiB, prints a [Receipt] as JSON and nothing
// else. Its standard error is discarded, and its output reaches no error, since
// either might hold the secret.
type Command struct {
	program string
	args    []string
}

// NewCommand returns a broker that runs a program, with no shell. If the variable
// GAIT_CREDENTIAL_COMMAND_ALLOWLIST is set, it must list the program or its base name.
func NewCommand(program string, args ...string) (*Command, error) {
	if program = tidy.Trim(program); program == "" || strings.ContainsFunc(program, unicode.IsSpace) {
		return nil, errors.New("broker: the command must be one program with no white space; give its arguments apart")
	}
	allowed, clean := tidy.CSV(os.Getenv(allowlistVar)), filepath.Clean(program)
	if allowed != nil && !slices.Contains(allowed, clean) && !slices.Contains(allowed, filepath.Base(clean)) {
		return nil, fmt.Errorf("broker: %s does not list %s", allowlistVar, clean)
	}
	return &Command{program, slices.Clone(args)}, nil
}

// Name returns "command".
func (*Command) Name() string { return "command" }

// Issue runs the program once.
func (c *Command) Issue(ctx context.Context, req Request) (Receipt, error) {
	input, err := canon.Marshal(req)
	if err != nil {
		return Receipt{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, commandTimeout)
	defer cancel()
	output := &procgroup.Buffer{Limit: maxOutput}
	cmd := exec.CommandContext(ctx, c.program, c.args...)
	cmd.Stdin = bytes.NewReader(input)
	cmd.Stdout = output
	procgroup.Contain(cmd)
	if err := cmd.Run(); err != nil {
		return Receipt{}, fmt.Errorf("broker: %s: %w", c.program, cmp.Or(ctx.Err(), err))
	}
	var answer commandAnswer
	if output.Overflowed() || canon.Unmarshal(output.Bytes(), &answer) != nil {
		return Receipt{}, fmt.Errorf("broker: %s did not print one JSON receipt of at most 16 KiB", c.program)
	}
	if err := answer.complete(req); err != nil {
		return Receipt{}, fmt.Errorf("broker: %s: %w", c.program, err)
	}
	return req.Bound(answer.Receipt), nil
}

// A commandAnswer is a receipt, with the fields in which well-known providers
// name what they issued.
type commandAnswer struct {
	Receipt
	Provider                 string `json:"provider"`
	AssumedRoleARN           string `json:"assumed_role_arn"`
	SessionARN               string `json:"session_arn"`
	Repository               string `json:"repository"`
	WorkflowRef              string `json:"workflow_ref"`
	LeaseID                  string `json:"lease_id"`
	Principal                string `json:"principal"`
	WorkloadIdentityProvider string `json:"workload_identity_provider"`
	ServicePrincipalID       string `json:"service_principal_id"`
	FederatedCredentialID    string `json:"federated_credential_id"`
	BrokerSessionID          string `json:"broker_session_id"`
}

// provider returns the canonical name, the issuer and the id of the credential.
func (a *commandAnswer) provider() (name, issuer, id string) {
	either := func(first, second string) string { return cmp.Or(tidy.Trim(first), tidy.Trim(second)) }
	qualified := func(base, detail string) string {
		if base, detail = tidy.Trim(base), tidy.Trim(detail); base == "" || detail == "" {
			return base
		}
		return base + ":" + detail
	}
	switch name = tidy.Lower(a.Provider); name {
	case "aws_sts", "aws", "sts":
		return "aws_sts", "sts.amazonaws.com", either(a.AssumedRoleARN, a.SessionARN)
	case "github_oidc", "github", "oidc":
		return "github_oidc", "token.actions.githubusercontent.com", qualified(a.Repository, a.WorkflowRef)
	case "vault_dynamic", "vault":
		return "vault_dynamic", "vault", tidy.Trim(a.LeaseID)
	case "gcp_sts", "gcp":
		return "gcp_sts", "sts.googleapis.com", either(a.Principal, a.WorkloadIdentityProvider)
	case "azure_federated", "azure":
		return "azure_federated", "login.microsoftonline.com", qualified(a.ServicePrincipalID, a.FederatedCredentialID)
	case "okta_cyberark", "okta", "cyberark":
		return "okta_cyberark", "okta-cyberark", tidy.Trim(a.BrokerSessionID)
	case "command", "file":
		return name, name, ""
	}
	return "", "", ""
}

func (a *commandAnswer) complete(req Request) error {
	a.CredentialRef = tidy.Trim(a.CredentialRef)
	if name, issuer, id := a.provider(); name != "" {
		for _, s := range []string{a.FederatedCredentialID, a.SessionARN, a.BrokerSessionID, a.LeaseID} {
			if wire.HasSecretPrefix(tidy.Trim(s)) {
				return errors.New("the receipt holds a raw credential")
			}
		}
		if a.CredentialRef == "" && id != "" {
			a.CredentialRef = name + ":" + id
		}
		a.IssuedBy, a.Source = name, cmp.Or(tidy.Trim(a.Source), intent.CredentialSource(name))
		a.AccessType, a.Issuer = cmp.Or(tidy.Trim(a.AccessType), intent.AccessJIT), cmp.Or(tidy.Trim(a.Issuer), issuer)
		a.Subject, a.Owner = cmp.Or(tidy.Trim(a.Subject), req.Identity), cmp.Or(tidy.Trim(a.Owner), req.Identity)
	}
	if len(a.CredentialRef) > maxRef || strings.ContainsAny(a.CredentialRef, "\t\r\n") {
		return fmt.Errorf("credential_ref must be one line of at most %d bytes", maxRef)
	}
	return nil
}
