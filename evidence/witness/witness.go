// Package witness reaches the witnesses of a trust file over HTTP, by the protocol
// of c2sp.org/tlog-witness. Give a [Client] as evidence.CheckpointOptions.Witnesses.
// A witness is sent checkpoints and hashes, and never a record.
package witness

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"time"
)

const (
	defaultTimeout = 10 * time.Second
	maxAnswerBytes = 64 << 10
)

// A Client asks witnesses to cosign. The zero value works.
type Client struct {
	// HTTP replaces the default client, which waits ten seconds and follows no redirect.
	HTTP *http.Client
}

// Post sends one request, and returns the answer's status and body.
func (c Client) Post(ctx context.Context, url string, body []byte) (status int, answer []byte, err error) {
	client := c.HTTP
	if client == nil {
		stay := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
		client = &http.Client{Timeout: defaultTimeout, CheckRedirect: stay}
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, url, bytes.NewReader(body))
	if err != nil {
		return 0, nil, err
	}
	response, err := client.Do(request)
	if err != nil {
		return 0, nil, err
	}
	defer response.Body.Close()
	answer, err = io.ReadAll(io.LimitReader(response.Body, maxAnswerBytes+1))
	if err != nil {
		return 0, nil, err
	}
	if len(answer) > maxAnswerBytes {
		return 0, nil, fmt.Errorf("its answer has more than %d bytes", maxAnswerBytes)
	}
	return response.StatusCode, answer, nil
}
