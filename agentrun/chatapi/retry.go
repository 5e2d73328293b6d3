package chatapi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"time"

	openai "github.com/sashabaranov/go-openai"

	"github.com/toolgate/toolgate/agentrun"
)

const (
	firstDelay   = 500 * time.Millisecond
	longestDelay = 2 * time.Minute
)

// contextFull matches the ways in which servers say that a conversation is too long.
var contextFull = regexp.MustCompile(`(?i)context[ _](length|size|window)|prompt is too long`)

// ask gets the model's next reply, and tries again after a failure that may pass.
// No call of a failed reply has run, so trying again repeats nothing.
func (s *session) ask(ctx context.Context, t *agentrun.Turn) (*reply, error) {
	for tries := 1; ; tries++ {
		a := &attempt{client: s.opts.Client}
		answer, err := s.stream(ctx, t, a)
		if err == nil {
			return answer, nil
		}
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		f := s.failureOf(err)
		if !f.passing && s.adapt(t, f) {
			continue
		}
		if !f.passing {
			return nil, fmt.Errorf("the model API failed: %s", f.cause)
		}
		if tries >= s.opts.MaxAttempts {
			return nil, fmt.Errorf("the model API failed %d times: %s", tries, f.cause)
		}
		delay := retryDelay(a.header, tries)
		if delay > longestDelay {
			return nil, fmt.Errorf("the model API asks for a wait of %s: %s", delay, f.cause)
		}
		t.Log(agentrun.Stderr, fmt.Sprintf("trying again in %s: %s", delay.Round(time.Millisecond), f.cause))
		select {
		case <-time.After(delay):
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

// adapt changes a request that was refused, and reports whether it could.
func (s *session) adapt(t *agentrun.Turn, f failure) bool {
	if !s.noUsage && strings.Contains(f.cause, "stream_options") {
		s.noUsage = true
		return true
	}
	if contextFull.MatchString(f.cause) && s.shorten() {
		t.Log(agentrun.Stderr, "the conversation is too long for the model, so its oldest part is dropped")
		return true
	}
	return false
}

// A failure is an attempt's error, in words that are safe to log.
type failure struct {
	cause   string
	passing bool // another attempt may succeed
}

func (s *session) failureOf(err error) failure {
	f := classify(err)
	f.cause = withoutKey(f.cause, s.opts.Key)
	f.cause = fmt.Sprintf("%.1000s", strings.Join(strings.Fields(f.cause), " "))
	return f
}

// withoutKey hides the key, which a server may quote when it refuses it. Local
// servers are given such keys as "x", and those are not looked for within words.
func withoutKey(text, key string) string {
	const shortestDistinct = 8
	switch {
	case key == "":
		return text
	case len(key) >= shortestDistinct:
		return strings.ReplaceAll(text, key, "[redacted]")
	}
	alone := regexp.MustCompile(`(^|\W)` + regexp.QuoteMeta(strings.ToValidUTF8(key, "\ufffd")) + `($|\W)`)
	return alone.ReplaceAllString(text, "${1}[redacted]${2}")
}

func classify(err error) failure {
	if refused, ok := errors.AsType[*openai.RequestError](err); ok {
		return failure{refused.HTTPStatus + ": " + string(refused.Body), passingStatus(refused.HTTPStatusCode)}
	}
	if refused, ok := errors.AsType[*openai.APIError](err); ok {
		cause := cmp.Or(refused.HTTPStatus, "in the stream") + ": " + refused.Message
		status := refused.HTTPStatusCode
		if code, numeric := refused.Code.(int); numeric && status == 0 {
			status = code
		}
		overloaded := status == 0 && refused.Type == "server_error"
		outOfCredit := refused.Code == "insufficient_quota"
		return failure{cause, overloaded || passingStatus(status) && !outOfCredit}
	}
	_, network := errors.AsType[*net.OpError](err)
	cutShort := errors.Is(err, errCutShort) || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
	return failure{err.Error(), network || cutShort}
}

func passingStatus(status int) bool {
	return status == http.StatusRequestTimeout || status == http.StatusTooManyRequests || status >= http.StatusInternalServerError
}

// retryDelay is what the server asks for, or else doubles with each try. Nodes that
// failed together do not come back together.
func retryDelay(header http.Header, tries int) time.Duration {
	if asked, err := time.ParseDuration(header.Get("Retry-After-Ms") + "ms"); err == nil {
		return asked
	}
	after := header.Get("Retry-After")
	if seconds, err := strconv.ParseUint(after, 10, 32); err == nil {
		return time.Duration(seconds) * time.Second
	}
	if at, err := http.ParseTime(after); err == nil {
		return max(time.Until(at), 0)
	}
	delay := firstDelay << min(tries-1, 6)
	return delay + rand.N(delay/4)
}
