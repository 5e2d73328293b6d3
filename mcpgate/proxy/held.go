package proxy

import (
	"bytes"
	"encoding/json"
	"fmt"

	"github.com/toolgate/toolgate/mcpgate/internal/govern"
)

// A watch is what a route does with a call's response before the client has it.
type watch struct {
	// seen, if not nil, is shown the response.
	seen func(*message)
	// holds keeps it from the client until the call has ended in the Guard.
	holds bool
	// checks says also that the policy has rules on the result, which nothing may pass.
	checks bool
}

// heldOutcome is a response as the rules on results take it.
func heldOutcome(response *message) (json.RawMessage, error) {
	if _, err := response.outcome(); err != nil {
		return response.failure, govern.ErrToolFailed
	}
	if reportsError(response.result) {
		return response.result, govern.ErrToolFailed
	}
	return response.result, nil
}

// checkedResponse returns what the client gets in place of a held response.
func checkedResponse(held *message, reply govern.Reply) []byte {
	_, failure := held.outcome()
	switch {
	case reply.Own != nil:
		return resultResponse(held.id, reply.Own)
	case reply.Checked == nil:
		return errUnchecked.response(held.id).raw
	case failure == nil && bytes.Equal(reply.Checked, held.result):
		return held.raw
	case failure == nil:
		return resultResponse(held.id, reply.Checked)
	case held.result == nil && bytes.Equal(reply.Checked, held.failure):
		return held.raw
	}
	return fmt.Appendf(nil, `{"jsonrpc":"2.0","id":%s,"error":%s}`+"\n", held.id, reply.Checked)
}

var errUnchecked = &fault{codeInternal, "the MCP server's answer was withheld, since the policy's rules on results could not be applied to it"}

// mayEndCall reports whether a message could be the response to a tool call.
func mayEndCall(m *message) bool {
	if !m.isResponse() {
		return false
	}
	_, failure := m.outcome()
	return failure != nil || bytes.Contains(m.result, []byte(`"content"`)) || bytes.Contains(m.result, []byte(`"structuredContent"`))
}

// abandon notes a held call that ended with no response, so that one which comes
// late is dropped. Its id stays in use until then. The caller has the lock.
func (t *callTable) abandon(c *openCall) {
	if !c.checks {
		return
	}
	if t.abandoned == nil {
		t.abandoned = map[string][]byte{}
	}
	t.abandoned[c.key] = bytes.Clone(c.id)
	t.abandonedInOrder = append(t.abandonedInOrder, c.key)
	if len(t.abandonedInOrder) > maxOpenCalls {
		delete(t.abandoned, t.abandonedInOrder[0])
		t.abandonedInOrder = t.abandonedInOrder[1:]
	}
}

// takeLate reports whether a response is for an abandoned call.
func (t *callTable) takeLate(id []byte) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	key := idKey(id)
	if t.abandoned[key] == nil && len(id) >= roundedDigits {
		for otherKey, otherID := range t.abandoned {
			if sameID(otherID, id) {
				key = otherKey
			}
		}
	}
	late := t.abandoned[key] != nil
	delete(t.abandoned, key)
	return late
}
