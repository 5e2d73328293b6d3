package service

import (
	"bytes"
	"encoding/json"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v5"
	"go.yaml.in/yaml/v4"
)

// A document is openapi.yaml, as far as the tests read it.
type document struct {
	Security []map[string][]string
	Paths    map[string]map[string]operation

	mux      *http.ServeMux // finds a request's operation
	mu       sync.Mutex
	compiler *jsonschema.Compiler
}

type operation struct {
	Security    *[]map[string][]string
	Parameters  []parameter
	RequestBody *content
	Responses   map[string]content
}

type parameter struct {
	Ref  string `json:"$ref"`
	Name string
}

func (p parameter) name() string {
	return p.Name + strings.TrimPrefix(p.Ref, "#/components/parameters/")
}

type content struct {
	Ref     string `json:"$ref"`
	Content map[string]struct{}
}

var theDocument = sync.OnceValues(func() (*document, error) {
	var tree map[string]any
	if err := yaml.Unmarshal([]byte(openAPI), &tree); err != nil {
		return nil, err
	}
	closeAnswers(tree)
	text, err := json.Marshal(tree)
	if err != nil {
		return nil, err
	}
	doc := &document{mux: http.NewServeMux(), compiler: jsonschema.NewCompiler()}
	if err := json.Unmarshal(text, doc); err != nil {
		return nil, err
	}
	for path, operations := range doc.Paths {
		for method := range operations {
			doc.mux.Handle(strings.ToUpper(method)+" "+path, http.NotFoundHandler())
		}
	}
	doc.compiler.AssertFormat = true
	return doc, doc.compiler.AddResource("openapi.json", bytes.NewReader(text))
})

// closeAnswers makes a member that the document does not list a fault in an answer.
func closeAnswers(node any) {
	switch node := node.(type) {
	case []any:
		for _, item := range node {
			closeAnswers(item)
		}
	case map[string]any:
		if node["type"] == "object" && node["properties"] != nil {
			node["additionalProperties"] = false
		}
		for name, member := range node {
			if name != "requestBody" && name != "Evaluation" {
				closeAnswers(member)
			}
		}
	}
}

func (d *document) validate(place, text string) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	schema, err := d.compiler.Compile("openapi.json" + place + "/content/application~1json/schema")
	if err != nil {
		return err
	}
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	var value any
	if err := decoder.Decode(&value); err != nil {
		return err
	}
	return schema.Validate(value)
}

// holdAgainstDocument checks an answer, and a request that succeeded, if the document has their route.
func holdAgainstDocument(t *testing.T, method, target, body string, got response) {
	t.Helper()
	doc, err := theDocument()
	check(t, err)
	address, err := url.Parse(target)
	check(t, err)
	_, pattern := doc.mux.Handler(&http.Request{Method: method, URL: address})
	_, path, isListed := strings.Cut(pattern, " ")
	if !isListed {
		return
	}
	method = strings.ToLower(method)
	op := doc.Paths[path][method]
	place := "#/paths/" + url.PathEscape(strings.ReplaceAll(path, "/", "~1")) + "/" + method

	status := strconv.Itoa(got.status)
	if _, isListed := op.Responses[status]; !isListed && got.status >= 400 {
		status = "default"
	}
	described := op.Responses[status]
	answerPlace := place + "/responses/" + status
	kind, _, _ := strings.Cut(got.header.Get("Content-Type"), ";")
	if described.Ref != "" {
		answerPlace = described.Ref
	} else if _, isListed := described.Content[kind]; !isListed {
		t.Fatalf("%s: the document has no answer %d of the type %s", pattern, got.status, kind)
	}
	if kind == jsonType {
		if err := doc.validate(answerPlace, got.text); err != nil {
			t.Errorf("%s: the answer %s does not fit the document: %v", pattern, got.text, err)
		}
	}
	if got.status != http.StatusOK {
		return
	}

	for name := range address.Query() {
		if !slices.ContainsFunc(op.Parameters, func(p parameter) bool { return p.name() == name }) {
			t.Errorf("%s took the parameter %s, which the document lacks", pattern, name)
		}
	}
	hasFailedItem := path == evaluationsPath && strings.Contains(got.text, `"error":`)
	if op.RequestBody != nil && json.Valid([]byte(body)) && !hasFailedItem {
		if err := doc.validate(place+"/requestBody", body); err != nil {
			t.Errorf("%s took %s, which does not fit the document: %v", pattern, body, err)
		}
	}
}

func TestTheDocumentListsTheRoutesAndWhomTheyAreFor(t *testing.T) {
	doc, err := theDocument()
	check(t, err)
	described := map[string]audience{}
	for path, operations := range doc.Paths {
		for method, op := range operations {
			security := doc.Security
			if op.Security != nil {
				security = *op.Security
			}
			who := forAnyone
			for _, scheme := range security {
				name := slices.Collect(maps.Keys(scheme))[0]
				who = map[string]audience{"agent": forAgents, "operator": forPeople}[name]
			}
			described[strings.ToUpper(method)+" "+path] = who
		}
	}
	served := map[string]audience{}
	for _, route := range new(Service).routes() {
		served[route.method+" "+route.path] = route.audience
	}
	if !maps.Equal(described, served) {
		t.Errorf("the document has\n%v\nand the service\n%v", described, served)
	}
}

func TestAnAnswerThatDepartsFromTheDocumentIsNoticed(t *testing.T) {
	doc, err := theDocument()
	check(t, err)
	const place = "#/paths/~1healthz/get/responses/200"
	check(t, doc.validate(place, `{"ok":true}`))
	for _, answer := range []string{`{}`, `{"ok":1}`, `{"ok":true,"more":1}`} {
		if doc.validate(place, answer) == nil {
			t.Errorf("%s passed", answer)
		}
	}
}

func TestTheDocumentIsServed(t *testing.T) {
	f := newFixture(t, setup{})
	send(t, f.url, "", "GET /v1/openapi.yaml", "").is(200, "openapi: 3.1.0", "/v1/calls/{id}/end")
}
