package typed_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/typed"
)

func Example() {
	artifacts, _, err := typed.Import("ci", []byte(`
openapi: 3.1.0
servers: [{url: "https://ci.example"}]
paths:
  /failures:
    get:
      operationId: failures
      responses: {200: {content: {application/json: {schema: {type: integer}}}}}
`), typed.ImportOptions{Operations: []string{"failures"}})
	if err != nil {
		log.Panic(err)
	}
	check := artifacts.Contract.Checks[0]
	fmt.Println(check.CheckID, string(check.ResultSchema), check.AllowedComparators[:3])
	// Output: failures {"type":"integer"} [equals not_equals greater_than]
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// api is a document with one operation, "op". The words in capitals are replaced.
const api = `{"openapi":"3.1.0","servers":[{"url":"https://{host}/v1/","variables":{"host":{"default":"api.example"}}}],
"components":{"schemas":{"Loop":{"type":"object","properties":{"next":{"$ref":"#/components/schemas/Loop"}}},"N":{"type":"integer"}},
 "securitySchemes":{"oauth":{"type":"oauth2"},"token":{"type":"oauth2"},"digest":{"type":"http","scheme":"digest"},
  "cookie":{"type":"apiKey","in":"cookie","name":"sid"},"bearer":{"type":"http","scheme":"Bearer"},"basic":{"type":"http","scheme":"basic"},
  "key":{"type":"apiKey","in":"query","name":"k"},"header":{"type":"apiKey","in":"header","name":"X-Key"}}},
"paths":{"/broken":{"$ref":"#/nowhere"},"/items/{id}":{"parameters":[{"name":"id","in":"path","schema":{"type":"string"}}],
 "get":{"operationId":"op",MORE"responses":{"200":{"content":{"application/json":{"schema":SCHEMA}}}}}}}}`

// A source is a document with the options to import it by.
type source struct {
	text []byte
	typed.ImportOptions
}

func (s source) load() (typed.Artifacts, typed.ImportReport, error) {
	return typed.Import("p", s.text, s.ImportOptions)
}

func document(edits ...string) source {
	text := strings.NewReplacer("MORE", "", "SCHEMA", "{}").Replace(strings.NewReplacer(edits...).Replace(api))
	return source{[]byte(text), typed.ImportOptions{Operations: []string{"op"}}}
}

func TestFindings(t *testing.T) {
	parameter := func(text string) []string { return []string{"MORE", `"parameters":[` + text + `],`} }
	for want, edits := range map[string][]string{
		"openapi.version.unsupported /openapi":    {"3.1.0", "3.10.0"},
		"method.unsafe /paths/~1items~1{id}/post": {`"get"`, `"post"`},
		"ref.unresolved":                          parameter(`{"$ref":"other.json"}`),
		"ref.cycle":                               parameter(`{"$ref":"#/paths/~1items~1{id}/get/parameters/0"}`),
		"ref.network":                             parameter(`{"name":"q","in":"query","schema":{"$ref":"https://api.example/s.json"}}`),
		"parameter.location":                      parameter(`{"name":"c","in":"formData"}`),
		"parameter.schema /paths/~1items~1{id}/get/parameters/0/schema": parameter(`{"name":"q","in":"query","schema":{"type":"int"}}`),
		"parameter.style":             parameter(`{"name":"q","in":"query","style":"matrix","schema":{"type":"array"}}`),
		"parameter.name_collision":    parameter(`{"name":"id","in":"query"},{"name":"query.id","in":"query"}`),
		"parameter.reserved_header":   parameter(`{"name":"HOST","in":"header","required":true}`),
		"request.media_type":          {"MORE", `"requestBody":{"required":true,"content":{"text/plain":{}}},`},
		"response.media_type":         {"application/json", "text/csv"},
		"response.no_success":         {`"200"`, `"302"`},
		"security.scheme_unsupported": {"MORE", `"security":[{"digest":[]}],`},
		"security.binding_missing":    {"MORE", `"security":[{"oauth":[]}],`},
		"operation.invalid":           {"{host}", "{region}"},
	} {
		opts := document(edits...)
		opts.JSONOnly = true
		code, _, _ := strings.Cut(want, " ")
		if _, _, err := opts.load(); !errors.Is(err, scenario.ErrInvalid) || !strings.HasPrefix(err.Error(), code+": /openapi/") {
			t.Errorf("strict, %s: %v", code, err)
		}
		opts.Audit = true
		a, c, err := opts.load()
		if err != nil || len(c.Findings) != 1 || !strings.HasPrefix(c.Findings[0].Code+" "+c.Findings[0].Pointer, want) || len(a.Contract.Checks) > 0 {
			t.Errorf("audit, %s: %+v, %v", code, c, err)
		}
	}
}

func TestSchemas(t *testing.T) {
	const sibling = `{"$ref":"#/components/schemas/N","minimum":1}`
	files := fstest.MapFS{
		"specs/parts/a.yaml": {Data: []byte("A: {type: array, items: {$ref: '#/B'}}\nB: {$ref: '../api.json#/components/schemas/N'}")},
	}
	for _, c := range []struct{ version, schema, want string }{
		{"3.0.3", `{"type":"integer","nullable":true,"minimum":1,"exclusiveMinimum":true}`, `{"exclusiveMinimum":1,"type":["integer","null"]}`},
		{"3.1.1", `{"type":"integer","nullable":true}`, `{"type":"integer"}`},
		{"3.0.3", sibling, `{"type":"integer"}`},
		{"3.1.0", sibling, `{"allOf":[{"type":"integer"}],"minimum":1,"type":"integer"}`},
		{"3.1.0", `{"type":"string","pattern":"(?=a)","example":{"$ref":"x"}}`, `{"type":"string"}`},
		{"3.1.0", `{"const":1}`, `{"allOf":[{"const":1}],"x-decision-gate":{"dynamic_type":true}}`},
		{"3.1.0", `{"$ref":"parts/a.yaml#/A"}`, `{"items":{"type":"integer"},"type":"array"}`},
	} {
		opts := document("3.1.0", c.version, "SCHEMA", c.schema)
		opts.Files, opts.Path = files, "specs/api.json"
		a, _, err := opts.load()
		if err != nil || string(a.Contract.Checks[0].ResultSchema) != c.want || a.Profile.Fields().Operations[0].Target != "https://api.example/v1/items/{id}" {
			t.Errorf("%s %s: %v %s", c.version, c.schema, err, must(json.Marshal(a)))
		}
	}
}

func TestSourceDigestCoversFiles(t *testing.T) {
	digest := func(text string) scenario.Digest {
		opts := document("SCHEMA", `{"$ref":"s.yaml"}`)
		opts.Files, opts.Path = fstest.MapFS{"s.yaml": {Data: []byte(text)}}, "api.json"
		a, _, err := opts.load()
		return must(a, err).Profile.SourceDigest()
	}
	inline, _, err := document("SCHEMA", `{"type":"string"}`).load()
	if digest("type: string") != must(inline, err).Profile.SourceDigest() || digest("type: string") == digest("type: integer") {
		t.Error("the digest is not that of the document with its files inlined")
	}
}

func TestBadImports(t *testing.T) {
	for want, edit := range map[string]func(*source){
		"at least one operation": func(o *source) { o.Operations = nil },
		`the nearest is "op"`:    func(o *source) { o.Operations = []string{"other"} },
		"has 2 operations":       func(o *source) { *o = document(`"get"`, `"head":{"operationId":"op"},"get"`) },
		"max_attempts":           func(o *source) { o.MaxAttempts = 11 },
		"no credentials":         func(o *source) { *o = document("https://", "https://user:hunter2@") },
		"only in its path":       func(o *source) { *o = document("{host}", "{id}") },
		"secret://NAME": func(o *source) {
			o.Credentials = map[string]typed.Credential{"key": {Locator: "hunter2"}}
		},
		"larger than 16 MiB": func(o *source) { o.text = make([]byte, 16<<20+1) },
	} {
		opts := document()
		edit(&opts)
		if _, _, err := opts.load(); !errors.Is(err, scenario.ErrInvalid) || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

func FuzzParseProfile(f *testing.F) {
	a, _, err := document().load()
	f.Add(must(json.Marshal(must(a, err).Profile)))
	f.Fuzz(func(t *testing.T, data []byte) {
		profile, err := typed.ParseProfile(data)
		if err != nil {
			return
		}
		text := must(json.Marshal(profile))
		if again := must(json.Marshal(must(typed.ParseProfile(text)))); string(again) != string(text) {
			t.Errorf("%s became %s", text, again)
		}
	})
}

func FuzzImport(f *testing.F) {
	f.Add(document("SCHEMA", `{"$ref":"#/components/schemas/N"}`, "MORE", `"security":[{},{"key":[]}],`).text)
	f.Fuzz(func(t *testing.T, data []byte) {
		opts := source{data, typed.ImportOptions{Operations: []string{"op"}, Audit: true}}
		first, _, err := opts.load()
		if second, _, _ := opts.load(); err == nil && string(must(json.Marshal(first))) != string(must(json.Marshal(second))) {
			t.Error("two imports differ")
		}
	})
}
