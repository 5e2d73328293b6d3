package conformance

import (
	"fmt"
	"slices"
	"strings"
)

// A Rule is one kind of demand that the contracts make of a producer.
type Rule string

// The rules.
const (
	// RuleJSON demands one JSON object that all programs read alike.
	RuleJSON Rule = "json"
	// RuleSchema demands the right schema_id, and a schema_version of major version 1.
	RuleSchema Rule = "schema"
	// RuleRequired demands that a required member be there, and not be blank.
	RuleRequired Rule = "required"
	// RuleValue demands a member's type, form or one of its allowed values.
	RuleValue Rule = "value"
	// RuleOrder demands that a list be sorted and have no repeats.
	RuleOrder Rule = "order"
	// RuleCanonical demands that JSON which is hashed as stored be in RFC 8785 form.
	RuleCanonical Rule = "canonical"
	// RuleDigest demands that a digest be that of what it covers.
	RuleDigest Rule = "digest"
	// RuleSignature demands a well-formed signature that covers the whole document,
	// and by one of the keys if any are given.
	RuleSignature Rule = "signature"
	// RuleBinding demands that two statements of one fact agree.
	RuleBinding Rule = "binding"
	// RuleDelegation demands a chain with no gap, which ends at the requester.
	RuleDelegation Rule = "delegation"
	// RuleEntries demands a zip archive with each required entry, none twice and none undeclared.
	RuleEntries Rule = "entries"
	// RuleContext demands a context_set_digest where evidence is required.
	RuleContext Rule = "context"
	// RuleChain demands a session with no gap in its events, checkpoints or links.
	RuleChain Rule = "chain"
	// RuleStable demands the same bytes for the same input.
	RuleStable Rule = "stable"
	// RuleReadable demands that toolgate's own reader accept what broke no other
	// rule. It knows more values, and is stricter than the contracts in places.
	RuleReadable Rule = "readable"
)

// A Fault is one breach of a rule.
type Fault struct {
	// Rule is the rule that was broken.
	Rule Rule
	// Place names the entry or line, if there are several, and then the member as a
	// JSON Pointer. It is empty for a fault of the whole.
	Place string
	// Detail says what is wrong, in words that may change.
	Detail string
}

// String returns the place, the detail and the rule.
func (f Fault) String() string {
	head, rest, more := strings.Cut(f.Detail, "\n")
	if f.Place != "" {
		head = f.Place + ": " + head
	}
	if head += " [" + string(f.Rule) + "]"; more {
		head += "\n" + rest
	}
	return head
}

// A FaultError is the error of every check.
type FaultError struct {
	// Faults are in the order in which they were found. There are 1 to 100.
	Faults []Fault

	subject string
	more    bool
}

// Error lists the faults, one to a line.
func (e *FaultError) Error() string {
	lines := []string{"conformance: the " + e.subject + " does not conform:"}
	for _, f := range e.Faults {
		lines = append(lines, strings.ReplaceAll(f.String(), "\n", "\n\t"))
	}
	if e.more {
		lines = append(lines, "and more")
	}
	return strings.Join(lines, "\n\t")
}

const mostFaults = 100

// findings collects the faults of one check.
type findings struct {
	faults []Fault
	more   bool
}

func (f *findings) add(rule Rule, place, format string, args ...any) {
	fault := Fault{rule, place, fmt.Sprintf(format, args...)}
	switch {
	case slices.Contains(f.faults, fault):
	case len(f.faults) == mostFaults:
		f.more = true
	default:
		f.faults = append(f.faults, fault)
	}
}

// readable asks toolgate's reader, unless it would only repeat a known fault.
func (f *findings) readable(place string, read func() error) {
	if len(f.faults) > 0 {
		return
	}
	if err := read(); err != nil {
		f.add(RuleReadable, place, "toolgate refuses it: %v", err)
	}
}

func (f *findings) err(subject string) error {
	if len(f.faults) == 0 {
		return nil
	}
	return &FaultError{Faults: f.faults, subject: subject, more: f.more}
}
