package govern

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
)

const (
	// formName is the key of the gate's question among a result's inputRequests.
	formName = "toolgate_approval"
	// maxFormBytes is the longest question that a form holds. A form shows all that
	// it approves, so a longer one goes to the Guard's approver.
	maxFormBytes = 128 << 10
)

var errFormUnreadable = errors.New("the client's answer to the form is not accept, decline or cancel")

// formOf returns the params of elicitation/create, or nil if the question is too
// long. It has a field because some clients accept a form with none on their user's
// behalf, and that defaults to false because the SDK fills in defaults at both ends.
func formOf(q toolgate.Question) json.RawMessage {
	const schema = `{"type":"object","properties":{"approve":{"type":"boolean","title":"Allow this call once","default":false}}}`
	message := "Approval needed: " + Describe(q)
	if len(message) > maxFormBytes {
		return nil
	}
	return fmt.Appendf(nil, `{"message":%s,"requestedSchema":%s}`, Quote(message), schema)
}

// readReply approves the call only if the result of the form plainly does, and
// names a person only for what a person did.
func readReply(result json.RawMessage, q toolgate.Question) (toolgate.Answer, error) {
	var reply struct {
		Action  string `json:"action"`
		Content struct {
			Approve json.RawMessage `json:"approve"`
		} `json:"content"`
	}
	if err := canon.Unmarshal(result, &reply); err != nil {
		return toolgate.Answer{}, errFormUnreadable
	}
	by := "user:" + q.Identity
	switch {
	case reply.Action == "cancel":
		return toolgate.Answer{State: toolgate.ApprovalCancelled, Note: "the form was dismissed with no answer"}, nil
	case reply.Action == "decline":
		return toolgate.Answer{State: toolgate.ApprovalDenied, By: by}, nil
	case reply.Action != "accept":
		return toolgate.Answer{}, errFormUnreadable
	case string(reply.Content.Approve) != "true":
		return toolgate.Answer{State: toolgate.ApprovalDenied, By: by, Note: "the form came back without its box ticked"}, nil
	}
	return toolgate.Answer{State: toolgate.ApprovalGranted, By: by}, nil
}

func inputRequired(form json.RawMessage, state string) json.RawMessage {
	return fmt.Appendf(nil, `{"resultType":"input_required","inputRequests":{%q:{"method":"elicitation/create","params":%s}},"requestState":%q}`, formName, form, state)
}
