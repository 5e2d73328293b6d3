package proxy

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/toolgate/toolgate/internal/exact"
	"github.com/toolgate/toolgate/internal/jsonptr"
	"github.com/toolgate/toolgate/internal/rfc8785"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/mcpgate/internal/govern"
)

const (
	methodCall       = "tools/call"
	methodList       = "tools/list"
	methodElicit     = "elicitation/create"
	methodInitialize = "initialize"
	methodCancelled  = "notifications/cancelled"
	methodListStale  = "notifications/tools/list_changed"

	metaRevision     = "io.modelcontextprotocol/protocolVersion"
	metaCapabilities = "io.modelcontextprotocol/clientCapabilities"
	metaClient       = "io.modelcontextprotocol/clientInfo"
)

// The error codes of JSON-RPC, and MCP's for headers that contradict the body.
const (
	codeParse          = -32700
	codeInvalidRequest = -32600
	codeNoMethod       = -32601
	codeInvalidParams  = -32602
	codeInternal       = -32603
	codeHeaderMismatch = -32020
)

// A fault is a JSON-RPC error.
type fault struct {
	code int
	text string
}

func (f *fault) Error() string { return f.text }

// A message is one JSON-RPC message. Its fields are slices of raw.
type message struct {
	raw                         []byte
	method                      string
	id, params, result, failure []byte
	call                        *toolCall // set for a client's tools/call
}

// A toolCall is the params of tools/call.
type toolCall struct {
	govern.Params
	name, revision     string
	meta, capabilities []byte
	isTask             bool   // its result is to be fetched later
	malformed          *fault // what is wrong with the arguments
}

func (m *message) isRequest() bool  { return m.method != "" && m.id != nil }
func (m *message) isResponse() bool { return m.method == "" }

// outcome returns a response's result or its error.
func (m *message) outcome() (json.RawMessage, error) {
	if m.failure == nil || string(m.failure) == "null" { // some peers write both, one as null
		return m.result, nil
	}
	code, _ := strconv.Atoi(string(member(m.failure, "code")))
	return nil, &fault{code, fmt.Sprintf("JSON-RPC error %d: %.500s", code, govern.Printable(text(member(m.failure, "message"))))}
}

// A reading is how closely a message is read.
type reading bool

const (
	// strict refuses repeated keys and broken text at any depth.
	strict reading = true
	// lenient is for what a server sends, whose content the proxy does not govern.
	lenient reading = false
)

// decoderDepth is how deep the JSON library reads. The Guard holds a call's
// arguments to its own, lower limit.
const decoderDepth = 10_000

type decoder struct {
	in bytes.Buffer
	jsontext.Decoder
}

var decoders = sync.Pool{New: func() any { return new(decoder) }}

// fields finds the named members of an object. It refuses one that is repeated or
// spelled in another letter case, since the peer might read that one instead.
func (r reading) fields(doc []byte, names []string, into ...*[]byte) *fault {
	d := decoders.Get().(*decoder)
	defer decoders.Put(d)
	d.in = *bytes.NewBuffer(doc)
	d.Reset(&d.in, jsontext.AllowDuplicateNames(r == lenient), jsontext.AllowInvalidUTF8(r == lenient))
	if open, err := d.ReadToken(); err != nil {
		return syntaxFault(err)
	} else if open.Kind() != '{' {
		return &fault{codeInvalidRequest, "want one JSON object; batches are not accepted"}
	}
	next := func() ([]byte, error) {
		value, err := d.ReadValue()
		end := int(d.InputOffset())
		return doc[end-len(value) : end : end], err
	}
	for d.PeekKind() != '}' {
		quoted, err := next()
		if err != nil {
			return syntaxFault(err)
		}
		value, err := next()
		if err != nil {
			return syntaxFault(err)
		}
		key, _ := jsonptr.Text(quoted)
		i := slices.IndexFunc(names, func(name string) bool { return bytes.EqualFold(key, []byte(name)) })
		if i >= 0 && (names[i] != string(key) || *into[i] != nil) {
			return &fault{codeInvalidRequest, fmt.Sprintf("ambiguous JSON: %q is repeated, or spelled in another letter case", names[i])}
		} else if i >= 0 {
			*into[i] = value
		}
	}
	if _, err := d.ReadToken(); err != nil {
		return syntaxFault(err)
	}
	if len(bytes.TrimLeft(doc[d.InputOffset():], " \t\r\n")) > 0 {
		return &fault{codeParse, "data follows the message"}
	}
	return nil
}

