package broker

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/tidy"
)

// Env vouches for a secret in an environment variable, whose name is the prefix
// and the request's reference, or else its tool, in upper case. Variables of that
// name with the endings _SOURCE, _ACCESS_TYPE, _ISSUER, _SUBJECT, _OWNER, _SCOPE,
// _TARGET_BINDING, _RUN_BINDING, _JOB_BINDING, _ISSUED_AT, _EXPIRES_AT and
// _TTL_SECONDS describe it.
type Env struct {
	// Prefix is GAIT_BROKER_TOKEN_ unless given.
	Prefix string
}

// Name returns "env".
func (Env) Name() string { return "env" }

// Issue returns a receipt that names the variable and a short hash of its value.
func (e Env) Issue(_ context.Context, req Request) (Receipt, error) {
	name := cmp.Or(tidy.Trim(e.Prefix), "GAIT_BROKER_TOKEN_") + variableName(cmp.Or(req.Reference, req.ToolName))
	get := func(ending string) string { return tidy.Trim(os.Getenv(name + ending)) }
	secret := get("")
	if secret == "" {
		return Receipt{}, fmt.Errorf("broker: the variable %s is not set", name)
	}
	r := Receipt{
		CredentialRef: "env:" + name + ":" + string(canon.Sum([]byte(secret))[:16]),
		Source:        intent.CredentialSource(get("_SOURCE")),
		AccessType:    cmp.Or(intent.AccessType(get("_ACCESS_TYPE")), intent.AccessUnknown),
		Issuer:        cmp.Or(get("_ISSUER"), "env"),
		Subject:       cmp.Or(get("_SUBJECT"), req.Identity),
		Owner:         cmp.Or(get("_OWNER"), req.Identity),
		Scope:         tidy.CSV(get("_SCOPE")),
		TargetBinding: get("_TARGET_BINDING"), RunBinding: get("_RUN_BINDING"), JobBinding: get("_JOB_BINDING"),
	}
	for ending, at := range map[string]*time.Time{"_ISSUED_AT": &r.IssuedAt, "_EXPIRES_AT": &r.ExpiresAt} {
		if text := get(ending); text != "" && at.UnmarshalText([]byte(text)) != nil {
			return Receipt{}, fmt.Errorf("broker: %s%s is not an RFC 3339 time", name, ending)
		}
	}
	var err error
	if r.TTLSeconds, err = strconv.ParseInt(cmp.Or(get("_TTL_SECONDS"), "0"), 10, 64); err != nil {
		return Receipt{}, fmt.Errorf("broker: %s_TTL_SECONDS is not a whole number", name)
	}
	return req.Bound(r), nil
}

func variableName(reference string) string {
	upper := strings.NewReplacer(".", "_", "-", "_").Replace(strings.ToUpper(reference))
	words := strings.FieldsFunc(upper, func(r rune) bool { return r != '_' && (r < 'A' || r > 'Z') && (r < '0' || r > '9') })
	return cmp.Or(strings.Trim(strings.Join(words, "_"), "_"), "DEFAULT")
}
