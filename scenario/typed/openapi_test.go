package typed_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/scenario/typed"
)

// These are forms that common generators write.
func TestDocumentsAsGenerated(t *testing.T) {
	const (
		number = `{"$ref":"#/components/schemas/N"}`
		user   = `{"type":"object","required":["id","name","password"],"properties":{"id":{"readOnly":true},"password":{"writeOnly":true}}}`
	)
	for name, c := range map[string]struct {
		edits                   []string
		params, result, refused string
	}{
		"nullable allOf":       {edits: []string{"SCHEMA", `{"nullable":true,"allOf":[` + number + `]}`}, result: `null`, refused: `"a"`},
		"nullable typed allOf": {edits: []string{"SCHEMA", `{"type":"integer","nullable":true,"allOf":[` + number + `]}`}, result: `null`, refused: `"a"`},
		"nullable reference":   {edits: []string{"SCHEMA", `{"nullable":true,"$ref":"#/components/schemas/N"}`}, result: `null`, refused: `"a"`},
		"media range":          {edits: []string{"application/json", "*/*", "SCHEMA", number}, result: `1`, refused: `"a"`},
		"required as a flag":   {edits: []string{"SCHEMA", `{"type":"string","required":true}`}, result: `"a"`, refused: `1`},
		"old bounds in 3.1":    {edits: []string{"3.1.0", "3.1.0", "SCHEMA", `{"type":"integer","minimum":1,"exclusiveMinimum":true}`}, result: `2`, refused: `1`},
		"one-way properties": {
			edits:  []string{"SCHEMA", user, "MORE", `"requestBody":{"content":{"application/json":{"schema":` + user + `}}},`},
			params: `,"body":{"name":"n","password":"p"}`, result: `{"id":1,"name":"n"}`, refused: `{"name":"n"}`,
		},
		"form body on a GET": {edits: []string{"MORE", `"requestBody":{"content":{"application/x-www-form-urlencoded":{}}},`}, result: `1`},
		"media type headers": {edits: []string{"MORE", `"parameters":[{"name":"Accept","in":"header","required":true},{"name":"Content-Type","in":"header"}],`}, result: `1`},
		"header replaced in another case": {edits: []string{
			`[{"name":"id"`, `[{"name":"X-Team","in":"header","required":true},{"name":"id"`, "MORE", `"parameters":[{"name":"x-team","in":"header"}],`,
		}, result: `1`},
	} {
		t.Run(name, func(t *testing.T) {
			a, _, err := document(append(c.edits, "3.1.0", "3.0.3")...).load()
			if err != nil {
				t.Fatal(err)
			}
			check := a.Contract.Checks[0]
			if err := check.ValidateParams([]byte(`{"id":"1"` + c.params + `}`)); err != nil {
				t.Error(err)
			}
			if err := check.ValidateResult([]byte(c.result)); err != nil {
				t.Error(err)
			}
			if c.refused != "" && check.ValidateResult([]byte(c.refused)) == nil {
				t.Errorf("%s admits %s", check.ResultSchema, c.refused)
			}
		})
	}
}

