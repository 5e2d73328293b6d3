package intent_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/gowebpki/jcs"
	"pgregory.net/rapid"

	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/internal/testkit/gen"
)

const sample = `{
  "tool_name": " Files.Remove ",
  "args": {"path": "/srv/a.txt ", "n": 2.0},
  "targets": [{"kind": "path", "value": "/srv/a.txt"}],
  "delegation": {"requester_identity": "bot"},
  "context": {"identity": "bot", "workspace": "/srv", "risk_class": "High"}
}`

func Example() {
	request, _ := intent.Parse([]byte(sample))
	in, _ := intent.Normalize(request)
	fmt.Println(in.ToolName(), in.Call().Target(0).EndpointClass, in.Destructive())
	fmt.Println(in.Digest())
	// Output:
	// files.remove fs.delete true
	// f5258b78c5945b4e581dc964cb99f638946f5df167d78683959ffa7337a68120
}

func ExampleParseCall() {
	call, _ := intent.ParseCall(intent.FormatOpenAI, []byte(`{"function": {"name": "search", "arguments": "{\"q\": \"go\"}"}}`))
	fmt.Println(call.Request.ToolName, string(call.Request.Args), call.Request.Context.RiskClass)
	// Output: search {"q": "go"} high
}

func request(args string, targets ...intent.Target) intent.Request {
	return intent.Request{ToolName: "t", Args: json.RawMessage(args), Targets: targets, Context: intent.Context{Identity: "a", Workspace: "/w", RiskClass: "low"}}
}

func normalize(data []byte) (*intent.Normalized, error) {
	r, err := intent.Parse(data)
	if err != nil {
		return nil, err
	}
	return intent.Normalize(r)
}

func TestFilesAsSaved(t *testing.T) {
	want, _ := normalize([]byte(sample))
	for way, text := range testkit.AsSaved([]byte(sample)) {
		if got, err := normalize(text); err != nil || got.Digest() != want.Digest() {
			t.Errorf("%s: %v", way, err)
		}
	}
}

func TestErrorsNameThePlace(t *testing.T) {
	for _, c := range [][3]string{
		{`"tool_name"`, `"schema_id": "gait.gate.trace", "tool_name"`, "schema_id"},
		{`"tool_name"`, `"schema_version": "2.0.0", "tool_name"`, "major version"},
		{`"tool_name"`, `"Tool_Name": "x", "tool_name"`, "line 2"},
		{`"n": 2.0`, `"n": 1, "n ": 2`, "at /args/n: ambiguous JSON"},
		{`"n": 2.0`, `"o": {"api_keys": ["sk-hunter2"]}`, "at /args/o/api_keys/0: the value looks like a raw credential"},
		{`"kind": "path"`, `"kind": "file"`, `at /targets/0/kind: "file" is not one of path, url`},
		{`"identity": "bot",`, ``, "at /context/identity: a value is required"},
		{`"requester_identity": "bot"`, `"requester_identity": "bot", "chain": [{"delegator_identity": "a", "delegate_identity": "b"}]`, "at /delegation/chain:"},
		{`"args"`, `"script": {"steps": [{"tool_name": "a"}, {"args": {}}]}, "args"`, "at /script/steps/1/tool_name"},
	} {
		_, err := normalize([]byte(strings.Replace(sample, c[0], c[1], 1)))
		if _, typed := errors.AsType[*canon.Error](err); !typed || !strings.Contains(err.Error(), c[2]) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v, want %q", c[1], err, c[2])
		}
	}
}

func TestValuesBuiltInGoAreChecked(t *testing.T) {
	for name, change := range map[string]func(*intent.Request){
		"bad UTF-8 in a name":  func(r *intent.Request) { r.ToolName = "T\xff" },
		"bad UTF-8 in a value": func(r *intent.Request) { r.Targets = []intent.Target{{Kind: "path", Value: "\xff"}} },
		"bad UTF-8 in a skill": func(r *intent.Request) {
			r.SkillProvenance = &intent.Skill{SkillName: "\xff", Source: "s", Publisher: "p"}
		},
		"args that are a list": func(r *intent.Request) { r.Args = json.RawMessage(`[]`) },
		"two values":           func(r *intent.Request) { r.Args = json.RawMessage(`{} {}`) },
		"too deep": func(r *intent.Request) {
			r.Args = json.RawMessage(strings.Repeat(`{"a":`, 257) + "1" + strings.Repeat("}", 257))
		},
		"too large": func(r *intent.Request) { r.Args = json.RawMessage(`{"a":"` + strings.Repeat("x", 16<<20) + `"}`) },
	} {
		r := request(`{}`)
		change(&r)
		if _, err := intent.Normalize(r); err == nil {
			t.Errorf("%s passed", name)
		}
	}
}

