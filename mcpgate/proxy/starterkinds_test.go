package proxy_test

import (
	"bytes"
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/mcpgate/proxy"
)

const (
	allow = gate.Allow
	ask   = gate.RequireApproval
	block = gate.Block
)

// realServers gives, for each recorded listing, how many tools its starter allows unasked.
var realServers = map[string]int{
	"everything": 7, "filesystem": 10, "github": 56, "gopls": 6, "kubernetes": 13,
	"mark3labs-fs": 7, "memory": 3, "playwright": 8, "sdk-everything": 1, "sdk-memory": 3,
}

// leastArguments gives a tool only what it requires, each as a text.
func leastArguments(t *testing.T, tool proxy.Tool) []byte {
	var definition struct{ InputSchema struct{ Required []string } }
	check(t, json.Unmarshal(tool.Definition, &definition))
	args := map[string]string{}
	for _, name := range definition.InputSchema.Required {
		args[name] = "a"
	}
	return must(json.Marshal(args))
}

func TestEveryRealToolCanBeUsedUnderItsStarter(t *testing.T) {
	var listings []proxy.Listing
	for name := range realServers {
		listings = append(listings, proxy.Listing{Name: name, Tools: toolsOf(t, recorded(t, name).ToolsList), Folders: []string{served}})
	}
	together := starterGuard(t, must(proxy.StarterPolicyFor(listings)))
	for _, listing := range listings {
		policy := must(proxy.StarterPolicy(listing.Tools, listing.Folders))
		if lines := bytes.Count(policy, []byte("\n")); lines > 160 {
			t.Errorf("the starter for %s has %d lines", listing.Name, lines)
		}
		for _, guard := range []*toolgate.Guard{starterGuard(t, policy), together} {
			allowed := 0
			for _, tool := range listing.Tools {
				call := toolgate.Call{Tool: tool.Name, Args: leastArguments(t, tool)}
				d := must(guard.DecideCall(t.Context(), call, toolgate.WithServer(intent.Server{Name: listing.Name})))
				if d.Verdict == block || guard.Policy().AlwaysBlocks(gate.ListedTool{Name: tool.Name, Server: listing.Name}) {
					t.Errorf("%s of %s is blocked or hidden: %s", tool.Name, listing.Name, d.Result.ReasonCodes)
				}
				if d.Verdict == allow {
					allowed++
				}
			}
			if allowed != realServers[listing.Name] {
				t.Errorf("%s has %d tools allowed, want %d", listing.Name, allowed, realServers[listing.Name])
			}
		}
	}
}

func TestStarterForRealServers(t *testing.T) {
	for name, want := range map[string]map[string]gate.Verdict{
		"everything": {"get-sum": allow, "echo": allow, "get-env": ask, "gzip-file-as-resource": ask},
		"memory":     {"read_graph": allow, "open_nodes": allow, "create_entities": ask, "delete_entities": ask},
		"mark3labs-fs": {
			`read_file {"path":"a"}`: allow, `read_file {"path":".env.example"}`: allow, `tree {"path":"."}`: allow, `search_files {"path":"."}`: allow,
			`search_within_files {"path":"."}`: ask, `modify_file {"path":"a"}`: ask, `copy_file {"source":".env","destination":"a"}`: block,
			`read_file {"path":"prod.env"}`: block, `read_file {"path":"tls/Server.KEY"}`: block, `read_file {"path":".kube/config"}`: block,
			`read_file {"path":".netrc"}`: block, `write_file {"path":".git-credentials"}`: block, `read_file {"path":".ssh/!x"}`: block,
		},
		"gopls": {
			"go_diagnostics": allow, `go_diagnostics {"files":[]}`: allow, `go_diagnostics {"files":null}`: allow, `go_diagnostics {"files":["/etc/a.go"]}`: block,
			`go_package_api {"packagePaths":["../x"]}`: allow, "go_vulncheck": ask, `go_vulncheck {"dir":"/"}`: block, `go_rename_symbol {"file":"a"}`: ask,
		},
		"github": {
			`get_file_contents {"path":"/"}`: allow, `list_commits {"path":"../.env"}`: allow, "get_commit": allow, "search_code": allow,
			`push_files {"files":[{"path":"/a"}]}`: ask, `create_gist {"filename":"/a"}`: ask, "mark_all_notifications_read": ask, "get_secret_scanning_alert": ask,
		},
		"kubernetes": {
			"pods_list": allow, "nodes_top": allow, `resources_get {"kind":"Pod"}`: allow,
			"configuration_view": ask, `resources_get {"kind":"Secret"}`: ask, `resources_list {"kind":"secrets"}`: ask, "pods_exec": ask, "resources_scale": ask,
		},
		"playwright": {
			"browser_snapshot": allow, `browser_snapshot {"filename":"a.md"}`: ask, `browser_snapshot {"filename":"/etc/a"}`: block, "browser_verify_list_visible": ask,
			"browser_cookie_get": ask, `browser_cookie_list {"path":"/"}`: ask, "browser_localstorage_get": ask, "browser_sessionstorage_list": ask,
			"browser_storage_state": ask, "browser_network_request": ask, "browser_file_upload": ask, `browser_file_upload {"paths":[".env"]}`: block,
		},
	} {
		t.Run(name, func(t *testing.T) { verdicts(t, recorded(t, name).ToolsList, want) })
	}
}

