package server

import (
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"
)

func TestImportArguments(t *testing.T) {
	c, call := ownSchemas().checking(t, overFrames(t, open(t, defaultConfig, Options{}))), recipes()["typed_providers_import"]
	with := func(more string, edits ...string) string {
		return `{` + more + strings.NewReplacer(edits...).Replace(call[1:])
	}
	const key = `{"tenant_id":1,"namespace_id":1,"provider_id":"ci"}`

	c.refused(t, "typed_providers_import", with(`"retry_max_attempts":0,`), "invalid_params: /retry_max_attempts")
	c.refused(t, "typed_providers_import", with(`"timeout_ms":60001,`), "invalid_params: timeout_ms")
	c.ok(t, "typed_providers_import", with(`"openapi_conformance_mode":"audit",`, `"get"`, `"put"`), `{"active_version":null,"operation_count":0,
		"conformance_summary":{"import_mode":"audit","activation_allowed":false,"supported_feature_hits":["openapi.version.3_1"],
		"supported_features_covered":1,"unsupported_codes":["method.unsafe"],"unsupported_construct_count":1}}`)
	c.ok(t, "typed_providers_import", with(`"retry_max_backoff_ms":0,"timeout_ms":7,"outbound_max_inflight":2,"media_support_mode":"all_media",`,
		`"identity"`, `"prefix","prefix":"T "`, "application/json", "text/plain"), `{"active_version":"1"}`)
	got := c.ok(t, "typed_providers_get", key, `{"runtime_profile":{
		"security":{"timeout_ms":7,"outbound_max_inflight":2,"max_response_bytes":1048576,"retry":{"max_attempts":3,"initial_backoff_ms":0,"max_backoff_ms":0}},
		"operations":[{"content_types":["text/plain"],"auth":{"alternatives":[{"schemes":[{"value_render":{"mode":"prefix","prefix":"T "}}]}]}}]}}`)
	again := `{"version":"2","tenant_id":1,"namespace_id":1,` + string(got[1:])
	c.refused(t, "typed_providers_register", strings.Replace(again, `"json_body"`, `"xml"`, 1), "invalid_params: /runtime_profile: at /operations/0/extraction/kind")
}

func TestALargeDocumentNeedsNoSetting(t *testing.T) {
	padding := `"description":"` + strings.Repeat("a", 10<<20) + `",`
	call := strings.Replace(recipes()["typed_providers_import"], `"operationId"`, padding+`"operationId"`, 1)
	url := listen(t, open(t, defaultConfig, Options{}))
	overRPC(url).ok(t, importTool, call, `{"register_outcome":"registered"}`)
	overMCP(t, &mcp.StreamableClientTransport{Endpoint: url + "/mcp"}).ok(t, importTool, call, `{"register_outcome":"already_registered"}`)
	overRPC(url).ok(t, "typed_providers_get", `{"tenant_id":1,"namespace_id":1,"provider_id":"ci"}`, `{"selected_version":"1"}`)

	// Other tools keep their limit, and one that is set binds an import too.
	overRPC(url).refused(t, "providers_list", `{`+padding+`"a":1}`, "request_too_large")
	limited := open(t, defaultConfig+"server.max_body_bytes = 1048576", Options{})
	overFrames(t, limited).refused(t, importTool, call, "request_too_large")
}