func TestWhatCanBeCalledIsImported(t *testing.T) {
	var bomb strings.Builder
	for i := range 40 {
		fmt.Fprintf(&bomb, `"S%d":{"allOf":[{"$ref":"#/components/schemas/S%d"},{"$ref":"#/components/schemas/S%[2]d"}]},`, i, i+1)
	}
	const loop = `{"$ref":"#/components/schemas/Loop"}`
	for name, c := range map[string]struct {
		edits   []string
		warning string
	}{
		"cyclic reply":        {[]string{"SCHEMA", loop}, "op: the reply's schema is open: the reference to /components/schemas/Loop leads back"},
		"invalid reply":       {[]string{"SCHEMA", `{"type":"file"}`}, "the schema is invalid"},
		"dangling reply":      {[]string{"SCHEMA", `{"$ref":"#/none"}`}, "nothing is at #/none"},
		"reply on a network":  {[]string{"SCHEMA", `{"$ref":"https://api.example/s.json"}`}, "never fetched"},
		"huge reply":          {[]string{`"N":`, bomb.String() + `"S40":`, "SCHEMA", `{"$ref":"#/components/schemas/S0"}`}, "too large"},
		"cyclic parameter":    {[]string{"MORE", `"parameters":[{"name":"q","in":"query","schema":` + loop + `}],`}, "parameters/0/schema is open"},
		"Authorization":       {[]string{"MORE", `"parameters":[{"name":"Authorization","in":"header","required":true}],`}, "is left out"},
		"repeated required":   {[]string{"MORE", `"parameters":[{"name":"q","in":"query","schema":{"required":["a","a"]}}],`, "SCHEMA", `{"required":["a","a"]}`}, ""},
		"only a default":      {[]string{`"200"`, `"default"`}, ""},
		"callbacks":           {[]string{"MORE", `"callbacks":{"done":{}},`}, ""},
		"text":                {[]string{"application/json", "text/csv"}, ""},
		"optional other body": {[]string{"MORE", `"requestBody":{"content":{"text/plain":{}}},`}, ""},
		"version 3.2":         {[]string{"3.1.0", "3.2.0"}, ""},
	} {
		a, report, err := document(c.edits...).load()
		warnings := strings.Join(report.Warnings, "\n")
		if err != nil || !strings.Contains(warnings, c.warning) || (warnings == "") != (c.warning == "") {
			t.Errorf("%s: warnings %q, %v", name, warnings, err)
		} else if err := a.Contract.Checks[0].ValidateResult([]byte(`{"a":1}`)); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestABadParameterDropsOnlyItsOperation(t *testing.T) {
	opts := document(`"get"`, `"head":{"operationId":"bad","parameters":[{"name":"q","in":"query","schema":{"minimum":"1"}}]},"options":{},"get"`)
	opts.Operations = []string{"bad", "op", "OPTIONS /items/{id}"}
	opts.Audit = true
	a, report, err := opts.load()
	if err != nil || len(a.Contract.Checks) != 2 || len(report.Findings) != 1 || report.Findings[0].OperationID != "bad" {
		t.Errorf("%d checks, %+v, %v", len(a.Contract.Checks), report, err)
	}
}

func TestWhatOperationsShareCountsForEach(t *testing.T) {
	var ids, paths []string
	for i := range 100 {
		ids = append(ids, fmt.Sprint(i))
		paths = append(paths, fmt.Sprintf(`"/%d":{"get":{"operationId":"%[1]d","responses":{"200":{}}}}`, i))
	}
	long := strings.Repeat("a", 200_000)
	for _, shared := range []string{`"servers":[{"url":"https://api.example/` + long + `"}]`, `"security":[{},{"` + long + `":[]}]`} {
		text := `{"openapi":"3.1.0",` + shared + `,"paths":{` + strings.Join(paths, ",") + `}}`
		if _, _, err := typed.Import("p", []byte(text), typed.ImportOptions{Operations: ids}); !errors.Is(err, canon.ErrLimit) || !strings.Contains(err.Error(), "too large") {
			t.Errorf("%.20s: %v", shared, err)
		}
	}
}

func TestVersionAsABareNumber(t *testing.T) {
	_, report, err := typed.Import("p", []byte("openapi: 3.0\npaths: {/a: {get: {operationId: op, responses: {200: {}}}}}"), typed.ImportOptions{Operations: []string{"op"}})
	if err != nil || report.Version != "3.0" {
		t.Errorf("got %+v, %v", report, err)
	}
}

func TestDocumentsAsSaved(t *testing.T) {
	const text = `{"openapi":"3.0.3","paths":{"/a":{"get":{"operationId":"op","responses":{"200":{}}}}}}`
	digest := func(text string) string {
		a, _, err := typed.Import("p", []byte(text), typed.ImportOptions{Operations: []string{"op"}})
		return fmt.Sprint(a.Profile.Digest(), err)
	}
	for _, saved := range []string{"\uFEFF" + text, "openapi: 3.0.3\r\npaths:\r\n  /a:\r\n    get: {operationId: op, responses: {200: {}}}\r\n"} {
		if got := digest(saved); got != digest(text) {
			t.Errorf("%q: %s", saved, got)
		}
	}
}