func syntaxFault(err error) *fault {
	if errors.Is(err, jsontext.ErrDuplicateName) {
		return &fault{codeInvalidRequest, rfc8785.Syntax(err).Error()}
	}
	if e, ok := errors.AsType[*jsontext.SyntacticError](err); ok && strings.Count(string(e.JSONPointer), "/") >= decoderDepth {
		return &fault{codeInvalidRequest, rfc8785.TooDeep(decoderDepth).Error()}
	}
	return &fault{codeParse, rfc8785.Syntax(err).Error()}
}

// parse reads the envelope of a message.
func (r reading) parse(raw []byte) (*message, *fault) {
	m := &message{raw: raw}
	var version, method []byte
	if f := r.fields(raw, []string{"jsonrpc", "id", "method", "params", "result", "error"}, &version, &m.id, &method, &m.params, &m.result, &m.failure); f != nil {
		return nil, f
	}
	if m.method = methodCall; string(method) != `"`+methodCall+`"` {
		m.method = text(method)
	}
	switch answers := m.result != nil || m.failure != nil; {
	case string(version) != `"2.0"` && text(version) != "2.0":
		return nil, &fault{codeInvalidRequest, `jsonrpc must be "2.0"`}
	case answers == (method != nil), method != nil && m.method == "":
		return nil, &fault{codeInvalidRequest, "a message has either a method's name or a result or an error"}
	case r == strict && m.isRequest() && !isPlainID(m.id):
		return nil, &fault{codeInvalidRequest, "id must be a string or an integer"}
	}
	return m, nil
}

// parseClient reads a client's message, and a tool call's params.
func parseClient(raw []byte) (*message, *fault) {
	m, f := strict.parse(raw)
	switch {
	case f != nil:
		return parseMalformedCall(raw, f)
	case m.method == methodCall && m.id == nil:
		return nil, &fault{codeInvalidRequest, "tools/call needs an id"}
	case m.method == methodCall:
		var err error
		if m.call, err = parseCall(m.params); err != nil {
			return nil, &fault{codeInvalidParams, "params: " + err.Error()}
		}
	case strings.EqualFold(tidy.Trim(m.method), methodCall), govern.Printable(m.method) != m.method:
		return nil, &fault{codeInvalidRequest, "a lax server could take this method for another"}
	}
	return m, nil
}

// parseMalformedCall reads a message that failed a strict reading with f, if it is
// a call with nothing wrong outside its arguments. The Guard must record that one.
func parseMalformedCall(raw []byte, f *fault) (*message, *fault) {
	m, lenientFault := lenient.parse(raw)
	if lenientFault != nil || m.method != methodCall || m.id == nil {
		return nil, f
	}
	call, err := parseCall(m.params)
	if err != nil || call.Args == nil {
		return nil, f
	}
	start := offsetIn(raw, call.Args)
	rest := slices.Concat(raw[:start], []byte("null"), raw[start+len(call.Args):])
	if _, restFault := strict.parse(rest); restFault != nil {
		return nil, f
	}
	call.malformed = f
	m.call = call
	return m, nil
}

// offsetIn returns where part, which is a slice of whole, starts.
func offsetIn(whole, part []byte) int {
	start := 0
	for &whole[start] != &part[0] {
		start++
	}
	return start
}

// parseCall reads the params of tools/call.
func parseCall(params []byte) (*toolCall, error) {
	if !bytes.HasPrefix(params, []byte("{")) {
		return nil, errors.New("want an object")
	}
	c := new(toolCall)
	var name, args, state, responses, task, revision []byte
	if f := lenient.fields(params, []string{"name", "arguments", "_meta", "requestState", "inputResponses", "task"}, &name, &args, &c.meta, &state, &responses, &task); f != nil {
		return nil, f
	}
	if bytes.HasPrefix(c.meta, []byte("{")) {
		if f := lenient.fields(c.meta, []string{metaRevision, metaCapabilities}, &revision, &c.capabilities); f != nil {
			return nil, f
		}
	}
	c.name, c.revision, c.Params = text(name), text(revision), govern.Params{Args: args, State: text(state), Responses: responses}
	c.isTask = task != nil && string(task) != "null"
	if err := govern.CheckArguments(args); err != nil {
		c.malformed = &fault{codeInvalidParams, "params: " + err.Error()}
	}
	return c, govern.CheckName(c.name)
}

