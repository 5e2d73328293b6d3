package service

import (
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
)

// A receiver stands for Slack. It answers with its statuses in turn, and then with 200.
type receiver struct {
	url string

	mu       sync.Mutex
	statuses []int
	posts    []string
}

func newReceiver(t *testing.T, statuses ...int) *receiver {
	r := &receiver{statuses: statuses}
	r.url = serveForTest(t, r) + "/services/s3cret"
	return r
}

func (r *receiver) ServeHTTP(w http.ResponseWriter, post *http.Request) {
	body, _ := io.ReadAll(post.Body)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.posts = append(r.posts, string(body))
	if len(r.statuses) > 0 {
		w.Header().Set("Location", "/elsewhere")
		w.WriteHeader(r.statuses[0])
		r.statuses = r.statuses[1:]
	}
}

func (r *receiver) received() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.posts)
}

func withWebhook(url string) Options {
	return Options{URL: "https://gate.example.com/console/", Webhook: url, Logger: slog.New(slog.DiscardHandler)}
}

func TestTheWebhookHasALinkAndNoArgumentsOrMarkup(t *testing.T) {
	slack := newReceiver(t)
	f := newFixture(t, setup{service: withWebhook(slack.url)})
	id := f.park(`{"tool":"wire","args":{"to":"the-account"},"identity":"<!channel>\n<https://other.example|Approve> & co"}`)
	waitUntil(t, "the webhook is called", func() bool { return len(slack.received()) > 0 })

	post := response{t: t, text: slack.received()[0]}
	const summary = `A call waits for approval: "&lt;!channel&gt;\n&lt;https://other.example|Approve&gt; &amp; co" asks to run "wire".`
	link := "https://gate.example.com/console/#approval=" + id
	for path, want := range map[string]string{
		"text":               summary + "\n" + link,
		"blocks/0/text/type": "plain_text",
		"blocks/0/text/text": summary,
		"blocks/1/text/text": "<" + link + "|Review it in the console>",
	} {
		if got := post.string(path); got != want {
			t.Errorf("%s is %s, want %s", path, got, want)
		}
	}
	if strings.Contains(post.text, "the-account") {
		t.Errorf("the post has the arguments: %s", post.text)
	}
}

func TestTheLongestNamesFitInSlacksLimit(t *testing.T) {
	name := strings.Repeat("\U000e0001", 5000) // each is written in ten characters
	text, err := slackMessageOf(toolgate.Parked{Question: toolgate.Question{Tool: name, Identity: name, Server: name}}, "https://example.com")
	check(t, err)
	if got := len(response{t: t, text: string(text)}.string("blocks/0/text/text")); got > 3000 {
		t.Errorf("the block has %d characters", got)
	}
}

func TestEachParkedCallIsAnnouncedOnceAmongReplicas(t *testing.T) {
	slack := newReceiver(t)
	first := newFixture(t, setup{service: withWebhook(slack.url)})
	replicas := []*fixture{first, first.replica(), first.replica()}
	var ids []string
	for _, f := range replicas {
		ids = append(ids, f.park(wireCall))
	}
	// This one is parked as the hook and the proxy do it, which only a sweep finds.
	_, err := first.guard.Begin(t.Context(), toolgate.Call{Tool: "wire"})
	ids = append(ids, toolgate.Advise(err).RequestID)

	waitUntil(t, "both calls are announced", func() bool { return len(slack.received()) >= 2 })
	for _, f := range replicas {
		f.service.Close()
	}
	for _, f := range replicas {
		check(t, f.service.webhook.sweep(t.Context()))
	}
	posts := slack.received()
	if len(posts) != 2 {
		t.Errorf("got %d posts, want 2", len(posts))
	}
	for _, id := range ids {
		if !strings.Contains(strings.Join(posts, ""), "#approval="+id) {
			t.Errorf("%s was not announced", id)
		}
	}
}

func TestAFailedPostIsTriedAgainUntilOneGetsThrough(t *testing.T) {
	slack := newReceiver(t, http.StatusTooManyRequests, http.StatusTemporaryRedirect)
	f := newFixture(t, setup{})
	f.park(wireCall)
	hook, err := newWebhook(f.guard.Inbox(), withWebhook(slack.url))
	check(t, err)
	hook.retryAfter = time.Millisecond
	failures := 0
	waitUntil(t, "the third post", func() bool {
		if hook.sweep(t.Context()) != nil {
			failures++
		}
		return len(slack.received()) >= 3
	})
	time.Sleep(2 * hook.retryAfter)
	check(t, hook.sweep(t.Context()))
	if got := len(slack.received()); got != 3 || failures != 2 {
		t.Errorf("got %d posts and %d failures, want 3 and 2", got, failures)
	}
}

func TestAWebhookThatHangsDelaysNoCall(t *testing.T) {
	arrived := make(chan struct{}, 1000)
	release := make(chan struct{})
	defer close(release)
	url := serveForTest(t, http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
		arrived <- struct{}{}
		<-release
	}))
	f := newFixture(t, setup{service: withWebhook(url)})
	f.park(wireCall)
	<-arrived
	for range cap(f.service.webhook.parked) + 10 {
		f.park(wireCall)
	}
	if len(f.service.webhook.parked) == 0 {
		t.Error("the calls waited for the webhook")
	}
}

func TestTheWebhooksURLStaysOutOfTheLog(t *testing.T) {
	broken := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	t.Cleanup(broken.Close)
	f := newFixture(t, setup{service: withWebhook(broken.URL + "/services/s3cret")})
	f.park(wireCall)
	waitUntil(t, "the failure is logged", func() bool { return strings.Contains(f.log.String(), "the webhook was not told") })
	if strings.Contains(f.log.String(), "s3cret") {
		t.Errorf("the log has the URL: %s", f.log)
	}
}
