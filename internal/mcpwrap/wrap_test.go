package mcpwrap

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/toolgate/toolgate/internal/home"
	"github.com/toolgate/toolgate/internal/jsonedit"
	"github.com/toolgate/toolgate/internal/mcpauth"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// A user has one configuration, which is wrapped with a policy of their own.
type user struct {
	t      testing.TB
	config string
	opts   Options
}

func newUser(t testing.TB, text string) *user {
	u := &user{t: t, config: filepath.Join(t.TempDir(), "mcp.json")}
	u.opts = Options{
		Proxy: must(os.Executable()), Home: home.Dir(t.TempDir()), Policy: "mine.yaml", Timeout: time.Minute, Listing: func(string) {},
		SignIn: func(string, mcpauth.Options) (http.RoundTripper, error) { return http.DefaultTransport, nil },
	}
	u.write(u.config, text)
	return u
}

func (u *user) write(path, text string) {
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		u.t.Fatal(err)
	}
}

func (u *user) text() string      { return string(must(os.ReadFile(u.config))) }
func (u *user) files() files      { return must(filesOf(u.config, u.opts.Home)) }
func (u *user) entries() []*entry { return must(load(u.config, u.opts.Home)).entries }
func (u *user) wrap() Report      { return must(Wrap(context.Background(), u.config, u.opts)) }
func (u *user) unwrap() Report    { return must(Unwrap(u.config, u.opts.Home)) }

func (u *user) set(value string, path ...string) {
	doc := must(jsonedit.Load(u.config))
	if err := doc.Set([]byte(value), path...); err != nil {
		u.t.Fatal(err)
	}
	u.write(u.config, string(doc.Bytes()))
}

func contains(t *testing.T, got any, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(fmt.Sprint(got), part) {
			t.Errorf("want %q in %v", part, got)
		}
	}
}

func valueOf(text string) (value map[string]any) {
	_ = json.Unmarshal(must(jsonedit.Parse([]byte(text))).Get(), &value)
	return value
}

const editorConfig = `{
	// asked for once
	"inputs": [{"id": "key", "type": "promptString", "password": true}],
	"servers": {
		"files": {
			"type": "stdio",
			"command": "npx", // the launcher
			"args": [
				"-y", // no questions
				"server", "--", "--token=SECRET", "${workspaceFolder}",
			],
			"env": {"PORT": 8080},
			"cwd": "sub",
			"disabled": true,
		},
		"Files": {"command": "bare"},
		"issues": {
			"type": "streamable-http",
			"url": "https://mcp.example.com/mcp",
			"headers": {"Authorization": "Bearer ${input:key}", "X-Key": "SECRET"},
			"timeout": 1.50,
		},
		"keyed": {"serverUrl": "https://mcp.example.com/s/SECRET-0123456789abcdef/mcp"},
		"queried": {"httpUrl": "https://mcp.example.com/?key=SECRET", "oauth": {"clientId": "id", "clientSecret": "SECRET", "callbackPort": 8080}},
	},
}
`

func TestWrapAndUnwrap(t *testing.T) {
	for name, original := range map[string]string{
		"as typed": editorConfig, "from Windows": "\uFEFF" + strings.ReplaceAll(editorConfig, "\n", "\r\n"),
		"on one line": string(must(json.Marshal(valueOf(editorConfig)))),
	} {
		t.Run(name, func(t *testing.T) {
			u := newUser(t, original)
			report := u.wrap()
			if len(report.Changes) != 5 || report.Warnings != nil || strings.Contains(fmt.Sprint(report), "SECRET") {
				t.Errorf("the report is %+v", report)
			}
			wrapped := u.text()
			if again := u.wrap(); again.Changes != nil || u.text() != wrapped {
				t.Errorf("a second run changed %+v", again)
			}
			if backup := must(os.ReadFile(u.config + backupSuffix)); string(backup) != original {
				t.Errorf("the backup is %s", backup)
			}
			if report := u.unwrap(); len(report.Changes) != 5 || u.text() != original {
				t.Errorf("unwrap left %s", u.text())
			}
			if again := u.unwrap(); again.Changes != nil {
				t.Errorf("a second run changed %+v", again)
			}
		})
	}
}

