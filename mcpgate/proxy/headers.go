package proxy

import (
	"bytes"
	"encoding/json"
	"net/http"
	"strconv"
	"strings"

	"github.com/toolgate/toolgate/internal/jsonptr"
	"github.com/toolgate/toolgate/mcpgate/internal/govern"
)

// From revision 2026-07-28, a request repeats parts of its body in headers, for
// whatever routes it on the way.
const (
	headerRevision = "Mcp-Protocol-Version"
	headerMethod   = "Mcp-Method"
	headerName     = "Mcp-Name"
	headerParam    = "Mcp-Param-"
)

// maxParamDepth is how deep in a schema the arguments for headers are looked for.
const maxParamDepth = 16

// revisionOf returns the revision that a message's body names, or "".
func revisionOf(m *message) string {
	switch {
	case m.call != nil:
		return m.call.revision
	case !bytes.Contains(m.params, []byte("_meta")):
		return ""
	}
	return text(member(member(m.params, "_meta"), metaRevision))
}

// subjectOf returns what Mcp-Name stands for in a message, if it has such a thing.
func subjectOf(m *message) (subject string, ok bool) {
	switch m.method {
	case methodCall, "prompts/get":
		if m.call != nil {
			return m.call.name, true
		}
		return text(member(m.params, "name")), true
	case "resources/read":
		return text(member(m.params, "uri")), true
	case "tasks/get", "tasks/update", "tasks/cancel":
		return text(member(m.params, "taskId")), true
	}
	return "", false
}

// agree refuses headers that could route a message as something other than it is.
func agree(h http.Header, m *message) *fault {
	for _, method := range h.Values(headerMethod) {
		if method != m.method {
			return headerMismatch(headerMethod)
		}
	}
	for _, name := range h.Values(headerName) {
		subject, ok := subjectOf(m)
		if ok && name != subject && name != encodedHeader(subject) {
			return headerMismatch(headerName)
		}
	}
	if !revisionsAgree(h.Values(headerRevision), m) {
		return headerMismatch(headerRevision)
	}
	return nil
}

// revisionsAgree keeps the proxy from answering by one revision's rules while the
// server goes by another's. Whether the header may be left out is for the server to say.
func revisionsAgree(inHeaders []string, m *message) bool {
	if len(inHeaders) != 1 {
		return len(inHeaders) == 0
	}
	inHeader := inHeaders[0]
	inBody := revisionOf(m)
	if inBody != "" {
		return inHeader == inBody
	}
	mustNameIt := m.isRequest() && m.method != methodInitialize && govern.HasRounds(inHeader)
	return !mustNameIt
}

func headerMismatch(name string) *fault {
	return &fault{codeHeaderMismatch, name + " differs from the body"}
}

// mirror sets the headers that repeat a message's body, but for a tool's arguments.
func mirror(h http.Header, m *message) {
	if m.method != "" {
		h.Set(headerMethod, m.method)
	}
	if subject, ok := subjectOf(m); ok {
		h.Set(headerName, headerValue(subject))
	}
}

// mirrorArguments sets a header for each argument whose schema asks for one.
func mirrorArguments(h http.Header, schema, arguments []byte, depth int) {
	properties := member(schema, "properties")
	if depth > maxParamDepth || !bytes.HasPrefix(properties, []byte("{")) {
		return
	}
	jsonptr.Members(properties, func(key, property []byte) {
		if !bytes.Contains(property, []byte(headerAnnotation)) {
			return
		}
		argument := member(arguments, string(key))
		name := text(member(property, headerAnnotation))
		value, ok := primitiveText(argument)
		if name != "" && ok {
			h.Set(headerParam+name, headerValue(value))
		}
		mirrorArguments(h, property, argument, depth+1)
	})
}

const headerAnnotation = "x-mcp-header"

func primitiveText(value json.RawMessage) (string, bool) {
	if s, ok := jsonptr.Text(value); ok {
		return string(s), true
	}
	if number, err := strconv.ParseFloat(string(value), 64); err == nil {
		return strconv.FormatFloat(number, 'f', -1, 64), true
	}
	literal := string(value)
	return literal, literal == "true" || literal == "false"
}

// headerValue encodes text only if a header cannot hold it as it is.
func headerValue(text string) string {
	unprintable := strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' })
	if unprintable || strings.TrimSpace(text) != text || strings.HasPrefix(text, "=?base64?") {
		return encodedHeader(text)
	}
	return text
}
