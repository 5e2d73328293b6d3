package toolrun

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/toolrun/internal/version"
)

// ContractVersion is the version of the requests and responses.
const ContractVersion = version.Current

// DefaultNamespace is the namespace of whatever names none.
const DefaultNamespace = "default"

const defaultOperation = "invoke"

// A Request asks for one call of a tool. Only the tool's name and its input may
// come from a model: the rest is the host's word.
type Request struct {
	// Version is v1 or v1.N. Blank means v1.
	Version string `json:"tool_contract_version,omitempty"`
	// RequestID names this delivery. It is required, and need not be unique.
	RequestID string `json:"request_id"`
	// TaskID names the task. It is the run_id of the intent that the Guard judges.
	TaskID string `json:"task_id,omitempty"`
	// Namespace is where the tool and its secrets are found; "default" unless given.
	Namespace string `json:"namespace,omitempty"`
	// Agent is who calls. It is the identity that the Guard judges.
	Agent string `json:"agent,omitempty"`
	// Tool names the tool.
	Tool ToolRef `json:"tool"`
	// Input reaches the tool as a JSON object, if InputRaw is blank.
	Input map[string]string `json:"input,omitempty"`
	// InputRaw is the tool's input, as any text.
	InputRaw string `json:"input_raw,omitempty"`
	// Runtime overrides the definition's way of running.
	Runtime RuntimeOverride `json:"runtime"`
	// Auth overrides the definition's authentication.
	Auth AuthOverride `json:"auth"`
	// Trace is echoed in the response and the records.
	Trace Trace `json:"trace"`
	// Attempt counts the caller's own tries, from 1.
	Attempt int `json:"attempt,omitzero"`
	// IdempotencyKey makes deliveries that share it one call of the tool.
	IdempotencyKey string `json:"idempotency_key,omitempty"`
}

// A ToolRef names a tool, and may add to what its definition declares.
type ToolRef struct {
	// Name is required. Its letter case does not matter.
	Name string `json:"name"`
	// Operation is "invoke" unless given.
	Operation string `json:"operation,omitempty"`
	// Capabilities are added to the definition's.
	Capabilities []string `json:"capabilities,omitempty"`
	// Risk is low, medium, high or critical. It counts if it is above the definition's.
	Risk intent.RiskClass `json:"risk_level,omitempty"`
}

// A RuntimeOverride holds the settings that replace a definition's for one call.
type RuntimeOverride struct {
	// Mode names a backend or an isolation mode. It cannot weaken isolation.
	Mode string `json:"mode,omitempty"`
	// TimeoutMS bounds each attempt, in milliseconds.
	TimeoutMS int64 `json:"timeout_ms,omitzero"`
	// MaxAttempts is the number of tries in all.
	MaxAttempts int `json:"max_attempts,omitzero"`
	// Backoff is the first wait between tries, such as "1s". Any other word is ignored.
	Backoff string `json:"backoff,omitempty"`
	// MaxBackoffMS bounds that wait, in milliseconds.
	MaxBackoffMS int64 `json:"max_backoff_ms,omitzero"`
	// Jitter is true for full jitter and false for none.
	Jitter *bool `json:"jitter,omitzero"`
}

// An AuthOverride holds the authentication that replaces a definition's for one call.
type AuthOverride struct {
	// Profile says how the secret is presented.
	Profile Profile `json:"profile,omitempty"`
	// SecretRef names a secret as [namespace/]name[:key]. It is never a value.
	SecretRef string `json:"secret_ref,omitempty"`
	// Scopes are the OAuth2 scopes to ask for.
	Scopes []string `json:"scopes,omitempty"`
}

// A Trace holds the caller's ids for distributed tracing.
type Trace struct {
	// TraceID is opaque.
	TraceID string `json:"trace_id,omitempty"`
	// SpanID is opaque.
	SpanID string `json:"span_id,omitempty"`
}