// withParams returns the call with other params, and all else as it was.
func (m *message) withParams(p govern.Params) []byte {
	var state []byte
	if p.State != "" {
		state = govern.Quote(p.State)
	}
	params := with(with(with(m.params, "arguments", p.Args), "requestState", state), "inputResponses", p.Responses)
	return append(oneLine(with(m.raw, "params", params)), '\n')
}

// with returns an object with a member replaced, added or, for nil, left out.
func with(object []byte, name string, value []byte) []byte {
	var members [][]byte
	jsonptr.Members(object, func(key, old []byte) {
		if string(key) != name {
			members = append(members, slices.Concat(govern.Quote(string(key)), []byte(":"), old))
		}
	})
	if value != nil {
		members = append(members, slices.Concat(govern.Quote(name), []byte(":"), value))
	}
	return slices.Concat([]byte("{"), bytes.Join(members, []byte(",")), []byte("}"))
}

// oneLine removes line ends, which JSON has only as white space.
func oneLine(doc []byte) []byte {
	return slices.DeleteFunc(bytes.Clone(doc), func(b byte) bool { return b == '\n' || b == '\r' })
}

// member returns a member of an object, or nil.
func member(object []byte, name string) (value []byte) {
	if lenient.fields(object, []string{name}, &value) != nil {
		return nil
	}
	return value
}

// text returns a JSON string's text, and "" for anything else.
func text(value []byte) string {
	s, _ := jsonptr.Text(value)
	return string(s)
}

// idKey is equal for two spellings of one id, and "" for what is no id.
func idKey(id []byte) string {
	if s, ok := jsonptr.Text(id); ok {
		return `"` + string(s)
	}
	if string(id) == "-0" {
		return "0"
	}
	if !bytes.ContainsAny(id, ".eE") {
		if _, ok := exact.ParseNumber(string(id)); ok {
			return string(id) // digit for digit
		}
	} else if n, err := strconv.ParseFloat(string(id), 64); err == nil {
		return strconv.FormatFloat(n, 'f', -1, 64)
	}
	return ""
}

// isPlainID refuses a fraction, which the SDK cuts off: its answer would be taken
// for that of another request.
func isPlainID(id []byte) bool {
	key := idKey(id)
	return key != "" && (key[0] == '"' || !strings.Contains(key, "."))
}

// showsForms takes a client that names no mode for one that predates URL mode.
func showsForms(capabilities []byte) bool {
	modes := member(capabilities, "elicitation")
	return bytes.HasPrefix(modes, []byte("{")) && (member(modes, "form") != nil || member(modes, "url") == nil)
}

// asksForInput reports whether a result asks the client to repeat the call.
func asksForInput(result []byte) (state string, ok bool) {
	var kind, quoted []byte
	f := lenient.fields(result, []string{"resultType", "requestState"}, &kind, &quoted)
	return text(quoted), f == nil && text(kind) == "input_required"
}

// reportsError reports whether a tool's result has isError.
func reportsError(result []byte) bool {
	return bytes.Contains(result, []byte(`"isError"`)) && string(member(result, "isError")) == "true"
}

func request(id []byte, method string, params []byte) []byte {
	return fmt.Appendf(nil, `{"jsonrpc":"2.0","id":%s,"method":%q,"params":%s}`+"\n", id, method, oneLine(params))
}

func cancellation(id []byte) []byte {
	return fmt.Appendf(nil, `{"jsonrpc":"2.0","method":%q,"params":{"requestId":%s}}`+"\n", methodCancelled, id)
}

func resultResponse(id, result []byte) []byte {
	return fmt.Appendf(nil, `{"jsonrpc":"2.0","id":%s,"result":%s}`+"\n", id, result)
}

// response returns the error response to a request; id may be nil.
func (f *fault) response(id []byte) *message {
	failure := fmt.Appendf(nil, `{"code":%d,"message":%s}`, f.code, govern.Quote("toolgate: "+f.text))
	return &message{id: id, failure: failure, raw: fmt.Appendf(nil, `{"jsonrpc":"2.0","id":%s,"error":%s}`+"\n", cmp.Or(string(id), "null"), failure)}
}

func tooLarge(limit int) *fault {
	return &fault{codeInvalidRequest, fmt.Sprintf("the message is larger than the limit of %d bytes", limit)}
}