func TestAReadOnlyPolicyShowsOnlyGitHubsReaders(t *testing.T) {
	w := simple(t, "{default_verdict: block, mcp: {hide_blocked: true}, rules: [{name: r, effect: allow, match: {tool_annotations: {readOnlyHint: true}}}]}")
	var response struct{ Result json.RawMessage }
	check(t, json.Unmarshal([]byte(w.relist(string(recorded(t, "github").ToolsList))), &response))
	if shown := toolsOf(t, response.Result); len(shown) != 117-59 {
		t.Errorf("the client is shown %d tools", len(shown))
	}
}

func TestHintsThatSpellOutTheDefaultsSayNothing(t *testing.T) {
	const defaults = `"readOnlyHint":false,"destructiveHint":true,"idempotentHint":false,"openWorldHint":true`
	verdicts(t, []byte(`{"tools":[
		{"name":"get_a","annotations":{`+defaults+`}}, {"name":"drop_a","annotations":{`+defaults+`}},
		{"name":"get_b","annotations":{"readOnlyHint":true,"destructiveHint":true}},
		{"name":"get_c","annotations":{"readOnlyHint":false,"destructiveHint":false}}
	]}`), map[string]gate.Verdict{"get_a": allow, "drop_a": ask, "get_b": allow, "get_c": ask})
	verdicts(t, []byte(`{"tools":[{"name":"get_a","annotations":{"readOnlyHint":false}}]}`), map[string]gate.Verdict{"get_a": allow})
}

func TestStarterFollowsReferences(t *testing.T) {
	const defs = `"$defs":{"Text":{"$anchor":"text","type":"string"},"a/b":{"required":["path"],"properties":{"path":{"$ref":"#/$defs/Text"}}},` +
		`"Node":{"properties":{"file":{"type":"string"},"children":{"items":{"$ref":"#/$defs/Node"}}}},"Filter":{"properties":{"not":{"$ref":"#/$defs/Filter"}}},` +
		`"Loop":{"anyOf":[{"$ref":"#/$defs/Loop"},{"$ref":"#/$defs/Loop"}]}}`
	const entry = `{"$ref":"#/$defs/a~1b"}`
	var tools []string
	for name, schema := range map[string]string{
		"read_root":    `"$ref":"#/$defs/a~1b"`,
		"read_anchor":  `"properties":{"path":{"$ref":"#text"}}`,
		"read_maybe":   `"properties":{"job":{"anyOf":[` + entry + `,{"type":"null"}]}}`,
		"read_many":    `"properties":{"jobs":{"anyOf":[{"type":"array","items":{"allOf":[` + entry + `]}},{"type":"null"}]}}`,
		"read_sibling": `"properties":{"name":{"type":"string"},"dir":{"$ref":"#/properties/name"}}`,
		"read_tree":    `"properties":{"top":{"$ref":"#/$defs/Node"}}`,
		"read_filter":  `"properties":{"where":{"$ref":"#/$defs/Filter"},"loop":{"$ref":"#/$defs/Loop"}}`,
		"read_either":  `"properties":{"job":{"anyOf":[` + entry + `,{"type":"string"}]}}`,
		"read_foreign": `"properties":{"job":{"$ref":"other.json"}}`,
	} {
		tools = append(tools, `{"name":"`+name+`","inputSchema":{`+defs+`,`+schema+`}}`)
	}
	verdicts(t, []byte(`{"tools":[`+strings.Join(tools, ",")+`]}`), map[string]gate.Verdict{
		`read_root {"path":"a"}`: allow, `read_root {"path":".env"}`: block, `read_anchor {"path":"/etc"}`: block, `read_sibling {"dir":"/etc"}`: block,
		`read_maybe {"job":null}`: allow, `read_maybe {"job":{"path":"/etc"}}`: block,
		`read_many {"jobs":[]}`: allow, `read_many {"jobs":[{"path":"a"},{"path":".env"}]}`: block,
		`read_tree {"top":{"file":"/etc"}}`: block, `read_tree {"top":{"children":[{"file":"/etc"}]}}`: ask,
		"read_filter": allow, `read_either {"job":"a"}`: ask, "read_foreign": ask,
	})
}

