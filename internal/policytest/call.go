package policytest

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/exact"
	"github.com/toolgate/toolgate/internal/jsonptr"
	"github.com/toolgate/toolgate/internal/spelling"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/internal/wire"
	"github.com/toolgate/toolgate/internal/yamldoc"
)

// rawJSON is one valid JSON value as it was written, with no space around it.
type rawJSON = jsontext.Value

// A Call is one item of a test file: a call, how its tool ends, and what is expected.
type Call struct {
	Line int

	Tool        string
	Args, Facts rawJSON
	// Identity is the Guard's own if it is empty. Session and Server are then none.
	Identity, Session, Server string
	// At, unless it is zero, sets the clock from this call on.
	At      time.Time
	Approve bool

	// Result is what the tool returns, unless Error is set.
	Result rawJSON
	Error  string

	// An expectation that is empty is not checked.
	Want    gate.Verdict
	Reasons []gate.Reason
	Says    string
	Returns rawJSON

	Note string
}

var keys = []string{
	"tool", "args", "facts", "identity", "session", "server", "at", "approve",
	"result", "error", "want", "reasons", "says", "returns", "note",
}

// parseCall reads an item. An error about one of its keys is made with [yamldoc.At].
func parseCall(object rawJSON) (Call, error) {
	if exact.KindOf(object) != exact.Object {
		return Call{}, fmt.Errorf(`want a call, such as {"tool": "refund", "want": "block"}, not %.40s`, object)
	}
	call := Call{Session: "test"}
	var err error
	jsonptr.Members(object, func(key, value []byte) {
		if err == nil {
			err = yamldoc.At(string(key), call.set(string(key), value))
		}
	})
	switch {
	case err != nil:
		return Call{}, err
	case tidy.Trim(call.Tool) == "":
		return Call{}, errors.New("the call names no tool")
	case call.Result != nil && call.Error != "":
		return Call{}, errors.New("a tool ends with a result or with an error, not with both")
	}
	return call, nil
}

// set reads one key. Null is a value for a result, and stands for an absent key elsewhere.
func (c *Call) set(key string, value rawJSON) (err error) {
	switch key {
	case "tool":
		c.Tool, err = textOf(value)
	case "args":
		c.Args, err = objectOf(value)
	case "facts":
		c.Facts, err = objectOf(value)
	case "identity":
		c.Identity, err = wordsOf(value)
	case "session":
		if !isNull(value) {
			c.Session, err = textOf(value)
		}
	case "server":
		c.Server, err = textOf(value)
	case "at":
		c.At, err = timeOf(value)
	case "approve":
		c.Approve, err = boolOf(value)
	case "result":
		c.Result = value
	case "error":
		c.Error, err = wordsOf(value)
	case "want":
		c.Want, err = verdictOf(value)
	case "reasons":
		c.Reasons, err = reasonsOf(value)
	case "says":
		c.Says, err = wordsOf(value)
	case "returns":
		c.Returns = value
	case "note":
		c.Note = noteOf(value)
	default:
		err = fmt.Errorf("unknown key; did you mean %q?", spelling.Nearest(key, keys))
	}
	return err
}

func isNull(value rawJSON) bool { return value.Kind() == 'n' }

// textOf also takes a number, which is what YAML makes of "session: 7".
func textOf(value rawJSON) (text string, err error) {
	switch value.Kind() {
	case 'n':
		return "", nil
	case '0':
		return string(value), nil
	case '"':
		err = json.Unmarshal(value, &text)
		return text, err
	}
	return "", fmt.Errorf("want text, not %.40s", value)
}

// wordsOf is textOf for a key that would do nothing if it were blank.
func wordsOf(value rawJSON) (string, error) {
	text, err := textOf(value)
	if err == nil && !isNull(value) && tidy.Trim(text) == "" {
		return "", errors.New("the text is empty; give one, or leave the key out")
	}
	return text, err
}

func noteOf(value rawJSON) string {
	text, err := textOf(value)
	if err != nil {
		return string(value)
	}
	return text
}

func objectOf(value rawJSON) (rawJSON, error) {
	if isNull(value) {
		return nil, nil
	}
	if value.Kind() != '{' {
		return nil, fmt.Errorf("want an object of keys and values, not %.40s", value)
	}
	return value, nil
}

func boolOf(value rawJSON) (bool, error) {
	switch value.Kind() {
	case 't':
		return true, nil
	case 'f', 'n':
		return false, nil
	}
	return false, fmt.Errorf("want true or false, with no quotes, not %.40s", value)
}

func timeOf(value rawJSON) (time.Time, error) {
	text, err := wordsOf(value)
	if text == "" {
		return time.Time{}, err
	}
	// RFC 3339 lets a space stand for the T, and strftime's %z has no colon.
	spelled := strings.Replace(strings.ToUpper(tidy.Trim(text)), " ", "T", 1)
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05Z0700"} {
		at, err := time.Parse(layout, spelled)
		if err == nil && !at.IsZero() {
			return at, nil
		}
	}
	return time.Time{}, fmt.Errorf("want a time with its zone, such as 2026-03-01T12:00:00Z, not %.40q", text)
}

func verdictOf(value rawJSON) (gate.Verdict, error) {
	text, err := wordsOf(value)
	if text == "" {
		return "", err
	}
	verdict := gate.Verdict(tidy.Lower(text))
	return verdict, wire.OneOf(verdict, verdict.Values()...)
}

func reasonsOf(value rawJSON) ([]gate.Reason, error) {
	var reasons []gate.Reason
	if json.Unmarshal(value, &reasons) != nil {
		return nil, fmt.Errorf("want a list of reason codes, such as [requirement_not_met], not %.40s", value)
	}
	return reasons, nil
}
