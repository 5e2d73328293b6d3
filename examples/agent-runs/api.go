package main

import (
	"errors"
	"flag"

	"github.com/toolgate/toolgate/agentrun"
	"github.com/toolgate/toolgate/agentrun/chatapi"
)

// declareAPIFlags has no flag for the key, since other users can read a command line.
func (c *config) declareAPIFlags(f *flag.FlagSet) {
	f.StringVar(&c.api.Model, "api-model", "", "the `model` of an OpenAI-compatible chat API, which becomes the custom provider (default: $OPENAI_MODEL); its key is $OPENAI_API_KEY")
	f.StringVar(&c.api.BaseURL, "api-url", "", "its base `URL` (default: $OPENAI_BASE_URL, or else OpenAI's own)")
	f.StringVar(&c.api.ReasoningEffort, "api-reasoning", "", "its reasoning `effort`, such as none or high")
	f.IntVar(&c.api.MaxSteps, "api-max-steps", 100, "replies of the model that one turn may take")
}

// loadAPI makes the chat API the custom provider, if a model is named. A flag that
// names another custom provider outranks the environment.
func (c *config) loadAPI() error {
	flagged := c.api.Model != "" || c.api.BaseURL != ""
	if c.demo || c.custom.Path != "" {
		if flagged {
			return errors.New("the chat API is the custom provider, so it does not go with --custom or --demo")
		}
		return nil
	}
	environment := chatapi.FromEnvironment()
	opts := c.api
	opts.Key = environment.Key
	if opts.Model == "" {
		opts.Model = environment.Model
	}
	if opts.BaseURL == "" {
		opts.BaseURL = environment.BaseURL
	}
	if opts.Model == "" && flagged {
		return errors.New("--api-url needs a model: give --api-model, or set OPENAI_MODEL")
	}
	if opts.Model == "" {
		return nil
	}
	provider, err := chatapi.New(opts)
	if err != nil {
		return err
	}
	c.engine.Providers[agentrun.Custom] = provider
	return nil
}
