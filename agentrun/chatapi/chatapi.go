// Package chatapi has a provider for the OpenAI-compatible chat API, which local
// model servers and most vendors offer.
//
// The model gets the run's host tools as functions. Each call passes the Guard, its
// result goes back to the model, and the turn lasts until the model replies with no
// call. Register the provider as [agentrun.Custom].
package chatapi

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"os"
	"strings"

	"github.com/toolgate/toolgate/agentrun"
)

// Options say which model to use. Only Model is needed.
type Options struct {
	// BaseURL is what /chat/completions is added to; OpenAI's own unless given.
	BaseURL string
	// Model is the model's name at that server.
	Model string
	// Key is sent as a bearer token. A local server may need none.
	Key string
	// ReasoningEffort is passed on if given. Some models call tools only with "none".
	ReasoningEffort string
	// MaxAttempts is how often a request is tried; 6 unless given.
	MaxAttempts int
	// MaxSteps is how many replies of the model a turn may take; 100 unless given.
	MaxSteps int
	// Client makes the requests; [http.DefaultClient] unless given.
	Client *http.Client
}

// FromEnvironment returns the options that OPENAI_BASE_URL, OPENAI_MODEL and
// OPENAI_API_KEY give.
func FromEnvironment() Options {
	return Options{BaseURL: os.Getenv("OPENAI_BASE_URL"), Model: os.Getenv("OPENAI_MODEL"), Key: os.Getenv("OPENAI_API_KEY")}
}

// New returns the provider. It sends nothing until a node takes a turn.
func New(opts Options) (agentrun.Provider, error) {
	opts.BaseURL = cmp.Or(strings.TrimSpace(opts.BaseURL), "https://api.openai.com/v1")
	opts.BaseURL = strings.TrimSuffix(strings.TrimRight(opts.BaseURL, "/"), "/chat/completions")
	opts.Model = strings.TrimSpace(opts.Model)
	opts.Key = strings.TrimSpace(opts.Key)
	opts.MaxAttempts = cmp.Or(opts.MaxAttempts, 6)
	opts.MaxSteps = cmp.Or(opts.MaxSteps, 100)
	opts.Client = cmp.Or(opts.Client, http.DefaultClient)

	base, err := url.Parse(opts.BaseURL)
	switch {
	case err != nil || base.Host == "" || base.Scheme != "http" && base.Scheme != "https":
		return nil, errors.New("chatapi: the base URL must look like https://HOST/v1")
	case base.User != nil || base.RawQuery != "" || base.Fragment != "":
		return nil, errors.New("chatapi: the base URL takes no user, query or fragment; give the key by itself")
	case opts.Model == "":
		return nil, errors.New("chatapi: name a model")
	case opts.MaxAttempts < 0 || opts.MaxSteps < 0:
		return nil, errors.New("chatapi: a limit is negative")
	}
	return provider{opts}, nil
}

type provider struct{ opts Options }

var _ agentrun.NativeCaller = provider{}

func (provider) CallsNatively() {}

func (p provider) NewSession() agentrun.Session { return &session{opts: p.opts} }
