package typed

import (
	"encoding/json"
	"slices"
	"strconv"
	"strings"

	"github.com/toolgate/toolgate/scenario/internal/document"
	"github.com/toolgate/toolgate/scenario/internal/shape"
)

// A success is what a document says of an operation's good replies.
type success struct {
	statuses []int
	types    []string
	schema   node // of the lowest status
}

func (r *reader) success(responses node) (s success) {
	neverSucceeds := false
	for status, response := range responses.members() { // sorted, so 2XX comes last
		codes := successCodes(status)
		if codes == nil {
			neverSucceeds = neverSucceeds || strings.HasPrefix(status, "3") || strings.HasPrefix(status, "1")
			continue
		}
		types, schema := r.media(response)
		if s.statuses == nil {
			s.schema = schema
		}
		s.statuses = append(s.statuses, codes...)
		s.types = append(s.types, types...)
	}
	if s.statuses == nil {
		fallback := responses.get("default")
		if neverSucceeds && fallback.value == nil {
			r.find("response.no_success", responses, "the operation only redirects or changes protocol, and neither is followed")
		}
		s.statuses = successCodes("2XX")
		s.types, _ = r.media(fallback) // its schema is often that of an error
	}
	slices.Sort(s.statuses)
	slices.Sort(s.types)
	s.statuses = slices.Compact(s.statuses)
	s.types = slices.Compact(s.types)
	return s
}

func successCodes(status string) (codes []int) {
	for code := 200; code < 300; code++ {
		if status == strconv.Itoa(code) || strings.EqualFold(status, "2XX") {
			codes = append(codes, code)
		}
	}
	return codes
}

// media returns the types of a response that are read, and its JSON schema.
func (r *reader) media(response node) (types []string, schema node) {
	response, broken := r.target(response)
	if broken != nil {
		r.warn("the reply is read as any JSON: %s", broken.cause)
		return []string{jsonType}, node{}
	}
	content := response.get("content")
	var others []string
	for name, media := range content.members() {
		if !r.spend(len(name)) {
			break
		}
		kind := mediaType(name)
		if !r.opts.AllMedia && (kind == "*/*" || kind == "application/*") {
			kind = jsonType // generators write a range where the code names no type
		}
		if isJSON(kind) {
			types = append(types, kind)
			if schema.value == nil {
				schema = media.get("schema")
			}
		} else if kind != "" {
			others = append(others, kind)
		}
	}
	if r.opts.JSONOnly && types == nil && others != nil {
		r.find("response.media_type", content, "the response is not JSON, and media_support_mode is json_only")
	}
	if r.opts.AllMedia || types == nil {
		types = append(types, others...)
	}
	return types, schema
}

// resultSchema returns the schema of a reply, or an open one: an operation can be
// called whatever is wrong with the description of its answer.
func (r *reader) resultSchema(reply node) json.RawMessage {
	if reply.value == nil {
		return json.RawMessage(shape.Dynamic)
	}
	schema, bad := r.schema(reply, notInReplies)
	if bad != nil {
		r.warn("the reply's schema is open: %s", bad.cause)
		return json.RawMessage(shape.Dynamic)
	}
	if _, err := shape.Classify(schema); err != nil {
		schema = map[string]any{"allOf": []any{schema}, shape.Extension: map[string]any{"dynamic_type": true}}
	}
	data, _ := document.MarshalTree(schema) // made of decoded JSON
	return data
}