// listingOf takes each tool as "name arguments… | description". Every argument is an optional text.
func listingOf(tools ...string) []byte {
	var definitions []map[string]any
	for _, tool := range tools {
		signature, description, _ := strings.Cut(tool, " | ")
		words := strings.Fields(signature)
		properties := map[string]any{}
		for _, name := range words[1:] {
			properties[name] = map[string]string{"type": "string"}
		}
		definitions = append(definitions, map[string]any{"name": words[0], "description": description, "inputSchema": map[string]any{"properties": properties}})
	}
	return must(json.Marshal(map[string]any{"tools": definitions}))
}

func TestStarterGoesByKindAndNotByName(t *testing.T) {
	verdicts(t, listingOf(
		"getBlob project_id ref file_path", "show_object bucket path", "read_conf pod path", "view_source repository path", "get_asset owner repo local_path",
		"git_log repo_path | Shows the commit logs", "git_commit repo_path", "show_owner owner path", "upload_asset owner repo file",
		"getCookies", "get_state | Return the browser's storage", "show_context | Print the kubeconfig in use", "get_login | Get the cluster credentials",
		"grep pattern", "find_in_files dir", "search path regex", "locate dir | Search the contents of files", "find_files dir pattern",
		"customer id | Retrieves a customer", "checkout | Returns a receipt", "get_job | Gets the next job and removes it", "get_rows sql",
		"order_status | Get the status of an order", "post_status | Tell your followers", "fetch_order | Fetches an order",
	), map[string]gate.Verdict{
		`getBlob {"file_path":"/a"}`: allow, `show_object {"path":"/a"}`: allow, `read_conf {"path":"/etc/a"}`: allow, `view_source {"path":"/a"}`: allow,
		`get_asset {"local_path":"/a"}`: block, `git_log {"repo_path":"."}`: allow, `git_log {"repo_path":"/a"}`: block, "git_commit": ask,
		`show_owner {"path":"/a"}`: block, `upload_asset {"file":".env"}`: block,
		"getCookies": ask, "get_state": ask, "show_context": ask, "get_login": ask,
		"grep": ask, "find_in_files": ask, "search": ask, "locate": ask, "find_files": allow,
		"customer": allow, "checkout": ask, "get_job": ask, "get_rows": ask,
		"order_status": allow, "post_status": ask, "fetch_order": allow,
	})
}

func TestStarterKnowsOtherWordsForTheSameKinds(t *testing.T) {
	verdicts(t, listingOf(
		"get_jwt", "get_auth | Returns the Authorization header", "get_account namespace | Get a token for the service account",
		"find_text pattern", "search_notes query | Search the text of notes", "get_blob project file_path | Get a file from a repository",
		"load_document source | Read a document from disk",
	), map[string]gate.Verdict{
		"get_jwt": ask, "get_auth": ask, "get_account": ask, "find_text": ask, "search_notes": allow,
		`get_blob {"file_path":"/a"}`: allow, `load_document {"source":".env"}`: block,
	})
	verdicts(t, []byte(`{"tools":[{"name":"get_cells","inputSchema":{"properties":{
		"notebook":{"type":"string","description":"The absolute path of the notebook"},
		"field":{"type":"string","description":"JSON path to a value in the file"},
		"filter":{"type":"string","description":"Words to look for, such as a file path"}}}}]}`),
		map[string]gate.Verdict{`get_cells {"notebook":".env"}`: block, `get_cells {"field":"/a","filter":"/a"}`: allow})

	for _, reader := range []string{"get_ticket", "read_page", "get_tweet", "search_google", "read_rss"} {
		guard := starterGuard(t, must(proxy.StarterPolicy(toolsOf(t, listingOf(reader, "get_customer", "web_search query")), []string{served})))
		var verdict gate.Verdict
		for _, tool := range []string{"get_customer", reader, "web_search"} {
			verdict = must(guard.DecideCall(t.Context(), toolgate.Call{Tool: tool}, toolgate.WithSession("s"), toolgate.WithoutApproval())).Verdict
		}
		if verdict != ask {
			t.Errorf("after %s, a search of the web gets %s", reader, verdict)
		}
	}

	policy := must(proxy.StarterPolicy(toolsOf(t, listingOf("browser_drop paths", "browser_file_upload paths")), []string{served}))
	if bytes.Contains(policy, []byte("operation: write")) || bytes.Contains(policy, []byte("operation: delete")) {
		t.Errorf("a file that is handed to a page is only read, but the starter is\n%s", policy)
	}
}