func TestWhatAnEntryBecomes(t *testing.T) {
	u := newUser(t, editorConfig)
	u.wrap()
	contains(t, u.text(), "// asked for once", "// the launcher", "// no questions", `"timeout": 1.50`, `"env": {"PORT": 8080}`, `"disabled": true`)
	entries := u.entries()
	pins := map[string]bool{}
	for _, e := range entries {
		pins[strings.ToLower(e.flag("--pins"))] = true
		if e.command != u.opts.Proxy || e.flag("--server-name") != e.name || e.flag("--policy") != must(filepath.Abs("mine.yaml")) ||
			e.flag("--evidence") != u.files().evidence() || e.url != "" || strings.Contains(fmt.Sprint(e.proxyArgs()), "SECRET") {
			t.Errorf("got %+v", e)
		}
	}
	if len(pins) != len(entries) {
		t.Errorf("servers share the pins %v", pins)
	}
	contains(t, entries[0].args, "--workspace ${workspaceFolder} -- npx -y server -- --token=SECRET ${workspaceFolder}]")
	contains(t, entries[2].kind, "stdio")
	contains(t, entries[2].args, "--upstream https://mcp.example.com/mcp --header-env Authorization=MCP_PROXY_HEADER_1")
	contains(t, entries[2].env, "{MCP_PROXY_HEADER_1 Bearer ${input:key}} {MCP_PROXY_HEADER_2 SECRET}")
	contains(t, entries[4].args, "--upstream-env MCP_PROXY_UPSTREAM --client-id id --redirect-url http://localhost:8080/callback")
}

func TestEachServerKeepsItsOwnCredentials(t *testing.T) {
	const server = `{"url":"https://example.com/?team=1","oauth":{"clientId":"public"}}`
	u := newUser(t, `{"servers":{"work":`+server+`,"home":`+server+`,"other":{"url":"https://example.org/"}}}`)
	u.wrap()
	u.set(server, "servers", "club")
	u.wrap()
	accounts := map[string]string{}
	for _, e := range u.entries() {
		accounts[e.name] = e.flag("--account")
		if _, isSet := e.variable(ClientSecretVariable); isSet != (e.name != "other") {
			t.Errorf("%s has the variables %v", e.name, e.env)
		}
	}
	if want := map[string]string{"work": "", "home": "home", "other": "", "club": "club"}; !reflect.DeepEqual(accounts, want) {
		t.Errorf("the accounts are %v", accounts)
	}
}

func TestUnwrapKeepsLaterEdits(t *testing.T) {
	u, want := newUser(t, editorConfig), newUser(t, editorConfig)
	u.wrap()
	for _, both := range []*user{u, want} {
		both.set(`"dark"`, "theme")
		both.set(`false`, "servers", "files", "disabled")
		both.set(`{"command":"new"}`, "servers", "added")
	}
	u.set(`"rotated"`, "servers", "issues", "env", "MCP_PROXY_HEADER_2")
	want.set(`"rotated"`, "servers", "issues", "headers", "X-Key")
	if report := u.wrap(); len(report.Changes) != 1 {
		t.Errorf("the report is %+v", report)
	}
	u.unwrap()
	if !reflect.DeepEqual(valueOf(u.text()), valueOf(want.text())) {
		t.Errorf("got %s\nwant %s", u.text(), want.text())
	}
	contains(t, u.text(), "// the launcher", "// no questions")
}

func TestUnwrapNeedsNoBackup(t *testing.T) {
	const original = `{"mcp":{"servers":{"a":{"type":"http","url":"https://example.com/?k=1","headers":{"K":"v"}}}},"projects":{"/p":{"mcpServers":{"a":{"command":"c","args":["x"]}}}}}`
	u := newUser(t, original)
	if report := u.wrap(); len(report.Changes) != 2 {
		t.Errorf("the report is %+v", report)
	}
	u.write(u.config+backupSuffix, "damaged")
	if u.unwrap(); !reflect.DeepEqual(valueOf(u.text()), valueOf(original)) {
		t.Errorf("got %s", u.text())
	}
}

