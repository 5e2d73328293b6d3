package toolrun

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"os"
	"slices"
	"strings"
	"unicode"
)

// ErrNoSecret is the error of a [SecretSource] that lacks a secret or its key. Any
// other error ends the search.
var ErrNoSecret = errors.New("no such secret")

// A SecretRef names one value of a secret.
type SecretRef struct {
	// Namespace is the call's, unless the reference names another.
	Namespace string
	// Name is the secret's.
	Name string
	// Key is "value" unless the reference names another.
	Key string
	// Text is the reference as it was written.
	Text string
}

func parseSecretRef(text, namespace string) SecretRef {
	name, key, _ := strings.Cut(text, ":")
	if before, after, qualified := strings.Cut(name, "/"); qualified {
		namespace, name = cmp.Or(strings.TrimSpace(before), namespace), after
	}
	return SecretRef{namespace, strings.TrimSpace(name), cmp.Or(strings.TrimSpace(key), "value"), text}
}

// A SecretSource holds secrets. It is asked at every attempt, so a rotated secret
// needs no restart. It must be safe for concurrent use.
type SecretSource interface {
	// Secret returns a value in the clear, or [ErrNoSecret].
	Secret(ctx context.Context, ref SecretRef) (string, error)
}

// SecretFunc makes a function a SecretSource.
type SecretFunc func(ctx context.Context, ref SecretRef) (string, error)

// Secret calls f.
func (f SecretFunc) Secret(ctx context.Context, ref SecretRef) (string, error) { return f(ctx, ref) }

// A Secret is a set of values under one name, as a manifest has it. It prints as its name.
type Secret struct {
	// Name is unique in its namespace.
	Name string
	// Namespace is "default" unless given.
	Namespace string
	// Data holds values in base64, by key.
	Data map[string]string `json:"-"`
	// StringData holds values in the clear, and comes before Data.
	StringData map[string]string `json:"-"`
}

// String names the secret, and shows no value.
func (s Secret) String() string { return cmp.Or(s.Namespace, DefaultNamespace) + "/" + s.Name }

// GoString is String, for the %#v verb.
func (s Secret) GoString() string { return s.String() }

// Secrets is a fixed list that is a [SecretSource].
type Secrets []Secret

// Secret returns the value that ref names.
func (list Secrets) Secret(_ context.Context, ref SecretRef) (string, error) {
	for _, s := range list {
		if s.Name != ref.Name || cmp.Or(s.Namespace, DefaultNamespace) != ref.Namespace {
			continue
		}
		if value, ok := s.StringData[ref.Key]; ok {
			return value, nil
		}
		if encoded, ok := s.Data[ref.Key]; ok {
			return decodeSecret(encoded)
		}
	}
	return "", ErrNoSecret
}

func decodeSecret(encoded string) (string, error) {
	value, err := base64.StdEncoding.DecodeString(strings.TrimSpace(encoded))
	if err != nil {
		return "", errors.New("the value is not base64")
	}
	return string(value), nil
}

// EnvSecrets reads the secrets of some namespaces from environment variables,
// which those namespaces then share. A variable's name is the prefix and then the
// reference in upper case, with _ for all but letters and digits. An empty prefix
// stands for ORLOJ_SECRET_, and no namespace for "default".
func EnvSecrets(prefix string, namespaces ...string) SecretSource {
	if namespaces = slices.Clone(namespaces); len(namespaces) == 0 {
		namespaces = []string{DefaultNamespace}
	}
	return SecretFunc(func(_ context.Context, ref SecretRef) (string, error) {
		name := []byte(strings.ToUpper(ref.Text))
		for i, c := range name {
			if (c < 'A' || c > 'Z') && (c < '0' || c > '9') {
				name[i] = '_'
			}
		}
		if value, ok := os.LookupEnv(cmp.Or(prefix, "ORLOJ_SECRET_") + string(name)); ok && slices.Contains(namespaces, ref.Namespace) {
			return value, nil
		}
		return "", ErrNoSecret
	})
}

// resolve finds a secret for a call, and notes it for redaction.
func (r *Runtime) resolve(ctx context.Context, call *Call, text string) (string, *Error) {
	value, err := r.lookUp(ctx, call.Request.Namespace, parseSecretRef(text, call.Request.Namespace))
	switch value = strings.TrimSpace(value); {
	case err != nil:
	case value == "":
		err = errors.New("the value is empty")
	case strings.ContainsFunc(value, unicode.IsControl):
		err = errors.New("the value holds a control character, which no header can")
	default:
		call.secrets.add(value)
		return value, nil
	}
	return "", Errorf(CodeSecretResolutionFailed, "cannot resolve %q: %s", text, call.Quote([]byte(err.Error()))).With("secret_ref", text)
}

func (r *Runtime) lookUp(ctx context.Context, caller string, ref SecretRef) (_ string, err error) {
	defer func() {
		if recover() != nil {
			err = errors.New("its source panicked")
		}
	}()
	// A foreign secret fails as a missing one does, so that its existence stays hidden.
	if ref.Name == "" || ref.Namespace != caller && (r.opts.ShareSecret == nil || !r.opts.ShareSecret(caller, ref)) {
		return "", ErrNoSecret
	}
	for _, source := range r.opts.Secrets {
		if value, err := source.Secret(ctx, ref); !errors.Is(err, ErrNoSecret) {
			return value, err
		}
	}
	return "", ErrNoSecret
}
