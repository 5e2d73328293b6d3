package typed_test

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/scenario/typed"
)

// recorder returns a function that imports an edited document, asks it, and gives what was sent.
func recorder(t *testing.T) func(params string, edits ...string) string {
	seen := make(chan string, 1)
	host, opts := serve(t, func(w http.ResponseWriter, r *http.Request) {
		sent := fmt.Sprintln(r.RequestURI, r.Header.Get("V"), r.Header.Get("Cookie"), r.Header.Get("Authorization"), string(must(io.ReadAll(r.Body))))
		seen <- strings.TrimPrefix(strings.Join(strings.Fields(sent), " "), "/v1/items/")
		fmt.Fprint(w, 1)
	})
	return func(params string, edits ...string) string {
		p := must(typed.NewProvider(imported(host, edits...), opts))
		defer p.Close()
		if got := ask(t, p, "op", params); got != "1" {
			return got
		}
		return <-seen
	}
}

func TestStyles(t *testing.T) {
	send := recorder(t)
	values := []string{`"a,b"`, `["a",2]`, `{"x":1,"y":"b"}`}
	for _, c := range []struct {
		in, style string
		explode   bool
		want      [3]string
	}{
		{"path", "simple", false, [3]string{"a%2Cb", "a,2", "x,1,y,b"}},
		{"path", "simple", true, [3]string{"a%2Cb", "a,2", "x=1,y=b"}},
		{"path", "label", false, [3]string{".a%2Cb", ".a,2", ".x,1,y,b"}},
		{"path", "label", true, [3]string{".a%2Cb", ".a.2", ".x=1.y=b"}},
		{"path", "matrix", false, [3]string{";v=a%2Cb", ";v=a,2", ";v=x,1,y,b"}},
		{"path", "matrix", true, [3]string{";v=a%2Cb", ";v=a;v=2", ";x=1;y=b"}},
		{"query", "form", false, [3]string{"?v=a%2Cb", "?v=a,2", "?v=x,1,y,b"}},
		{"query", "form", true, [3]string{"?v=a%2Cb", "?v=a&v=2", "?x=1&y=b"}},
		{"query", "spaceDelimited", false, [3]string{"?v=a%2Cb", "?v=a%202", "?v=x%201%20y%20b"}},
		{"query", "pipeDelimited", false, [3]string{"?v=a%2Cb", "?v=a%7C2", "?v=x%7C1%7Cy%7Cb"}},
		{"query", "deepObject", true, [3]string{"?v=a%2Cb", "?v%5B%5D=a&v%5B%5D=2", "?v%5Bx%5D=1&v%5By%5D=b"}},
		{"header", "simple", false, [3]string{" a,b", " a,2", " x,1,y,b"}},
		{"header", "simple", true, [3]string{" a,b", " a,2", " x=1,y=b"}},
		{"cookie", "form", false, [3]string{" v=a%2Cb", " v=a,2", " v=x,1,y,b"}},
		{"cookie", "form", true, [3]string{" v=a%2Cb", " v=a; v=2", " x=1; y=b"}},
	} {
		edits := []string{"MORE", fmt.Sprintf(`"parameters":[{"name":"v","in":%q,"style":%q,"explode":%t}],`, c.in, c.style, c.explode)}
		if c.in == "path" {
			edits = append(edits, "/items/{id}", "/items/{id}{v}")
		}
		for i, value := range values {
			if got := send(`{"id":"1","v":`+value+`}`, edits...); got != "1"+c.want[i] {
				t.Errorf("%s %s %t %s: sent %q, want %q", c.in, c.style, c.explode, value, got, "1"+c.want[i])
			}
		}
	}
}

func TestOtherRequests(t *testing.T) {
	send := recorder(t)
	parameter := func(text string) []string { return []string{"MORE", `"parameters":[` + text + `],`} }
	const commas = `"parameters":[{"name":"v","in":"query","explode":false,"schema":{"anyOf":[{"type":"array"},{"type":"null"}]}}],`
	for name, c := range map[string]struct {
		edits        []string
		params, want string
	}{
		"nested":              {parameter(`{"name":"v","in":"query","style":"deepObject"}`), `{"id":"1","v":{"a":[{"b":"&"}]}}`, "1?v%5Ba%5D%5B0%5D%5Bb%5D=%26"},
		"delimiter in item":   {parameter(`{"name":"v","in":"query","style":"pipeDelimited"}`), `{"id":"1","v":["a|b"]}`, "failed"},
		"JSON parameter":      {parameter(`{"name":"v","in":"query","content":{"application/json":{}}}`), `{"id":"1","v":{"a": 1}}`, "1?v=%7B%22a%22%3A1%7D"},
		"one name twice":      {parameter(`{"name":"id","in":"query"}`), `{"path.id":"1","query.id":"2"}`, "1?id=2"},
		"cookie stays one":    {parameter(`{"name":"v","in":"cookie"}`), `{"id":"1","v":"a; b=c"}`, "1 v=a%3B%20b=c"},
		"label cannot climb":  {parameter(`{"name":"id","in":"path","style":"label"}`), `{"id":"."}`, "failed"},
		"undeclared variable": {[]string{"/items/{id}", "/items/{id}/{part}"}, `{"id":"1","part":"x"}`, "1/x"},
		"query in the path":   {[]string{"/items/{id}", "/items/{id}?beta=true#two"}, `{"id":"1"}`, "1?beta=true"},
		"variable in a query": {[]string{"/items/{id}", "/items/all?q={id}"}, `{"id":"a&b"}`, "all?q=a%26b"},
		"OAuth2":              {[]string{"MORE", `"security":[{"token":["read"]}],`}, `{"id":"1"}`, "1 Bearer " + secret},
		"key in a cookie":     {[]string{"MORE", `"security":[{"cookie":[]}],`}, `{"id":"1"}`, "1 sid=" + secret},
		"key keeps the style": {[]string{"MORE", commas + `"security":[{"key":[]}],`}, `{"id":"1","v":[1,2]}`, "1?v=1,2&k=user%3Ahunter%2F2"},
		"form body": {
			[]string{`"get"`, `"post"`, "MORE", `"requestBody":{"content":{"application/x-www-form-urlencoded":{"encoding":{"m":{"style":"deepObject"}}}}},`},
			`{"id":"1","body":{"a":"b c","m":{"k":1}}}`, "1 a=b+c&m%5Bk%5D=1",
		},
	} {
		if got := send(c.params, c.edits...); got != c.want {
			t.Errorf("%s: sent %q, want %q", name, got, c.want)
		}
	}
}