func TestDigestsEqualTheGeneralPath(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := request(gen.Object(t), intent.Target{Kind: intent.KindURL, Value: "u" + gen.Text().Draw(t, "url")})
		r.Context.AuthContext, r.SkillProvenance = json.RawMessage(gen.Object(t)), &intent.Skill{SkillName: "é", Source: "S", Publisher: "😀"}
		r.Delegation, r.ArgProvenance = &intent.Delegation{RequesterIdentity: "a"}, []intent.Provenance{{ArgPath: "p", Source: "USER"}}
		if rapid.Bool().Draw(t, "script") {
			r.Script = &intent.Script{Steps: []intent.Step{{ToolName: "s", Args: json.RawMessage(gen.Object(t))}}}
		}
		in, err := intent.Options{AllowCredentials: true}.Normalize(r)
		if err != nil {
			t.Fatal(err)
		}
		var members map[string]json.RawMessage
		if text, err := json.Marshal(in.Request()); err != nil || json.Unmarshal(text, &members) != nil {
			t.Fatal(err)
		}
		for _, name := range strings.Fields("schema_id schema_version created_at producer_version args_digest intent_digest") {
			delete(members, name)
		}
		text, _ := json.Marshal(members)
		whole, _ := jcs.Transform(text)
		args, _ := jcs.Transform(members["args"])
		if in.Digest() != canon.Sum(whole) || in.ArgsDigest() != canon.Sum(args) {
			t.Fatalf("the digests are not those of %s", whole)
		}
	})
}

func TestNormalizedSharesNothing(t *testing.T) {
	r := request(`{"a":"b"}`, intent.Target{Kind: "path", Value: "/a"})
	r.Context.AgentIdentity, r.Context.Sandbox = &intent.AgentIdentity{LifecycleStates: []string{"x"}}, &intent.Sandbox{WritablePaths: []string{"/x"}}
	r.Delegation = &intent.Delegation{RequesterIdentity: "b", Chain: []intent.Link{{DelegatorIdentity: "a", DelegateIdentity: "b"}}}
	in, err := intent.Normalize(r)
	if err != nil {
		t.Fatal(err)
	}
	want, _ := json.Marshal(in.Request())
	for _, victim := range []intent.Request{r, in.Request()} {
		victim.Args[2], victim.Targets[0].Value, victim.Delegation.Chain[0].DelegatorIdentity = 'z', "z", "z"
		victim.Context.AgentIdentity.LifecycleStates[0], victim.Context.Sandbox.WritablePaths[0] = "z", "z"
	}
	if got, _ := json.Marshal(in.Request()); !reflect.DeepEqual(got, want) || string(in.Call().ExactArgs()) != `{"a":"b"}` {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestExactArgs(t *testing.T) {
	for args, exact := range map[string]string{
		`{"b": 1.0, "a": "x"}`:          "",
		`{"id": 9007199254740992}`:      "",
		`{"id": 9007199254740993}`:      `{"id":9007199254740993}`,
		`{"b": 1.0, "a": "line\u000a"}`: `{"a":"line\n","b":1}`,
		`{"id": 9.007199254740993e15}`:  `{"id":9007199254740993}`,
		`{" a": 1}`:                     `{" a":1}`,
	} {
		plain, _ := intent.Normalize(request(args))
		in, err := intent.Options{ExactArgs: true}.Normalize(request(args))
		want := ""
		if exact != "" {
			want = fmt.Sprintf(`{"exact_args_digest":%q}`, canon.Sum([]byte(exact)))
		}
		if err != nil || string(in.Context().AuthContext) != want || in.ArgsDigest() != plain.ArgsDigest() || (in.Digest() == plain.Digest()) != (exact == "") {
			t.Errorf("%s: got %s, %v; want %s", args, in.Context().AuthContext, err, want)
		}
	}
}

func TestResolvedDomains(t *testing.T) {
	for value, want := range map[string]string{
		"HTTPS://Bad.Test./x": "bad.test", "good.test:x@bad.test": "bad.test", `https:\\bad.test\x`: "bad.test", "//bad.test?x": "bad.test",
		"http://[::1]:80/": "::1", "bad.test/?u=https://good.test": "bad.test",
		`https://good.test\@bad.test`: "", "https://": "", "https://bad.test:x": "", "https://b%61d.test": "", "bad。test": "", "https://gİthub.com": "", "https:/bad.test": "",
	} {
		in, err := intent.Normalize(request("", intent.Target{Kind: intent.KindURL, Value: value, EndpointDomain: "good.test"}))
		if err != nil || in.Call().Resolved(0).EndpointDomain != want || !in.Ambiguous() {
			t.Errorf("%s: got %q, %v; want %q", value, in.Call().Resolved(0).EndpointDomain, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{
		sample, `{"script":{"steps":[{"tool_name":"a","name":"a"}]},"context":{"identity":"a","workspace":".","risk_class":"x","auth_context":{"wrkr.data_class":1}}}`,
		`{"name":"a","target":"x://y","context":{"auth_mode":"oauth"}}`, `{"tool_name":"Bash","tool_input":"{\"command\":\"ls\"}"}`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, format := range []intent.Format{intent.FormatMCP, intent.FormatOpenAI, intent.FormatAnthropic, intent.FormatLangChain, intent.FormatClaudeCode} {
			if call, err := intent.ParseCall(format, data); err == nil {
				_, _ = intent.Normalize(call.Request)
				_ = call.CheckProduction()
			}
		}
		in, err := normalize(data)
		if err != nil {
			return
		}
		if again, err := intent.Normalize(in.Request()); err == nil && again.ArgsDigest() != in.ArgsDigest() {
			t.Errorf("normalising twice changes the arguments of %s", data)
		}
	})
}
