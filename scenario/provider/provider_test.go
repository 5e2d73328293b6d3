package provider_test

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/conformance"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/scenario"
	"github.com/toolgate/toolgate/scenario/provider"
)

func Example() {
	evidence, err := provider.Time{}.Query(context.Background(),
		scenario.Query{ProviderID: "time", CheckID: "after", Params: []byte(`{"timestamp":"2030-01-01T00:00:00Z"}`)},
		scenario.QueryContext{TriggerTime: scenario.UnixMillis(1_900_000_000_000)})
	fmt.Println(string(evidence.Value.Data), err)
	// Output: true <nil>
}

func query(p scenario.Provider, check, params string) scenario.Query {
	return scenario.Query{ProviderID: p.Contract().ProviderID, CheckID: check, Params: json.RawMessage(params)}
}

// answer returns the value's JSON, the error's code, "failed" or "none".
func answer(t *testing.T, p scenario.Provider, check, params string, at scenario.Timestamp) string {
	e, err := p.Query(t.Context(), query(p, check, params), scenario.QueryContext{TriggerTime: at})
	switch {
	case err != nil:
		return "failed"
	case e.Error != nil:
		return e.Error.Code
	case e.Value == nil:
		return "none"
	}
	return string(e.Value.Data)
}

func expect(t *testing.T, p scenario.Provider, check string, answers map[string]string) {
	t.Helper()
	for params, want := range answers {
		if got := answer(t, p, check, params, scenario.UnixMillis(0)); got != want {
			t.Errorf("%s %.100s = %.100s, want %s", check, params, got, want)
		}
	}
}

func TestTime(t *testing.T) {
	expect(t, provider.Time{}, "after", map[string]string{
		`{"timestamp":-1}`: "true", `{"timestamp":0}`: "false", `{"timestamp":"1969-12-31T23:59:59.9999Z"}`: "false",
		`{"timestamp":"1970-01-01T00:59:00+01:00"}`: "true", `{"timestamp":"1970-01-01"}`: "failed", `{"timestamp":1.5}`: "failed",
	})
	got := answer(t, provider.Time{}, "now", "", scenario.Logical(1<<64-1)) + " " + answer(t, provider.Time{RefuseLogical: true}, "now", "", scenario.Logical(1))
	if got != "18446744073709551615 failed" {
		t.Error(got)
	}
}

func TestEnv(t *testing.T) {
	t.Setenv("REAL", "1")
	env := provider.Env{
		Allow: []string{"A", "EMPTY", "DENIED", "LONG", "REAL", "BINARY"}, Deny: []string{"DENIED"}, MaxValueBytes: 3,
		Overrides: map[string]string{"A": "<a>", "EMPTY": "", "DENIED": "x", "LONG": "1234", "OTHER": "x", "BINARY": "\xff"},
	}
	expect(t, env, "get", map[string]string{
		`{"key":"A"}`: `"<a>"`, `{"key":"EMPTY"}`: `""`, `{"key":"REAL"}`: "none", `{"key":"BINARY"}`: "none",
		`{"key":"DENIED"}`: "failed", `{"key":"LONG"}`: "failed", `{"key":"OTHER"}`: "failed",
	})
	conformance.EvidenceProvider(t, env, query(env, "get", `{"key":"A"}`))
}