func TestWrapAgainFollowsThePolicyAndTheProxy(t *testing.T) {
	u := newUser(t, `{"mcpServers":{"a":{"command":"c"}}}`)
	here := u.opts.Proxy
	u.opts.Proxy = filepath.Join(t.TempDir(), "gone")
	u.wrap()
	u.write(u.config, strings.Replace(u.text(), `"--pins"`, `"--shadow", "--pins"`, 1))
	u.opts.Proxy, u.opts.Policy = here, "other.yaml"
	u.wrap()
	u.set(`{"command":"c"}`, "mcpServers", "b")
	u.opts.Policy = ""
	contains(t, u.wrap().Warnings, "other.yaml")
	entries := u.entries()
	for _, e := range entries {
		if e.command != here || filepath.Base(e.flag("--policy")) != "other.yaml" {
			t.Errorf("got %+v", e)
		}
	}
	contains(t, entries[0].args, "--shadow")
}

func TestWhatCannotBeWrappedIsNamed(t *testing.T) {
	for entry, want := range map[string]string{
		`{"type":"SSE","url":"https://example.com/"}`:        "HTTP+SSE",
		`{"url":"https://example.com/sse"}`:                  "HTTP+SSE",
		`{"type":"ws","url":"wss://example.com/"}`:           `"ws"`,
		`{"url":"https://example.com/","headersHelper":"h"}`: "headersHelper",
		`{"url":"https://example.com/","command":"c"}`:       "both",
		`{"command":"C:\\bin\\MCP-PROXY.exe"}`:               "by hand",
		`null`:                                               "neither",
	} {
		original := `{"servers":{"odd":` + entry + `}}`
		u := newUser(t, original)
		contains(t, u.wrap().Warnings, `"odd"`, want)
		if u.text() != original {
			t.Errorf("got %s", u.text())
		}
	}
}

func TestABadConfigurationIsLeftAlone(t *testing.T) {
	for original, want := range map[string]string{
		`{"mcpservers":{}}`: `neither "mcpServers" nor "servers"`,
		`{"servers":[]}`:    "line 1: servers must be an object",
		`{"servers":{"a":{"command":"c"},` + "\n" + `"b":{"command":"c","args":"x"}}}`: "line 2: servers.b.args must be an array",
		`{"servers":{"a":{"command":["c"]}}}`:                                          "servers.a.command must be a string",
		`{"servers":{"a":{},"a":{}}}`:                                                  `"a" is repeated`,
	} {
		u := newUser(t, original)
		_, err := Wrap(t.Context(), u.config, u.opts)
		contains(t, err, u.config, want)
		if u.text() != original || exists(u.config+backupSuffix) {
			t.Errorf("got %s", u.text())
		}
	}
}

func TestTheBackupStaysOutOfAWorkTree(t *testing.T) {
	u := newUser(t, editorConfig)
	u.write(filepath.Join(filepath.Dir(u.config), ".git"), "")
	u.wrap()
	if exists(u.config+backupSuffix) || !exists(filepath.Join(u.files().dir, "mcp.json"+backupSuffix)) {
		t.Error("the backup is not in the user's folder")
	}
	if u.unwrap(); u.text() != editorConfig {
		t.Errorf("got %s", u.text())
	}
}

func remoteWith(t *testing.T, tool string, old bool) string {
	server := mcp.NewServer(&mcp.Implementation{Name: "remote"}, nil)
	server.AddTool(&mcp.Tool{Name: tool, InputSchema: json.RawMessage(`{"type":"object"}`)}, nil)
	get := func(*http.Request) *mcp.Server { return server }
	var handler http.Handler = mcp.NewStreamableHTTPHandler(get, nil)
	if old {
		handler = mcp.NewSSEHandler(get, nil)
	}
	listener := httptest.NewServer(handler)
	t.Cleanup(listener.Close)
	return fmt.Sprintf(`{"url":%q}`, listener.URL)
}

