package govern

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"unicode"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/internal/jsonptr"
	"github.com/toolgate/toolgate/internal/tidy"
)

const (
	// formName is the key of the gate's question among a result's inputRequests.
	formName = "toolgate_approval"
	// maxShown is how much of one argument a form shows.
	maxShown = 2000
)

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

// Describe shows a question to a person, one argument a line, so that a long one
// cannot push another out of sight. With limit above 0, each is cut there.
func Describe(q toolgate.Question, limit int) string {
	var b strings.Builder
	fmt.Fprintf(&b, "%s wants to call %s", Printable(q.Identity), Printable(q.Tool))
	if q.Server != "" {
		fmt.Fprintf(&b, " on the server %s", Printable(q.Server))
	}
	fmt.Fprintf(&b, " (%s)", Printable(tidy.Join(q.Reasons, ", ")))
	for _, message := range q.Messages {
		fmt.Fprintf(&b, "\n%s", Printable(message))
	}
	jsonptr.Members(q.Args, func(key, value []byte) {
		var compact bytes.Buffer
		_ = json.Compact(&compact, value) // the Guard has checked it
		shown := compact.String()
		if more := len(shown) - limit; limit > 0 && more > 0 {
			shown = fmt.Sprintf("%s… (%d more bytes are not shown)", strings.ToValidUTF8(shown[:limit], ""), more)
		}
		fmt.Fprintf(&b, "\n  %s: %s", Printable(string(key)), Printable(shown))
	})
	return b.String()
}

// form returns the params of elicitation/create. It has a field because some
// clients accept a form with none on their user's behalf, and that defaults to
// false because the SDK fills in defaults at both ends.
func form(q toolgate.Question) json.RawMessage {
	const schema = `{"type":"object","properties":{"approve":{"type":"boolean","title":"Allow this call once","default":false}}}`
	return fmt.Appendf(nil, `{"message":%s,"requestedSchema":%s}`, Quote("Approval needed: "+Describe(q, maxShown)), schema)
}

// readReply denies the call unless the result of the form plainly approves it.
func readReply(result json.RawMessage, q toolgate.Question) toolgate.Answer {
	var reply struct {
		Action  string `json:"action"`
		Content struct {
			Approve json.RawMessage `json:"approve"`
		} `json:"content"`
	}
	by := "user:" + q.Identity
	switch err := canon.Unmarshal(result, &reply); {
	case err != nil || reply.Action != "accept":
		return toolgate.Answer{State: toolgate.ApprovalDenied, By: by}
	case string(reply.Content.Approve) != "true":
		return toolgate.Answer{State: toolgate.ApprovalDenied, By: by, Note: "the form came back without its box ticked"}
	}
	return toolgate.Answer{State: toolgate.ApprovalGranted, By: by}
}

func inputRequired(form json.RawMessage, state string) json.RawMessage {
	return fmt.Appendf(nil, `{"resultType":"input_required","inputRequests":{%q:{"method":"elicitation/create","params":%s}},"requestState":%q}`, formName, form, state)
}

// refusal is a tool result. It has no structuredContent, which would have to
// fit the tool's output schema.
func refusal(err error, rounds bool) json.RawMessage {
	return errorResult(advise(err), rounds)
}

// withholding is the tool result that stands for one that is withheld.
func withholding(withheld *toolgate.Withheld, rounds bool) json.RawMessage {
	return errorResult(toolgate.Advise(withheld).Text, rounds)
}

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
	}
	return toolgate.Advise(denied).Text
}
