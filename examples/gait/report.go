package main

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/durable"
	"github.com/toolgate/toolgate/sign"
)

type exitCode int

const (
	exitOK           exitCode = 0
	exitInternal     exitCode = 1
	exitVerification exitCode = 2
	exitBlocked      exitCode = 3
	exitApproval     exitCode = 4
	exitRegress      exitCode = 5
	exitInvalid      exitCode = 6
	exitDependency   exitCode = 7
	exitUnsafe       exitCode = 8
)

// names returns the error_code and the error_category of an exit code.
func (c exitCode) names() (code, category string) {
	switch c {
	case exitVerification:
		return "verification_failed", "verification_failed"
	case exitBlocked:
		return "policy_blocked", "policy_blocked"
	case exitApproval:
		return "approval_required", "approval_required"
	case exitRegress:
		return "regress_failed", "internal_failure"
	case exitInvalid:
		return "invalid_input", "invalid_input"
	case exitDependency:
		return "dependency_missing", "dependency_missing"
	case exitUnsafe:
		return "unsafe_operation", "internal_failure"
	default:
		return "internal_failure", "internal_failure"
	}
}

// A report is what a command found.
type report struct {
	fields any    // a struct whose members join the JSON answer
	text   string // the answer without --json
	exit   exitCode
	notOK  bool // a negative finding; a verdict is not one
}

// A failure is an error with an exit code other than the one its kind implies,
// or with advice.
type failure struct {
	exit      exitCode
	err       error
	code      string // the error_code, if not the exit code's own
	hint      string
	migration *migration
}

func (f *failure) Error() string { return f.err.Error() }
func (f *failure) Unwrap() error { return f.err }

// A migration tells how to leave a draft spelling behind.
type migration struct {
	Kind               string `json:"kind"`
	DeprecatedCommand  string `json:"deprecated_command,omitempty"`
	ReplacementCommand string `json:"replacement_command,omitempty"`
	DeprecatedFlag     string `json:"deprecated_flag,omitempty"`
	ReplacementFlag    string `json:"replacement_flag,omitempty"`

	DeprecatedFields  []string        `json:"deprecated_fields,omitempty"`
	FieldReplacements []gate.DraftKey `json:"field_replacements,omitempty"`
}

// classify goes by an error's type, since a message may be reworded.
func classify(err error) failure {
	if f, ok := errors.AsType[*failure](err); ok {
		return *f
	}
	if draft, ok := errors.AsType[*gate.DraftError](err); ok {
		m := &migration{Kind: "policy_fields", FieldReplacements: draft.Keys}
		for _, key := range draft.Keys {
			m.DeprecatedFields = append(m.DeprecatedFields, key.Field)
		}
		return failure{exit: exitInvalid, hint: `"gait policy init high" writes a policy in the present form`, migration: m}
	}
	if _, ok := errors.AsType[*durable.WriteError](err); ok {
		return failure{exit: exitInternal, hint: "check the folder's permissions and free space"}
	}
	if errors.Is(err, sign.ErrVerification) {
		return failure{exit: exitVerification, hint: "the file is damaged, altered or signed by another key; do not trust it"}
	}
	return failure{exit: exitInvalid}
}

type header struct {
	OK            bool   `json:"ok"`
	CorrelationID string `json:"correlation_id"`
}

type errorFields struct {
	Error     string     `json:"error"`
	Code      string     `json:"error_code"`
	Category  string     `json:"error_category"`
	Retryable bool       `json:"retryable"`
	Hint      string     `json:"hint"`
	Migration *migration `json:"migration,omitzero"`
}

// print writes the answer, errors included, to standard output.
func (inv *invocation) print(cmd *command, rep report, err error) exitCode {
	if cmd != nil && cmd.hook {
		return inv.printHook(rep, err)
	}
	parts := []any{header{OK: err == nil && !rep.notOK, CorrelationID: inv.correlationID}, rep.fields}
	label, hint := "gait", `run "gait help" for the commands`
	if cmd != nil {
		parts, label, hint = append(parts, cmd.always), cmd.name, fmt.Sprintf(`run "gait %s --help" for its usage`, cmd.name)
	}
	if rep.text != "" && !strings.HasSuffix(rep.text, "\n") {
		rep.text += "\n"
	}
	if err != nil {
		f := classify(err)
		code, category := f.exit.names()
		hint = cmp.Or(f.hint, hint)
		parts = append(parts, errorFields{err.Error(), cmp.Or(f.code, code), category, false, hint, f.migration})
		rep.exit, rep.text = f.exit, fmt.Sprintf("%s%s error: %v\nhint: %s\n", rep.text, label, err, hint)
	}
	out := bufio.NewWriterSize(inv.stdout, 64<<10)
	if !inv.json {
		_, _ = out.WriteString(rep.text) // Flush reports it
	} else if err := mergeObjects(out, parts); err != nil {
		fmt.Fprintln(inv.stderr, label+" error:", err)
		return cmp.Or(rep.exit, exitInternal)
	}
	if out.Flush() != nil {
		return cmp.Or(rep.exit, exitInternal)
	}
	return rep.exit
}

// mergeObjects writes the members of several structs as one line of JSON. It
// streams, since the answer about a long run is larger than the run.
func mergeObjects(to io.Writer, parts []any) error {
	lead := "{"
	for _, part := range parts {
		if part == nil {
			continue
		}
		m := &members{to: to, lead: lead}
		// File names and a child's output need not be UTF-8, and must still be shown.
		if err := json.MarshalWrite(m, part, json.Deterministic(true), jsontext.AllowInvalidUTF8(true)); err != nil {
			return err
		}
		if m.lead == "" {
			lead = ","
		}
	}
	_, err := io.WriteString(to, "}\n")
	return err
}

// A members passes on a JSON object without its braces, and nothing of any other value.
type members struct {
	to    io.Writer
	lead  string // goes before the first member, and is then cleared
	first byte
	last  []byte // held back, as it may be the closing brace
}

func (m *members) Write(p []byte) (n int, err error) {
	if n = len(p); m.first == 0 && n > 0 {
		m.first, p = p[0], p[1:]
	}
	if m.first != '{' || len(p) == 0 {
		return n, nil
	}
	if end := len(p) - 1; end > 0 || m.last != nil {
		_, err = fmt.Fprintf(m.to, "%s%s%s", m.lead, m.last, p[:end])
		m.lead = ""
	}
	m.last = append(m.last[:0], p[len(p)-1])
	return n, err
}
