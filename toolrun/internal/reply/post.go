package reply

import (
	"context"
	"errors"
	"io"
	"maps"
	"net/http"
	"net/url"
	"strings"

	"github.com/toolgate/toolgate/internal/guardedhttp"
	"github.com/toolgate/toolgate/toolrun"
)

// Post sends a body to the call's endpoint, with its credential and idempotency
// key, and returns the body of a successful reply.
func Post(ctx context.Context, call *toolrun.Call, body string, header http.Header) ([]byte, error) {
	if call.Tool.Endpoint == "" {
		return nil, toolrun.Errorf(toolrun.CodeRuntimePolicyInvalid, "the tool has no endpoint").With("field", "endpoint")
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, call.Tool.Endpoint, strings.NewReader(body))
	if err != nil {
		return nil, toolrun.Errorf(toolrun.CodeRuntimePolicyInvalid, "the tool's endpoint is not a URL").With("field", "endpoint")
	}
	maps.Copy(req.Header, header)
	req.Header.Set("Content-Type", "application/json")
	if name, value := call.Credential.Header(); name != "" {
		req.Header.Set(name, value)
	}
	if key := call.Request.IdempotencyKey; key != "" {
		// Under its canonical spelling net/http would send a dropped request again,
		// beyond the call's own number of attempts.
		req.Header["idempotency-key"] = []string{key}
	}
	resp, err := call.Client.Do(req)
	if err != nil {
		return nil, transportFailure(call, err)
	}
	defer resp.Body.Close()
	answer, err := io.ReadAll(resp.Body)
	switch {
	case resp.StatusCode >= http.StatusMultipleChoices:
		if err != nil {
			answer = nil // it may end in the middle of a secret
		}
		return nil, HTTPFailure(call, resp.StatusCode, answer)
	case err != nil:
		return nil, transportFailure(call, err)
	}
	return answer, nil
}

func transportFailure(call *toolrun.Call, err error) *toolrun.Error {
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		err = withURL.Err // the URL's query may hold a key
	}
	switch {
	case errors.Is(err, guardedhttp.ErrRefused):
		return toolrun.Errorf(toolrun.CodeRuntimePolicyInvalid, "%v; %s", err, whatMayBeReached).With("field", "endpoint")
	case errors.Is(err, guardedhttp.ErrTooLarge):
		return TooLarge()
	}
	return toolrun.Errorf(toolrun.CodeExecutionFailed, "the request to the tool failed: %s", call.Quote([]byte(err.Error()))).Retry()
}

const whatMayBeReached = "Options.Egress says what may be reached, or for mcp-proxy tools the flags --allow-loopback and --allow-private"