func TestTheStarterGrowsUntilItIsEdited(t *testing.T) {
	u := newUser(t, `{"servers":{"gone":{"command":"no-such-program"},"asks":{"url":"http://127.0.0.1:1/${input:x}"}}}`)
	u.opts.Policy = ""
	u.set(remoteWith(t, "get_first", false), "servers", "first")
	u.set(remoteWith(t, "get_old", true), "servers", "old")
	contains(t, u.wrap().Warnings, `"gone", whose tools are not known`, "placeholder", `"old" is NOT behind the proxy`)
	policy := func() string { return string(must(os.ReadFile(u.files().policy()))) }
	contains(t, policy(), "get_first", "gone")

	u.set(remoteWith(t, "get_second", false), "servers", "second")
	u.wrap()
	contains(t, policy(), "get_first", "get_second")

	u.write(u.files().policy(), "default_verdict: block")
	u.set(remoteWith(t, "get_third", false), "servers", "third")
	contains(t, u.wrap().Warnings, "you have edited", u.files().starter())
	contains(t, string(must(os.ReadFile(u.files().starter()))), "get_third")
	if policy() != "default_verdict: block" {
		t.Errorf("the user's policy became %s", policy())
	}

	if err := os.Remove(u.files().policy()); err != nil {
		t.Fatal(err)
	}
	contains(t, u.wrap().Warnings, "a new starter")
	contains(t, policy(), "get_first", "get_third")
}

func TestAServerIsStartedAsItsClientWould(t *testing.T) {
	project := must(filepath.EvalSymlinks(t.TempDir()))
	served := filepath.Join(project, "sub", "data")
	if err := os.MkdirAll(served, 0o700); err != nil {
		t.Fatal(err)
	}
	t.Setenv("SET", "yes")
	in := workspace(workspaceOf(filepath.Join(project, ".vscode", "mcp.json")))
	e := &entry{command: "./run", cwd: "${workspaceFolder}/sub", args: []string{"--root=data", "${env:SET} ${SET} ${UNSET:-no} ${input:x}"}, env: []pair{{"K", "${SET}"}}}
	cmd := in.command(e)
	want := []string{filepath.Join(project, "sub", "run"), "--root=data", "yes yes no ${input:x}"}
	if !slices.Equal(cmd.Args, want) || !slices.Contains(cmd.Env, "K=yes") || filepath.Clean(cmd.Dir) != filepath.Dir(served) {
		t.Errorf("got %q in %s", cmd.Args, cmd.Dir)
	}
	if folders := must(in.folders(e)); len(folders) != 1 || folders[0] != filepath.ToSlash(served) {
		t.Errorf("got %q", folders)
	}
	contains(t, fmt.Sprintf("%q", (&entry{command: "go run server"}).program()), `["go" "run" "server"]`)
}

// Whatever wrap accepts, it wraps once, and unwrap gives back byte for byte.
func FuzzWrap(f *testing.F) {
	for _, seed := range []string{
		editorConfig, `{"servers":{"a":{"command":"c","args":null},"b":{"command":"c","args":[]}}}`,
		`{"servers":{"--":{"command":"c"},"a":{"url":"u","env":null,"args":["x"],"headers":{"K":""}},"":{"command":"c"}}}`,
		`{"servers":{"a":{"command":"","url":"u","env":{"MCP_PROXY_HEADER_1":"mine"},"headers":{"K":1}}}}`,
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, original string) {
		u := newUser(t, original)
		if _, err := Wrap(t.Context(), u.config, u.opts); err != nil || strings.Contains(original, SessionFlag) {
			return
		}
		if again := u.wrap(); again.Changes != nil {
			t.Errorf("a second run changed %+v", again)
		}
		if u.unwrap(); u.text() != original {
			t.Errorf("got %s", u.text())
		}
	})
}