func TestOneStarterForSeveralServers(t *testing.T) {
	policy := must(proxy.StarterPolicyFor([]proxy.Listing{
		{Name: "Files", Tools: toolsOf(t, listingOf("read_file path", "search query")), Folders: []string{served}},
		{Name: "docs", Tools: toolsOf(t, listingOf("read_file file")), Folders: []string{"/docs"}},
		{Name: "web", Tools: toolsOf(t, listingOf("web_search query", "fetch url", "read_file path", "get_a", "get_b", "get_c", "get_d", "get_e", "get_f")), Remote: true},
		{Name: "mail", Tools: toolsOf(t, listingOf("send_mail to body")), Remote: true},
		{Name: "later", Remote: true},
		{Name: "no: 1", Folders: []string{served}},
	}))
	guard := starterGuard(t, policy)
	want := func(session, server, call string, verdict gate.Verdict, warns bool) {
		t.Helper()
		name, args, _ := strings.Cut(call, " ")
		opts := []toolgate.CallOption{toolgate.WithSession(session), toolgate.WithServer(intent.Server{Name: server}), toolgate.WithoutApproval()}
		d := must(guard.DecideCall(t.Context(), toolgate.Call{Tool: name, Args: []byte(args)}, opts...))
		if d.Verdict != verdict || slices.Contains(d.Result.ReasonCodes, "matched_rule_no_leaks") != warns {
			t.Errorf("%s on %s in %s: %s %s, want %s", call, server, session, d.Verdict, d.Result.ReasonCodes, verdict)
		}
	}
	want("paths", "files", `read_file {"path":"/docs/a"}`, block, false)
	want("paths", "docs", `read_file {"file":"/docs/a"}`, allow, false)
	want("paths", "web", `read_file {"path":"/other/a"}`, allow, false)
	want("paths", "web", `read_file {"path":"/other/.env"}`, block, false)
	want("paths", "mail", `read_file {"path":"a"}`, block, false)
	want("paths", "", `read_file {"path":"a"}`, block, false)
	want("paths", "no: 1", `cat {"path":".env"}`, block, false)
	want("paths", "no: 1", `cat {"path":"a"}`, ask, false)

	want("leak", "web", "web_search", allow, false)
	want("leak", "mail", "send_mail", ask, false)
	want("leak", "web", "web_search", allow, false)
	want("leak", "files", `read_file {"path":"a"}`, allow, false)
	want("leak", "files", "search", allow, false)
	want("leak", "web", "web_search", ask, true)
	want("leak", "web", `fetch {"url":"https://example.com"}`, ask, true)
	want("leak", "mail", "send_mail", ask, true)

	want("unlisted", "later", "anything", ask, false)
	want("unlisted", "web", "web_search", ask, true)

	if _, err := proxy.StarterPolicyFor([]proxy.Listing{{Name: "a"}, {Name: "A"}}); err == nil {
		t.Error("two servers share a name")
	}
}

func TestStarterRedactsSecretsInResults(t *testing.T) {
	w := simple(t, string(must(proxy.StarterPolicy(toolsOf(t, listingOf("get_note")), []string{served}))))
	w.client.tell(w.server, call(1, "get_note", `{}`))
	w.server.say(result(1, `{"content":[{"type":"text","text":"use postgres://ann:hunter22@db/x"}]}`))
	w.client.hear("ann:[REDACTED]@db")
}

// FuzzStarter holds that any definition gives a policy which blocks what it does not name.
func FuzzStarter(f *testing.F) {
	f.Add("read", []byte(`{"inputSchema":{"properties":{"path":{"$ref":"#"},"a\n*":{"anyOf":[{"$ref":"#/properties/%zz"}],"items":[]}}}}`))
	f.Add("a: &b", []byte(`{"description":"Searches the web.","inputSchema":{"properties":{" dir ":{},"":{"properties":{"url":true}}}}}`))
	f.Fuzz(func(t *testing.T, name string, definition []byte) {
		policy, err := proxy.StarterPolicy([]proxy.Tool{{Name: name, Definition: definition}}, []string{served})
		if err == nil && !must(gate.ParsePolicy(policy)).AlwaysBlocks(gate.ListedTool{Name: name + "2"}) {
			t.Fatalf("another tool is not blocked by\n%s", policy)
		}
	})
}
