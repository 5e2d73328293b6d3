package service

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/canon"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/internal/judge"
	"github.com/toolgate/toolgate/internal/policyfile"
)

// Options configures a [Service]. The zero value works.
type Options struct {
	// PolicyFile, if set, is where the Guard's policy came from. An edit holds from
	// the next call on, and if it does not load the last good policy stays.
	PolicyFile string

	// Evidence is where the console finds recorded calls, such as an [evidence.Files]
	// with the Guard's folder. Without it the console shows none.
	Evidence evidence.Searcher
	// Tree, if set, makes the proofs that the console offers, under checkpoints that
	// are signed as Checkpoints says.
	Tree        *evidence.Tree
	Checkpoints evidence.CheckpointOptions

	// URL is where people reach the console, such as "https://example.com/toolgate".
	// The webhook links to it, and its site may call the service through a proxy.
	URL string
	// Webhook is a URL that is told of each call that is parked in the Guard's store,
	// in the form that Slack's incoming webhooks take. It needs URL, and is never logged.
	Webhook string
	// Notice is shown at the top of the console.
	Notice string

	// MaxBodyBytes bounds a request's body; 16 MiB unless given.
	MaxBodyBytes int64
	// Timeout bounds the time to read and answer a request; 30 seconds unless given.
	Timeout time.Duration
	// Logger hears of reloads, stops and failures, and never of arguments. With nil,
	// nothing is logged.
	Logger *slog.Logger
}

// A Service makes the handlers for one Guard. It is safe for concurrent use.
type Service struct {
	guard    *toolgate.Guard
	opts     Options
	site     *url.URL // of opts.URL, and empty without one
	policy   *policyfile.Reloader
	approver toolgate.Approver
	asRemote toolgate.CallOption // given to every call
	webhook  *webhook            // nil without opts.Webhook
}

// New returns a Service that decides with guard. Close it before the Guard.
func New(guard *toolgate.Guard, opts Options) (*Service, error) {
	if guard == nil {
		return nil, errors.New("service: a Guard is required")
	}
	if opts.MaxBodyBytes < 0 || opts.Timeout < 0 {
		return nil, errors.New("service: the limits on a request's body and time must not be negative")
	}
	if opts.Tree != nil && opts.Checkpoints.Signer == nil {
		return nil, errors.New("service: Options.Tree needs a Signer in Options.Checkpoints")
	}
	opts.MaxBodyBytes = cmp.Or(opts.MaxBodyBytes, canon.DefaultMaxBytes)
	opts.Timeout = cmp.Or(opts.Timeout, 30*time.Second)
	opts.Logger = cmp.Or(opts.Logger, slog.New(slog.DiscardHandler))
	opts.URL = strings.TrimSuffix(opts.URL, "/")
	site, err := parseSite(opts.URL)
	if err != nil {
		return nil, fmt.Errorf("service: the console's URL: %w", err)
	}

	s := &Service{guard: guard, opts: opts, site: site, approver: guard.Approver()}
	// A stop that the console shows as in force must hold, whatever switch the Guard has.
	stopsInStore := toolgate.KillSwitchInStore(guard.Store(), 0)
	s.asRemote = judge.Option[toolgate.CallOption](func(o *judge.Options) {
		o.Remote = true
		o.KillSwitch = stopsInStore
	})
	s.policy = policyfile.NewReloader(opts.PolicyFile, guard, opts.Logger)
	if s.approver == nil {
		s.approver = guard.Inbox()
	}
	if opts.Webhook != "" {
		s.webhook, err = newWebhook(guard.Inbox(), opts)
		if err != nil {
			return nil, fmt.Errorf("service: the webhook: %w", err)
		}
		s.approver = s.webhook.observing(s.approver)
		s.webhook.start()
	}
	return s, nil
}

// Close stops the webhook. It leaves the Guard open.
func (s *Service) Close() {
	if s.webhook != nil {
		s.webhook.stop()
	}
}

// Agents returns the handler of the calls API and of AuthZEN. It checks no token.
//
// vouch, unless nil, gives what the host knows of a request, such as
// [toolgate.WithIdentity]. That overrules what the request's body says.
func (s *Service) Agents(vouch func(*http.Request) []toolgate.CallOption) http.Handler {
	return s.handler(door{forAgents: func(r *http.Request) (caller, error) {
		if vouch == nil {
			return caller{}, nil
		}
		return caller{vouched: vouch(r)}, nil
	}})
}

// People returns the handler of the console, with its page at "/". Its prefix must
// end in a slash, since the page's links are relative.
//
// who names the person who has signed in, and that name goes into the evidence.
// If it returns "", the request is refused.
func (s *Service) People(who func(*http.Request) string) http.Handler {
	return s.handler(door{forPeople: func(r *http.Request) (caller, error) {
		var person caller
		if who != nil {
			person.name = strings.TrimSpace(who(r))
		}
		if person.name == "" {
			return caller{}, failure{http.StatusUnauthorized, "nobody is signed in"}
		}
		return person, nil
	}})
}

// parseSite reads the console's URL, which may be empty.
func parseSite(text string) (*url.URL, error) {
	if text == "" {
		return new(url.URL), nil
	}
	site, err := parseWebURL(text)
	if err != nil {
		return nil, err
	}
	if site.User != nil || strings.ContainsAny(text, "?#<>| ") {
		return nil, errors.New("give only a host and a path, with no user, query or fragment")
	}
	return site, nil
}

// parseWebURL never quotes the URL, which may be a secret.
func parseWebURL(text string) (*url.URL, error) {
	u, err := url.Parse(text)
	if err != nil || u.Host == "" || u.Scheme != "https" && u.Scheme != "http" {
		return nil, errors.New("want a URL that starts with https:// or http://")
	}
	return u, nil
}
