package container

import (
	"bytes"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/toolgate/toolgate/internal/guardedhttp"
	"github.com/toolgate/toolgate/toolrun"
	"github.com/toolgate/toolgate/toolrun/internal/reply"
)

const statusMark = "toolrun-http-status="

// curlScript is the same for every call: all that varies is in the environment.
// The headers go through a pipe, so that no process has a secret in its arguments.
const curlScript = `auth=
if [ -n "$TOOL_AUTH_BEARER" ]; then auth="Authorization: Bearer $TOOL_AUTH_BEARER"
elif [ -n "$TOOL_AUTH_BASIC" ]; then auth="Authorization: Basic $TOOL_AUTH_BASIC"
elif [ -n "$TOOL_AUTH_HEADER_NAME" ]; then auth="$TOOL_AUTH_HEADER_NAME: $TOOL_AUTH_HEADER_VALUE"
fi
exec curl -q -sS --fail-with-body --globoff --proto =http,https --noproxy '*' --data-binary @- \
  -H @/dev/fd/3 -w '%{stderr}` + statusMark + `%{http_code}' --url "$TOOL_ENDPOINT" 3<<END
$auth
${TOOL_IDEMPOTENCY_KEY:+Idempotency-Key: $TOOL_IDEMPOTENCY_KEY}
END
`

// A program is what a container runs.
type program struct {
	image   string
	command []string
	env     []string
	curl    bool
}

func (b *Backend) programFor(call *toolrun.Call) (program, *toolrun.Error) {
	tool := &call.Tool
	p := program{image: tool.Image, command: tool.Command, env: environment(call)}
	switch {
	case tool.Type != toolrun.TypeHTTP:
		return p, marked(toolrun.Errorf(toolrun.CodeUnsupportedTool, "a container cannot run a tool of type %s", tool.Type))
	case tool.Image != "":
	case tool.Func != nil:
		return p, marked(toolrun.Errorf(toolrun.CodeUnsupportedTool, "a container cannot run a Go function; give the tool an image, or the isolation none"))
	case tool.Endpoint == "":
		return p, invalid("the tool has neither an image nor an endpoint").With("field", "endpoint")
	default:
		if err := checkEndpoint(tool.Endpoint, call.Egress().Hosts); err != nil {
			return p, err.With("field", "endpoint")
		}
		p.image, p.command, p.curl = b.opts.CurlImage, []string{b.opts.Shell, "-c", curlScript}, true
	}
	if strings.HasPrefix(p.image, "-") {
		return p, invalid("%q is not the name of an image", p.image).With("field", "image")
	}
	if b.opts.Network != "none" && !call.Egress().AllowContainers {
		const why = "Options.Egress cannot bind a container on the network %q; set Egress.AllowContainers to leave that to the network"
		return p, unavailable(why, b.opts.Network).With("limit", "network")
	}
	return p, nil
}

// checkEndpoint refuses a host that is not listed, and what no setting permits.
// Names are resolved inside the container, so the rest is up to its network.
func checkEndpoint(endpoint string, hosts []string) *toolrun.Error {
	u, err := url.Parse(endpoint)
	if err != nil {
		return invalid("the tool's endpoint is not a URL")
	}
	if err := guardedhttp.New(guardedhttp.Options{AllowHTTP: true, AllowLoopback: true, AllowPrivate: true, Hosts: hosts}).Check(u); err != nil {
		return invalid("%v", err)
	}
	return nil
}

func environment(call *toolrun.Call) (env []string) {
	switch name, value := call.Credential.Header(); {
	case name == "":
	case call.Tool.Auth.Profile == toolrun.ProfileAPIKeyHeader:
		env = []string{"TOOL_AUTH_HEADER_NAME=" + name, "TOOL_AUTH_HEADER_VALUE=" + value}
	case call.Tool.Auth.Profile == toolrun.ProfileBasic:
		env = []string{"TOOL_AUTH_BASIC=" + strings.TrimPrefix(value, "Basic ")}
	default:
		env = []string{"TOOL_AUTH_BEARER=" + strings.TrimPrefix(value, "Bearer ")}
	}
	if call.Tool.Endpoint != "" {
		env = append(env, "TOOL_ENDPOINT="+call.Tool.Endpoint)
	}
	if key := call.Request.IdempotencyKey; key != "" {
		env = append(env, "TOOL_IDEMPOTENCY_KEY="+key)
	}
	return env
}

// outcome reads a program's end. Its output is an envelope only if it has a version.
func (b *Backend) outcome(call *toolrun.Call, p program, e exit) (string, error) {
	if p.curl {
		if err := b.curlFailure(call, &e); err != nil {
			return "", marked(err)
		}
	}
	if e.code != 0 {
		return "", marked(toolrun.Errorf(toolrun.CodeExecutionFailed, "the tool exited with status %d: %s", e.code, call.Quote(e.stderr))).
			With("exit_code", strconv.Itoa(e.code)).Retry()
	}
	if envelope := reply.Parse(e.stdout); envelope != nil && envelope.Version != "" {
		return envelope.Outcome()
	}
	return string(e.stdout), nil
}

// curlFailure takes the HTTP status off the end of standard error, and classifies
// what it can.
func (b *Backend) curlFailure(call *toolrun.Call, e *exit) *toolrun.Error {
	const cannotResolve, cannotConnect = 6, 7
	var status int
	if at := bytes.LastIndex(e.stderr, []byte(statusMark)); at >= 0 {
		status, _ = strconv.Atoi(string(bytes.TrimSpace(e.stderr[at+len(statusMark):])))
		e.stderr = e.stderr[:at]
	}
	switch {
	case status >= http.StatusMultipleChoices:
		return reply.HTTPFailure(call, status, e.stdout)
	case b.opts.Network == "none" && (e.code == cannotResolve || e.code == cannotConnect):
		denied := toolrun.Errorf(toolrun.CodePermissionDenied, "the container has no network, so it cannot reach the endpoint")
		denied.NotRun = true
		return denied.With("violation", "network")
	}
	return nil
}
