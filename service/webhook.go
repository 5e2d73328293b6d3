package service

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"sync"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/internal/statekey"
	"github.com/toolgate/toolgate/store"
)

const (
	// postTimeout bounds one attempt, and so the wait in Close.
	postTimeout = 5 * time.Second
	// keepAnnounced is how long a mark outlasts its request, for replicas whose clocks lag.
	keepAnnounced = time.Hour
)

// A webhook tells of each parked request once. Whichever replica sees a request
// first marks it in the store. The mark lapses unless the post gets through, so
// that a request is tried again after a failure or a crash.
type webhook struct {
	url     string
	console string
	inbox   toolgate.Inbox
	client  *http.Client
	log     *slog.Logger

	// sweepEvery is how often it looks for what other processes have parked.
	sweepEvery time.Duration
	// retryAfter is how long a mark stands for a post that has not got through.
	retryAfter time.Duration

	parked  chan toolgate.Parked // by this process
	cancel  context.CancelFunc
	running sync.WaitGroup
}

func newWebhook(inbox toolgate.Inbox, opts Options) (*webhook, error) {
	if _, err := parseWebURL(opts.Webhook); err != nil {
		return nil, err
	}
	if opts.URL == "" {
		return nil, errors.New("it needs the console's URL, to link to")
	}
	noRedirects := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return &webhook{
		url:        opts.Webhook,
		console:    opts.URL,
		inbox:      inbox,
		client:     &http.Client{Timeout: postTimeout, CheckRedirect: noRedirects},
		log:        opts.Logger,
		sweepEvery: 2 * time.Second,
		retryAfter: 30 * time.Second,
		parked:     make(chan toolgate.Parked, 256),
	}, nil
}

// observing returns an approver that also hands each request that it parks to the webhook.
func (h *webhook) observing(approver toolgate.Approver) toolgate.Approver {
	return toolgate.ApproverFunc(func(ctx context.Context, q toolgate.Question) (toolgate.Answer, error) {
		answer, err := approver.Ask(ctx, q)
		if err != nil || answer.State != toolgate.ApprovalPending || answer.ID == "" {
			return answer, err
		}
		told := toolgate.Question{Tool: q.Tool, Identity: q.Identity, Server: q.Server, Deadline: q.Deadline}
		select {
		case h.parked <- toolgate.Parked{ID: answer.ID, Question: told}:
		default: // the call must not wait, and the next sweep finds its request
		}
		return answer, nil
	})
}

func (h *webhook) start() {
	ctx, cancel := context.WithCancel(context.Background())
	h.cancel = cancel
	h.running.Go(func() { h.run(ctx) })
}

func (h *webhook) stop() {
	h.cancel()
	h.running.Wait()
}

func (h *webhook) run(ctx context.Context) {
	ticker := time.NewTicker(h.sweepEvery)
	defer ticker.Stop()
	for {
		var err error
		select {
		case <-ctx.Done():
			return
		case request := <-h.parked:
			err = h.announce(ctx, request)
		case <-ticker.C:
			err = h.sweep(ctx)
		}
		if err != nil && ctx.Err() == nil {
			h.log.Error("the webhook was not told of a parked call", "error", err)
		}
	}
}

// sweep stops at the first failure, so that a receiver which is down or asks for
// a slower pace gets one post in each sweep.
func (h *webhook) sweep(ctx context.Context) error {
	pending, err := h.inbox.Pending(ctx)
	if err != nil {
		return err
	}
	for _, request := range pending {
		if err := h.announce(ctx, request); err != nil {
			return err
		}
	}
	return nil
}

func (h *webhook) announce(ctx context.Context, request toolgate.Parked) error {
	key := statekey.Announced + statekey.Part(request.ID)
	isOurs, err := h.claim(ctx, key)
	if err != nil || !isOurs {
		return err
	}
	// A post that has begun is seen through, or the next process would repeat it.
	ctx = context.WithoutCancel(ctx)
	if err := h.post(ctx, request); err != nil {
		return fmt.Errorf("%s: %w", request.ID, err)
	}
	return h.inbox.Store.Update(ctx, []string{key}, func(tx *store.Tx) error {
		tx.Put(key, nil, max(time.Until(request.Question.Deadline), 0)+keepAnnounced)
		return nil
	})
}

// claim marks a request, and reports whether nobody had.
func (h *webhook) claim(ctx context.Context, key string) (isOurs bool, err error) {
	// Most requests are marked already, and need no lock.
	_, isMarked, err := h.inbox.Store.Get(ctx, key)
	if err != nil || isMarked {
		return false, err
	}
	err = h.inbox.Store.Update(ctx, []string{key}, func(tx *store.Tx) error {
		_, isMarked := tx.Get(key)
		isOurs = !isMarked
		if isOurs {
			tx.Put(key, nil, h.retryAfter)
		}
		return nil
	})
	return isOurs, err
}

func (h *webhook) post(ctx context.Context, request toolgate.Parked) error {
	body, err := slackMessageOf(request, h.console)
	if err != nil {
		return err
	}
	post, err := http.NewRequestWithContext(ctx, http.MethodPost, h.url, bytes.NewReader(body))
	if err != nil {
		return withoutURL(err)
	}
	post.Header.Set("Content-Type", jsonType)
	response, err := h.client.Do(post)
	if err != nil {
		return withoutURL(err)
	}
	defer response.Body.Close()
	if response.StatusCode/100 != 2 {
		return fmt.Errorf("the receiver answered with status %d", response.StatusCode)
	}
	return nil
}

// withoutURL keeps the webhook's URL, which lets anyone post, out of an error.
func withoutURL(err error) error {
	if quoting, isURLError := errors.AsType[*url.Error](err); isURLError {
		return quoting.Err
	}
	return err
}
