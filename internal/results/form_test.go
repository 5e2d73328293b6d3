package results

import "testing"

func TestWhatAPolicyMeansByTheResult(t *testing.T) {
	for _, c := range []struct {
		form         Form
		result, want string
	}{
		{Plain, ` "{}" `, `"{}"`},
		{Plain, `not JSON`, ``},
		{Text, `{"result":"[1.50]"}`, `[1.50]`},
		{Text, `"words"`, `"words"`},
		{MCP, `{"content":[{"type":"text","text":"1"}],"structuredContent":{"a":2}}`, `{"a":2}`},
		{MCP, `{"content":[{"type":"image"},{"type":"text","text":" {\"a\":1}"},{"type":"text","text":"2"}],"structuredContent":null}`, `{"a":1}`},
		{MCP, `{"content":[{"type":"text","text":"words"}]}`, `"words"`},
		{MCP, `{"content":[]}`, ``},
		{MCP, `{"structuredContent":1,"structuredContent":2}`, ``},
	} {
		if got := c.form.Value([]byte(c.result)); string(got) != c.want {
			t.Errorf("%s: got %s, want %s", c.result, got, c.want)
		}
	}
}