func folder(t testing.TB, files map[string]string) (*provider.JSON, string) {
	root := t.TempDir()
	for name, text := range files {
		if err := os.WriteFile(filepath.Join(root, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	p, err := provider.NewJSON(provider.JSONOptions{Root: root, MaxBytes: 4096})
	if err != nil {
		t.Fatal(err)
	}
	return p, root
}

func TestJSON(t *testing.T) {
	bomb := "a0: &a0 [x, x, x, x, x, x, x, x]\n"
	for i := 1; i < 12; i++ {
		bomb += fmt.Sprintf("a%d: &a%[1]d [%s]\n", i, strings.Repeat(fmt.Sprintf("*a%d,", i-1), 8))
	}
	p, root := folder(t, map[string]string{
		"a.json":     `{"n":{"d":4.0,"b":9007199254740993,"c":{"b":3},"a":1}}`,
		"a.YML":      "base: &b {on: yes, day: 2030-01-02, n: 0x10, f: 1.0, zip: 007}\nmerged: {<<: *b, n: ~}\n",
		"twice.json": `{"a":1,"a":2}`, "big.json": strings.Repeat(" ", 4097), "bomb.yaml": bomb, "nan.yaml": "a: .nan", "empty.json": "", "empty.yaml": "# none\n",
		"deep.json": strings.Repeat("[", 100) + strings.Repeat("]", 100),
	})
	_, outside := folder(t, map[string]string{"secret.json": `1`})
	expect(t, p, "path", map[string]string{
		`{"file":"a.json","jsonpath":"$.n.*"}`:                                 `[1,9007199254740993,{"b":3},4.0]`,
		`{"file":"a.json","jsonpath":"$..b"}`:                                  `[9007199254740993,3]`,
		`{"file":"a.json","jsonpath":"$.n['d','a']"}`:                          `[4.0,1]`,
		`{"file":"a.json","jsonpath":"$.n[?(@ < 5)]"}`:                         `[1,4.0]`,
		`{"file":"a.json","jsonpath":"$.x"}`:                                   "jsonpath_not_found",
		`{"file":"a.json","jsonpath":"n"}`:                                     "invalid_jsonpath",
		`{"file":"deep.json","jsonpath":"$..*..*..*..*..*..*"}`:                "size_limit_exceeded",
		`{"file":"a.YML","jsonpath":"$.base"}`:                                 `{"day":"2030-01-02","f":1.0,"n":16,"on":"yes","zip":"007"}`,
		`{"file":"a.YML","jsonpath":"$.merged['n','on']"}`:                     `[null,"yes"]`,
		`{"file":"deep.json","jsonpath":"$[?$..*..*]"}`:                        "invalid_jsonpath",
		`{"file":"deep.json","jsonpath":"$[?@[0,0]]"}`:                         "invalid_jsonpath",
		`{"file":"a.json","jsonpath":"$[?@..b && !match(@.a, '..[?,]..')].a"}`: "1",
		`{"file":"twice.json"}`:                                                "invalid_json",
		`{"file":"empty.json"}`:                                                "invalid_json",
		`{"file":"empty.yaml"}`:                                                "invalid_yaml",
		`{"file":"big.json"}`:                                                  "size_limit_exceeded",
		`{"file":"bomb.yaml"}`:                                                 "invalid_yaml",
		`{"file":"nan.yaml"}`:                                                  "invalid_yaml",
		`{"file":""}`:                                                          "path_missing",
		`{"file":"."}`:                                                         "path_invalid",
		`{"file":"none.json"}`:                                                 "file_not_found",
		`{"file":"../` + filepath.Base(outside) + `/secret.json"}`:             "path_outside_root",
		fmt.Sprintf(`{"file":%q}`, filepath.Join(root, "a.json")):              "absolute_path_forbidden",
	})
	if os.Symlink(outside, filepath.Join(root, "out")) == nil && os.Symlink(filepath.Join(root, "a.json"), filepath.Join(root, "in")) == nil {
		expect(t, p, "path", map[string]string{`{"file":"out/secret.json"}`: "path_outside_root", `{"file":"in","jsonpath":"$.n.a"}`: "1"})
	}
	conformance.EvidenceProvider(t, p, query(p, "path", `{"file":"a.json"}`))
}

func TestFilesAsSaved(t *testing.T) {
	for name, text := range map[string]string{"a.json": "{\n\"k\": \"é\"}\n", "a.yaml": "# note\nk: é\n"} {
		for _, data := range testkit.AsSaved([]byte(text)) {
			p, _ := folder(t, map[string]string{name: string(data)})
			expect(t, p, "path", map[string]string{`{"file":"` + name + `"}`: `{"k":"é"}`})
		}
	}
}

func TestHTTP(t *testing.T) {
	var requests atomic.Int64
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch requests.Add(1); r.URL.Path {
		case "/moved":
			http.Redirect(w, r, "/", http.StatusFound)
		case "/hang":
			<-r.Context().Done()
		case "/big":
			fmt.Fprint(w, strings.Repeat("x", 101))
		case "/cut":
			w.Header().Set("Content-Length", "50")
		}
	}))
	defer server.Close()
	at := func(path string) string { return `{"url":"` + server.URL + path + `"}` }
	named := []string{"127.0.0.1"}
	for _, opts := range []provider.HTTPOptions{{AllowHTTP: true}, {AllowedHosts: named}, {AllowHTTP: true, AllowedHosts: []string{}}} {
		expect(t, provider.NewHTTP(opts), "status", map[string]string{at("/"): "failed"})
	}
	if requests.Load() > 0 {
		t.Error("a refused request was sent")
	}
	p := provider.NewHTTP(provider.HTTPOptions{AllowHTTP: true, AllowedHosts: named, MaxResponseBytes: 100, Timeout: time.Minute})
	defer p.Close()
	expect(t, p, "status", map[string]string{at("/moved"): "302", at("/big"): "200", strings.Replace(at("/"), "//", "//u:p@", 1): "failed"})
	expect(t, p, "body_hash", map[string]string{at(""): `{"algorithm":"sha256","value":"` + string(canon.Sum(nil)) + `"}`, at("/big"): "failed", at("/cut"): "failed"})
	expect(t, provider.NewHTTP(provider.HTTPOptions{AllowHTTP: true, AllowedHosts: named, Timeout: 10 * time.Millisecond}), "status", map[string]string{at("/hang"): "failed"})
	conformance.EvidenceProvider(t, p, query(p, "status", at("/")), query(p, "body_hash", at("/")))
}

func FuzzJSON(f *testing.F) {
	f.Add("a: &x [1, {b: 2.0}]\nc: *x", "$..[?(@.b > 1)]")
	p, root := folder(f, nil)
	f.Fuzz(func(t *testing.T, text, path string) {
		if err := os.WriteFile(filepath.Join(root, "a.yaml"), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		params, _ := json.Marshal(map[string]string{"file": "a.yaml", "jsonpath": path})
		if first := answer(t, p, "path", string(params), scenario.Logical(0)); first == "failed" || first != answer(t, p, "path", string(params), scenario.Logical(0)) {
			t.Errorf("the answer %s is no evidence, or not repeatable", first)
		}
	})
}