// ParseRequest reads a request from strict JSON, and ignores unknown members. Its
// error is a *[canon.Error]. The values are checked by [Runtime.Execute].
func ParseRequest(data []byte) (Request, error) {
	var r Request
	if err := canon.Unmarshal(data, &r); err != nil {
		return Request{}, err
	}
	return r, nil
}

// normalize trims and fills in defaults. It writes to none of the caller's lists.
func (r *Request) normalize() {
	for _, s := range []*string{
		&r.RequestID, &r.TaskID, &r.Namespace, &r.Agent, &r.Tool.Name, &r.InputRaw,
		&r.Auth.SecretRef, &r.Trace.TraceID, &r.Trace.SpanID, &r.IdempotencyKey,
	} {
		*s = strings.TrimSpace(*s)
	}
	r.Namespace, r.Attempt = cmp.Or(r.Namespace, DefaultNamespace), max(r.Attempt, 1)
	r.Tool.Operation, r.Tool.Risk = cmp.Or(tidy.Lower(r.Tool.Operation), defaultOperation), tidy.Lower(r.Tool.Risk)
	r.Runtime.Mode, r.Runtime.Backoff = tidy.Lower(r.Runtime.Mode), tidy.Lower(r.Runtime.Backoff)
	r.Tool.Capabilities, r.Auth.Scopes = labels(r.Tool.Capabilities), labels(r.Auth.Scopes)
}

func (r *Request) check() *Error {
	switch {
	case !version.Supported(r.Version):
		return badField("tool_contract_version", "is not supported").With("expected", ContractVersion)
	case r.RequestID == "":
		return badField("request_id", "is required")
	case r.Tool.Name == "":
		return badField("tool.name", "is required")
	case r.Tool.Risk != "" && riskRank(r.Tool.Risk) < 0:
		return badField("tool.risk_level", "must be low, medium, high or critical")
	case r.Runtime.TimeoutMS < 0:
		return badField("runtime.timeout_ms", "is negative")
	case r.Runtime.MaxAttempts < 0:
		return badField("runtime.max_attempts", "is negative")
	case r.Runtime.MaxBackoffMS < 0:
		return badField("runtime.max_backoff_ms", "is negative")
	case strings.ContainsFunc(r.IdempotencyKey, unicode.IsControl):
		return badField("idempotency_key", "holds a control character")
	}
	return nil
}

// input returns what the tool is to get.
func (r *Request) input(limit int64) (string, *Error) {
	if r.InputRaw != "" || len(r.Input) == 0 {
		if int64(len(r.InputRaw)) > limit {
			return "", tooLong("input_raw", limit)
		}
		return r.InputRaw, nil
	}
	var size int64
	for key, value := range r.Input {
		if size += int64(len(key) + len(value)); size > limit {
			return "", tooLong("input", limit)
		}
	}
	text, err := canon.Marshal(r.Input)
	if errors.Is(err, canon.ErrLimit) {
		return "", tooLong("input", canon.DefaultMaxBytes)
	} else if err != nil {
		return "", badField("input", "is not valid UTF-8")
	}
	return string(text), nil
}

func tooLong(field string, limit int64) *Error {
	return badField(field, fmt.Sprintf("is over the limit of %d bytes", limit)).With("limit", "input")
}

func badField(field, why string) *Error {
	return Errorf(CodeInvalidInput, "%s %s", field, why).With("field", field)
}

// labels returns the items trimmed and in lower case, in order, without blanks and repeats.
func labels[S ~string](items []S) (out []S) {
	seen := make(map[S]bool, len(items))
	for _, item := range items {
		if item = tidy.Lower(item); item != "" && !seen[item] {
			out, seen[item] = append(out, item), true
		}
	}
	return slices.Clip(out)
}

func riskLevels() []intent.RiskClass {
	return []intent.RiskClass{intent.RiskLow, intent.RiskMedium, intent.RiskHigh, intent.RiskCritical}
}

// riskRank orders the risk levels, and is negative for any other class.
func riskRank(risk intent.RiskClass) int { return slices.Index(riskLevels(), risk) }
