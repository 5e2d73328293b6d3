package redact

import (
	"bytes"
	"encoding/json"
	"errors"
	"strings"
	"testing"
)

func compile(t testing.TB, rules Rules) *Redactor {
	t.Helper()
	r, err := Compile(rules)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

// Tokens are put together here, so that no scanner takes this file for a leak.
var githubToken = "ghp" + "_" + strings.Repeat("a1B", 12)

func TestResult(t *testing.T) {
	keys := Rules{Keys: []string{"ssn", "Schlüssel"}}
	phone := Rules{Patterns: []string{`\d{3}-\d{4}`}}
	for name, c := range map[string]struct {
		rules    Rules
		in, want string
		count    int
	}{
		"any case and depth": {keys, `{ "SSN" : 1.50, "a":[{"SCHLÜSSEL":{"x":1}}], "n":1e400, "b":"ssn"}`, `{ "SSN" : "#", "a":[{"SCHLÜSSEL":"#"}], "n":1e400, "b":"ssn"}`, 2},
		"escaped name":       {keys, `{"\u0073sn":1}`, `{"\u0073sn":"#"}`, 1},
		"repeated name":      {keys, `{"ssn":1,"ssn":2}`, `{"ssn":"#","ssn":"#"}`, 2},
		"broken text":        {keys, "{\"a\":\"\xff\\ud800\",\"ssn\":1}", "{\"a\":\"\xff\\ud800\",\"ssn\":\"#\"}", 1},
		"already redacted":   {keys, `{"ssn":"#"}`, `{"ssn":"#"}`, 0},
		"in a string":        {keys, `"\n{\"\u00e9\ud83d\ude00\":1, \"ssn\":[1]}"`, `"\n{\"\u00e9\ud83d\ude00\":1, \"ssn\":\"#\"}"`, 1},
		"in two strings":     {keys, `["[\"{\\\"ssn\\\":1}\"]"]`, `["[\"{\\\"ssn\\\":\\\"#\\\"}\"]"]`, 1},
		"not in prose":       {keys, `"{ssn: 1}"`, `"{ssn: 1}"`, 0},
		"nothing at all":     {keys, ``, ``, 0},
		"pointers": {
			Rules{Pointers: []string{"/rows/*/pay", "/o/*", "/l/1", "/a~1b"}},
			`{"rows":[{"pay":1},{}],"o":{"a":1},"l":[0,1,2],"pay":3,"a/b":4}`, `{"rows":[{"pay":"#"},{}],"o":{"a":"#"},"l":[0,"#",2],"pay":3,"a/b":"#"}`, 4,
		},
		"pattern over escapes":    {phone, `["\t555\u002d0100\u0021"]`, `["\t#\u0021"]`, 1},
		"pattern in names":        {phone, `{"555-0100":1,"555-0101":2}`, `{"#":1,"#+2":2}`, 2},
		"pattern in plain text":   {phone, `call 555-0100`, `call #`, 1},
		"pattern counted once":    {phone, `"{\"a\":\"555-0100\"}"`, `"{\"a\":\"#\"}"`, 1},
		"patterns that overlap":   {Rules{Patterns: []string{"abc", "cde", "[A-Z]+", "x*"}}, `"abcdef"`, `"#f"`, 1},
		"secret in a string":      {Rules{Secrets: true}, `"{\"a\":\"x\\n` + githubToken + `\"}"`, `"{\"a\":\"x\\n#\"}"`, 1},
		"secret known by its key": {Rules{Secrets: true}, `{"SecretAccessKey":"x"}`, `{"SecretAccessKey":"#"}`, 1},
	} {
		marks := strings.NewReplacer("#", Mark, "+", "#")
		got, count, err := compile(t, c.rules).Result([]byte(marks.Replace(c.in)))
		if want := marks.Replace(c.want); err != nil || string(got) != want || count != c.count {
			t.Errorf("%s: got %s, %d, %v; want %s, %d", name, got, count, err, want, c.count)
		}
	}
}

func TestKeysCannotBeAppliedToWhatIsNotJSON(t *testing.T) {
	r := compile(t, Rules{Keys: []string{"ssn"}})
	for _, in := range []string{`ssn: 1`, `{"ssn":1`, `{} {"ssn":1}`, `[1}`, `{"a":1 2}`, strings.Repeat("[", 20_000)} {
		if got, _, err := r.Result([]byte(in)); got != nil || !errors.Is(err, ErrNotJSON) {
			t.Errorf("%.20s: got %.20s, %v", in, got, err)
		}
	}
}

func TestAStringPastALimitIsTakenOutWhole(t *testing.T) {
	nested := `{"ssn":"hidden"}`
	for range maxNesting + 1 {
		text, _ := json.Marshal([]string{nested})
		nested = string(text)
	}
	deep, _ := json.Marshal(strings.Repeat("[", maxDepth+1) + `{"ssn":"hidden"}` + strings.Repeat("]", maxDepth+1))
	for _, in := range []string{nested, string(deep)} {
		got, _, err := compile(t, Rules{Keys: []string{"ssn"}}).Result([]byte(in))
		if err != nil || bytes.Contains(got, []byte("hidden")) {
			t.Errorf("got %.40s, %v", got, err)
		}
	}
}

func TestSecrets(t *testing.T) {
	body := strings.Repeat("Ab3", 16)
	key := "-----BEGIN " + "EC PRIVATE KEY-----\nabc\n"
	for _, secret := range []string{
		"AK" + "IA" + strings.Repeat("A7", 8), githubToken, "github_pat_" + body + "_" + body, "glpat-" + body + ".01.abc", "xoxb-1-2-" + body,
		"sk_live_" + body, "AIza" + body[:35], "ya29." + body, "sk-" + body, "sk-proj-" + body + "_-a", "sk-ant-api03-" + body,
		"eyJ" + body + ".eyJ" + body + "." + body, "eyJ" + body + "..a.b.c", key + "-----END EC PRIVATE KEY-----",
	} {
		for _, before := range []string{"", "key=", `\n`, "%3D", "\x1b[1m", "é"} {
			if got := Secrets([]byte(before + secret + ". Next")); string(got) != before+Mark+". Next" {
				t.Errorf("%q: got %q", before+secret, got)
			}
		}
	}
	for in, want := range map[string]string{
		"a " + key:                             "a #",
		"redis://:p@h":                         "redis://:#@h",
		"pg://u:p@ss/w@h/db x@y":               "pg://u:#@ss/w@h/db x@y",
		"pg://u:p@ss@h/db?to=a@b":              "pg://u:#@h/db?to=a@b",
		"pg://a@b.c:p/w@h":                     "pg://a@b.c:#@h",
		"AWS_SECRET_ACCESS_KEY = " + body[:40]: "AWS_SECRET_ACCESS_KEY = #",
	} {
		if got := Secrets([]byte(in)); string(got) != strings.ReplaceAll(want, "#", Mark) {
			t.Errorf("%q: got %q", in, got)
		}
	}
	for _, plain := range []string{
		"task-" + body, "https://example.com:8443/a@b", "ssh://git@host:22/x", "http://[::1]:80/@a", "sk-learn-is-a-library-for-machine-learning",
		"-----BEGIN PUBLIC KEY-----", "eyJ" + body, "xAIza" + body, "ASIA PACIFIC", "secret_access_key: unset",
	} {
		if got := Secrets([]byte(plain)); string(got) != plain {
			t.Errorf("%q: got %q", plain, got)
		}
	}
}

// Each of these would take hours if a failed match were tried again from every start.
func TestNearMissesAreReadOnce(t *testing.T) {
	for _, unit := range []string{"eyJ-", "://a:", "://a:1", "-----BEGIN ", "secret", "sk-"} {
		text := bytes.Repeat([]byte(unit), 200_000)
		if got := Secrets(text); !bytes.Equal(got, text) {
			t.Errorf("%q was taken for a secret", unit)
		}
	}
}

func TestMCPKeepsTheProtocolsMembers(t *testing.T) {
	r := compile(t, Rules{Keys: []string{"type", "text", "name", "code"}, Pointers: []string{"/pay"}, Patterns: []string{`\d{4}`}})
	for in, want := range map[string]string{
		`{"content":[{"type":"text","text":"{\"pay\":1,\"type\":2}"},{"type":"image","data":"1234"}],"structuredContent":{"pay":1,"text":2}}`: `{"content":[{"type":"text","text":"{\"pay\":\"#\",\"type\":\"#\"}"},{"type":"image","data":"1234"}],"structuredContent":{"pay":"#","text":"#"}}`,
		`{"content":[{"type":"resource","resource":{"uri":"a:1234","text":"pin 1234"}}],"_meta":{"name":1}}`:                                  `{"content":[{"type":"resource","resource":{"uri":"a:#","text":"pin #"}}],"_meta":{"name":"#"}}`,
		`{"code":-32000,"message":"pin 1234","data":["1234"]}`:                                                                                `{"code":-32000,"message":"pin #","data":["#"]}`,
		`{"requestState":"1234","inputRequests":{"a":{"type":"1234"}}}`:                                                                       `{"requestState":"1234","inputRequests":{"a":{"type":"#"}}}`,
	} {
		got, _, err := r.MCP([]byte(in))
		if err != nil || string(got) != strings.ReplaceAll(want, "#", Mark) {
			t.Errorf("%s: got %s, %v", in, got, err)
		}
	}
}

func holdsKey(value any, key string) bool {
	switch v := value.(type) {
	case map[string]any:
		for name, member := range v {
			if strings.EqualFold(name, key) && member != Mark || holdsKey(member, key) {
				return true
			}
		}
	case []any:
		for _, item := range v {
			if holdsKey(item, key) {
				return true
			}
		}
	case string:
		var inner any
		return json.Unmarshal([]byte(v), &inner) == nil && !strings.HasPrefix(strings.TrimSpace(v), `"`) && holdsKey(inner, key)
	}
	return false
}

func FuzzResult(f *testing.F) {
	for _, seed := range []string{
		`{"ssn":1,"a":["{\"SSN\":2}","\ud83d\ude00 555-0100\ud800"]}`, `"pg://u:p@h ` + githubToken + `"`, `{"content":[{"text":"[1]"}]}`, "\xff", `[1}`,
	} {
		f.Add([]byte(seed))
	}
	byKey := compile(f, Rules{Keys: []string{"ssn"}, Secrets: true})
	all := Join(byKey, compile(f, Rules{Pointers: []string{"/a/*/b"}, Patterns: []string{`\d{3}-\d+`, `[^\x00-\x7f].`}}))
	f.Fuzz(func(t *testing.T, in []byte) {
		for _, apply := range []func([]byte) ([]byte, int, error){all.Result, all.MCP, byKey.Result} {
			out, count, err := apply(in)
			switch {
			case json.Valid(in) && (err != nil || !json.Valid(out)):
				t.Fatalf("JSON became %q, %v", out, err)
			case err == nil && count == 0 && !bytes.Equal(in, out):
				t.Fatalf("changed to %q with no redaction", out)
			}
		}
		out, _, _ := byKey.Result(in)
		var value any
		if json.Unmarshal(out, &value) == nil && holdsKey(value, "ssn") {
			t.Fatalf("the key is still in %q", out)
		}
	})
}
