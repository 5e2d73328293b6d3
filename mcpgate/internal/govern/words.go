package govern

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"unicode"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/internal/jsonptr"
	"github.com/toolgate/toolgate/internal/tidy"
)

// longArgument is the size from which an argument is shown after the others.
const longArgument = 2000

// Quote returns text as a JSON string.
func Quote(text string) []byte {
	quoted, _ := json.Marshal(text) // a string always encodes
	return quoted
}

// Printable escapes what could hide or reorder text on a person's screen.
func Printable(text string) string {
	hides := func(r rune) bool { return !unicode.IsGraphic(r) }
	if !strings.ContainsFunc(text, hides) {
		return text
	}
	var b strings.Builder
	for _, r := range text {
		if hides(r) {
			fmt.Fprintf(&b, `\u%04x`, r)
		} else {
			b.WriteRune(r)
		}
	}
	return b.String()
}

// Describe shows a question to a person, whole, one argument a line. Long ones
// come last, so that they push no other out of sight.
func Describe(q toolgate.Question) string {
	var b strings.Builder
	fmt.Fprintf(&b, "%s wants to call %s", Printable(q.Identity), Printable(q.Tool))
	if q.Server != "" {
		fmt.Fprintf(&b, " on the server %s", Printable(q.Server))
	}
	fmt.Fprintf(&b, " (%s)", Printable(tidy.Join(q.Reasons, ", ")))
	for _, message := range q.Messages {
		fmt.Fprintf(&b, "\n%s", Printable(message))
	}
	var long strings.Builder
	jsonptr.Members(q.Args, func(key, value []byte) {
		var compact bytes.Buffer
		_ = json.Compact(&compact, value) // the Guard has checked it
		line := fmt.Sprintf("\n  %s: %s", Printable(string(key)), Printable(compact.String()))
		if len(line) > longArgument {
			long.WriteString(line)
		} else {
			b.WriteString(line)
		}
	})
	return b.String() + long.String()
}

// withholding is the tool result that stands for one that is withheld.
func withholding(withheld *toolgate.Withheld, rounds bool) json.RawMessage {
	return errorResult(toolgate.Advise(withheld).Text, rounds)
}

// errorResult has no structuredContent, which would have to fit the tool's output schema.
func errorResult(text string, rounds bool) json.RawMessage {
	result := fmt.Appendf(nil, `{"content":[{"type":"text","text":%s}],"isError":true`, Quote(text))
	if rounds {
		result = append(result, `,"resultType":"complete"`...)
	}
	return append(result, '}')
}

// advise tells a model what happened, and what it can do next.
func advise(err error) string {
	denied, refused := errors.AsType[*toolgate.Denied](err)
	switch {
	case !refused:
		return "The call could not be checked, so nothing ran.\n" + err.Error()
	case errors.Is(denied.Fault, errNobody):
		return "The call needs a person's approval, but nobody can be asked from here, so nothing ran. Tell the user.\n" + err.Error()
	case errors.Is(denied.Fault, errTooLongToAsk):
		return "The call needs a person's approval, but is too long for a form to show, so nothing ran. Make it in smaller parts, or tell the user.\n" + err.Error()
	case denied.Approval.State == toolgate.ApprovalCancelled:
		return "The request for approval was dismissed with no answer, so nothing ran. Ask the user whether to make the call again.\n" + err.Error()
	}
	return toolgate.Advise(denied).Text
}
