package chatapi

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"

	openai "github.com/sashabaranov/go-openai"

	"github.com/toolgate/toolgate/agentrun"
)

const (
	maxResponseBytes = 64 << 20
	maxCalls         = 256
)

var (
	errCutShort  = errors.New("the stream ended before the reply did")
	errNoStream  = errors.New("the server did not answer with a stream of chat completion chunks; check the base URL")
	errTooLong   = fmt.Errorf("the response is over the limit of %d MiB", maxResponseBytes>>20)
	errManyCalls = fmt.Errorf("the reply has more than the limit of %d tool calls", maxCalls)
	errFiltered  = errors.New("the server's content filter stopped the reply")
)

// An attempt is one request. It stands between the client library and the network,
// to see what the library does not pass on: the headers, and how the stream ended.
type attempt struct {
	client *http.Client
	header http.Header
	body   io.ReadCloser
	read   int
	tail   []byte
}

func (a *attempt) Do(request *http.Request) (*http.Response, error) {
	response, err := a.client.Do(request)
	if err != nil {
		return nil, err
	}
	a.header = response.Header
	a.body = response.Body
	response.Body = a
	return response, nil
}

func (a *attempt) Read(buf []byte) (int, error) {
	const tailBytes = 32
	n, err := a.body.Read(buf)
	a.read += n
	if a.read > maxResponseBytes {
		return 0, errTooLong
	}
	a.tail = append(a.tail, buf[max(n-tailBytes, 0):n]...)
	a.tail = a.tail[max(len(a.tail)-tailBytes, 0):]
	return n, err
}

func (a *attempt) Close() error {
	if a.body == nil {
		return nil
	}
	return a.body.Close()
}

// stream sends the conversation, and shows the reply as it comes.
func (s *session) stream(ctx context.Context, t *agentrun.Turn, a *attempt) (*reply, error) {
	defer a.Close() // the library leaves the body of a refusal open
	config := openai.DefaultConfig(s.opts.Key)
	config.BaseURL = s.opts.BaseURL
	config.HTTPClient = a
	config.EmptyMessagesLimit = 100_000 // a slow server keeps the line open with comments
	chunks, err := openai.NewClientWithConfig(config).CreateChatCompletionStream(ctx, s.request(t))
	if err != nil {
		return nil, err
	}
	answer := &reply{}
	defer s.account(t, answer)
	for count := 0; ; count++ {
		chunk, err := chunks.Recv()
		if errors.Is(err, io.EOF) {
			return answer, a.checkEnd(answer, count)
		}
		if err != nil {
			return nil, err
		}
		text, reasoning := answer.add(chunk)
		if len(answer.calls) > maxCalls {
			return nil, errManyCalls
		}
		t.Think(reasoning)
		t.Say(text)
	}
}

// checkEnd keeps the calls of a reply that is not whole from being run.
func (a *attempt) checkEnd(answer *reply, chunks int) error {
	switch {
	case chunks == 0 && a.read > 0:
		return errNoStream
	case answer.finish == openai.FinishReasonContentFilter:
		return errFiltered
	case answer.finish == "" && !bytes.Contains(a.tail, []byte("[DONE]")):
		return errCutShort
	}
	return nil
}

func (s *session) account(t *agentrun.Turn, answer *reply) {
	t.Thought(answer.reasoning.String())
	if answer.finish == openai.FinishReasonLength {
		t.Log(agentrun.Stderr, "the reply was cut at the model's limit of tokens")
	}
	if u := answer.usage; u != nil {
		usage := agentrun.Usage{PromptTokens: int64(u.PromptTokens), CompletionTokens: int64(u.CompletionTokens), TotalTokens: int64(u.TotalTokens)}
		t.AddUsage(cmp.Or(answer.model, s.opts.Model), usage)
	}
}
