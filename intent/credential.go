package intent

import (
	"bytes"
	"errors"
	"slices"
	"strings"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/wire"
)

// A CredentialSource is the sort of system that issued a credential.
type CredentialSource string

// The sources of a credential.
const (
	CredentialAWSIAMUser     CredentialSource = "aws_iam_user"
	CredentialAWSSTS         CredentialSource = "aws_sts"
	CredentialAzureFederated CredentialSource = "azure_federated"
	CredentialCommand        CredentialSource = "command"
	CredentialEnv            CredentialSource = "env"
	CredentialGCPSTS         CredentialSource = "gcp_sts"
	CredentialGitHubOIDC     CredentialSource = "github_oidc"
	CredentialGitHubPAT      CredentialSource = "github_pat"
	CredentialKubernetes     CredentialSource = "kubernetes_service_account"
	CredentialStub           CredentialSource = "stub"
	CredentialUnknown        CredentialSource = "unknown"
	CredentialVaultDynamic   CredentialSource = "vault_dynamic"
)

// Values lists every source that an intent may name.
func (CredentialSource) Values() []CredentialSource {
	return []CredentialSource{
		CredentialAWSIAMUser, CredentialAWSSTS, CredentialAzureFederated, CredentialCommand, CredentialEnv, CredentialGCPSTS,
		CredentialGitHubOIDC, CredentialGitHubPAT, CredentialKubernetes, CredentialStub, CredentialUnknown, CredentialVaultDynamic,
	}
}

// An AccessType says whether a credential is issued just in time or stands.
type AccessType string

// The access types.
const (
	AccessCloudAdmin AccessType = "cloud_admin"
	AccessInherited  AccessType = "inherited"
	AccessJIT        AccessType = "jit"
	AccessStanding   AccessType = "standing"
	AccessStatic     AccessType = "static"
	AccessUnknown    AccessType = "unknown"
)

// Values lists every access type.
func (AccessType) Values() []AccessType {
	return []AccessType{AccessCloudAdmin, AccessInherited, AccessJIT, AccessStanding, AccessStatic, AccessUnknown}
}

// ErrCredential is in the chain of the error for a value that looks like a raw
// credential. The test knows a few key names and shapes; it is no secret scanner.
var ErrCredential = errors.New("the value looks like a raw credential; pass a reference, such as env:NAME")

var (
	secretWords = []string{"token", "secret", "apikey", "api_key", "api-key", "accesskey", "access_key", "access-key", "password", "credential"}
	// A key that ends so describes a credential and does not hold one.
	describingEnds = []string{
		"_ref", "_refs", "_digest", "_digests", "_hash", "_issuer", "_source", "_type", "_ttl", "_ttl_seconds",
		"_id", "_ids", "_name", "_names", "_scope", "_scopes",
	}
	pagingEnds = []string{
		"pagetoken", "nexttoken", "continuationtoken", "paginationtoken", "cursortoken", "synctoken", "progresstoken", "idempotencytoken",
	}
	referenceStarts = []string{"env:", "stub:", "cmd:", "ref:", "sha256:"}
)

// watchForCredentials picks the test for the strings under a key.
func watchForCredentials(key []byte) rfc8785.Check {
	if len(key) < len("token") {
		return nil
	}
	name := strings.ToLower(string(key))
	if !anyOf(name, secretWords, strings.Contains) || anyOf(name, describingEnds, strings.HasSuffix) {
		return nil
	}
	paging := anyOf(strings.ReplaceAll(strings.ReplaceAll(name, "_", ""), "-", ""), pagingEnds, strings.HasSuffix)
	return func(value []byte) error {
		if wire.HasSecretPrefix(string(value)) || !paging && looksSecret(value) {
			return ErrCredential
		}
		return nil
	}
}

// watchUntrimmed is watchForCredentials for keys and strings that keep their white space.
func watchUntrimmed(key []byte) rfc8785.Check {
	check := watchForCredentials(bytes.TrimSpace(key))
	if check == nil {
		return nil
	}
	return func(value []byte) error { return check(bytes.TrimSpace(value)) }
}

func looksSecret(value []byte) bool {
	lower := strings.ToLower(string(value))
	if anyOf(lower, referenceStarts, strings.HasPrefix) || canon.Digest(lower).Valid() {
		return false
	}
	return wire.HasSecretPrefix(string(value)) || len(value) >= 16 && !bytes.ContainsAny(value, " \t\r\n") &&
		bytes.ContainsAny(value, digits) && bytes.ContainsAny(value, letters+"ABCDEFGHIJKLMNOPQRSTUVWXYZ")
}

func anyOf(s string, parts []string, has func(s, part string) bool) bool {
	return slices.ContainsFunc(parts, func(part string) bool { return has(s, part) })
}
