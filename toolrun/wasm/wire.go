package wasm

import (
	"cmp"
	"encoding/json"
	"maps"
	"strings"

	"github.com/toolgate/toolgate/intent"
	"github.com/toolgate/toolgate/internal/tidy"
	"github.com/toolgate/toolgate/toolrun"
	"github.com/toolgate/toolgate/toolrun/internal/reply"
	"github.com/toolgate/toolgate/toolrun/internal/version"
)

type request struct {
	Version      string           `json:"contract_version"`
	Namespace    string           `json:"namespace,omitempty"`
	Tool         string           `json:"tool,omitempty"`
	Input        string           `json:"input,omitempty"`
	Capabilities []string         `json:"capabilities,omitempty"`
	Risk         intent.RiskClass `json:"risk_level,omitempty"`
	Runtime      struct {
		Entrypoint  string `json:"entrypoint"`
		MemoryBytes int64  `json:"max_memory_bytes"`
		WASI        bool   `json:"enable_wasi"`
	} `json:"runtime"`
	Auth struct {
		Profile toolrun.Profile   `json:"profile,omitempty"`
		Headers map[string]string `json:"headers,omitempty"`
	} `json:"auth"`
}

func (b *Backend) request(call *toolrun.Call) ([]byte, error) {
	tool := &call.Tool
	r := request{
		Version: version.Current, Namespace: tool.Namespace, Tool: tool.Name, Input: call.Input,
		Capabilities: tool.Capabilities, Risk: tool.Risk,
	}
	r.Runtime.Entrypoint, r.Runtime.MemoryBytes, r.Runtime.WASI = b.opts.Entrypoint, b.opts.MemoryBytes, !b.opts.NoWASI
	if name, value := call.Credential.Header(); name != "" {
		r.Auth.Profile, r.Auth.Headers = tool.Auth.Profile, map[string]string{name: value}
	}
	return json.Marshal(r)
}

type response struct {
	Version string         `json:"contract_version"`
	Status  toolrun.Status `json:"status"`
	Output  string         `json:"output"`
	Error   *toolrun.Error `json:"error"`
}

func readResponse(stdout []byte) (string, error) {
	var r response
	if !reply.Decode(stdout, &r) {
		return "", marked(reply.Broken("the module's output is not exactly one JSON response"))
	}
	if tidy.Trim(r.Version) == "" || !version.Supported(r.Version) {
		return "", marked(reply.Broken("the module's contract_version is missing or not supported")).
			With("field", "contract_version").With("expected", version.Current)
	}
	switch r.Status = tidy.Lower(r.Status); r.Status {
	case toolrun.StatusOK:
		return r.Output, nil
	case toolrun.StatusError, toolrun.StatusDenied:
		return "", r.failure()
	}
	return "", marked(reply.Broken("the module's status is not ok, error or denied")).With("field", "status")
}

func (r *response) failure() *toolrun.Error {
	e := cmp.Or(r.Error, &toolrun.Error{Retryable: r.Status == toolrun.StatusError})
	own := e.Details
	maps.DeleteFunc(own, func(_, value string) bool { return strings.TrimSpace(value) == "" })
	e.Details = map[string]string{"isolation_mode": "wasm", "contract_version": version.Current, "module_status": string(r.Status)}
	maps.Copy(e.Details, own)
	e.Denied, e.Message = r.Status == toolrun.StatusDenied, cmp.Or(strings.TrimSpace(e.Message), "the module gave the status "+string(r.Status))
	return e
}
