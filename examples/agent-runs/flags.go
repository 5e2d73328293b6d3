package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"time"

	"github.com/toolgate/toolgate/agentrun"
	"github.com/toolgate/toolgate/agentrun/chatapi"
	"github.com/toolgate/toolgate/agentrun/httpapi"
	"github.com/toolgate/toolgate/agentrun/process"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/gate/cel"
	"github.com/toolgate/toolgate/internal/policyfile"
	"github.com/toolgate/toolgate/internal/shell"
	"github.com/toolgate/toolgate/sign"
)

type config struct {
	data, listen, policy, key string
	demo                      bool
	custom                    process.Options
	protocol                  string
	claude, codex, gemini     process.Options
	api                       chatapi.Options
	engine                    agentrun.Options
	http                      httpapi.Options
}

// parseFlags prints what is wrong with the arguments itself.
func parseFlags(args []string, stderr io.Writer) (*config, error) {
	c, f := &config{}, flag.NewFlagSet("agent-runs", flag.ContinueOnError)
	f.SetOutput(stderr)
	f.StringVar(&c.data, "data", ".agent-runs", "the `folder` for runs and the signing key")
	f.StringVar(&c.listen, "listen", "127.0.0.1:4000", "the `address` to serve on")
	f.BoolVar(&c.demo, "demo", false, "start a run of scripted agents, in a folder of its own below --data")
	f.StringVar(&c.policy, "policy", "", "a policy `file`, which can only tighten a run's own rules")
	f.StringVar(&c.key, "private-key", "", "the `file` of the key that signs evidence (default: one kept in --data)")
	f.BoolVar(&c.engine.RawCapture, "raw-capture", false, "also put arguments and the event log in packs")
	f.Func("root", "a `folder` that runs may work in; repeatable (default: the working folder)", appendTo(&c.engine.Roots))
	f.Func("env", "the `name` of a variable to pass on to agents and commands; repeatable", c.passVariable)
	f.Func("allow-host", "a further host `name` to answer to; repeatable", appendTo(&c.http.Hosts))
	f.Func("allow-origin", "a further `origin` whose pages may call the API; repeatable", appendTo(&c.http.Origins))

	c.declareAPIFlags(f)
	f.Func("custom", "the `command` line of the custom provider", commandInto(&c.custom))
	f.StringVar(&c.protocol, "custom-protocol", string(process.JSONL), "its `protocol`: jsonl, stream-json or raw")
	for name, command := range map[string]*process.Options{"claude": &c.claude, "codex": &c.codex, "gemini": &c.gemini} {
		f.Func(name, "the `command` line that starts "+name+" (default: "+name+")", commandInto(command))
		f.StringVar(&command.Model, name+"-model", "", "the `model` for "+name)
	}

	f.IntVar(&c.engine.MaxParallel, "max-parallel", 4, "turns of a run that go on at once")
	f.IntVar(&c.engine.MaxTurns, "max-turns", 200, "turns after which a run pauses itself")
	f.IntVar(&c.engine.MaxNodes, "max-nodes", 32, "nodes that a run may have")
	f.IntVar(&c.engine.StallThreshold, "stall-threshold", 0, "repeats that pause a run (default 20, or 2 with --demo)")
	f.DurationVar(&c.engine.TurnTimeout, "turn-timeout", 10*time.Minute, "time after which a turn fails")
	f.BoolVar(&c.engine.FollowUp, "follow-up", false, "give a node another turn as soon as a file tool or a command has a result")
	err := f.Parse(args)
	if err == nil && f.NArg() > 0 {
		err = fmt.Errorf("unexpected argument %q", f.Arg(0))
		fmt.Fprintln(stderr, "agent-runs:", err)
	}
	return c, err
}

func appendTo(list *[]string) func(string) error {
	return func(value string) error { *list = append(*list, value); return nil }
}

func commandInto(c *process.Options) func(string) error {
	return func(line string) error {
		words, plain := shell.Words(line)
		if _, err := os.Stat(line); err == nil { // a path with spaces or backslashes
			words, plain = []string{line}, true
		}
		if !plain || len(words) == 0 {
			return errors.New("give a program and its arguments, with no variables, pipes or redirections")
		}
		c.Path, c.Args = words[0], words[1:]
		return nil
	}
}

func (c *config) passVariable(name string) error {
	value, set := os.LookupEnv(name)
	switch {
	case strings.EqualFold(name, tokenVariable):
		return errors.New("agents never get the token")
	case !set:
		return errors.New("no such variable is set")
	}
	c.engine.Env = append(c.engine.Env, name+"="+value)
	return nil
}

// load reads the files that the flags name, and completes the options.
func (c *config) load() (err error) {
	o := &c.engine
	if c.policy != "" {
		o.Policy, err = policyfile.Loader{Options: gate.ParseOptions{Engine: cel.Engine()}}.LoadToServe(c.policy, os.Stderr)
		if err != nil {
			return err
		}
		o.Protected = append(o.Protected, c.policy)
	}
	if c.key != "" {
		if o.Signer, err = sign.LoadPrivateKey(c.key); err != nil {
			return err
		}
		o.Protected = append(o.Protected, c.key)
	}
	if host, _, err := net.SplitHostPort(c.listen); err == nil && host != "" {
		c.http.Hosts = append(c.http.Hosts, host)
	}
	if o.Secrets = process.Secrets(); len(c.http.Token) >= 8 { // a shorter one would be found in ordinary words
		o.Secrets = append(o.Secrets, c.http.Token)
	}
	c.custom.Env, c.claude.Env, c.codex.Env, c.gemini.Env = o.Env, o.Env, o.Env, o.Env
	if c.demo {
		return c.loadDemo()
	}
	o.Providers = map[agentrun.ProviderName]agentrun.Provider{
		agentrun.Claude: process.NewClaude(c.claude), agentrun.Codex: process.NewCodex(c.codex), agentrun.Gemini: process.NewGemini(c.gemini),
	}
	if c.custom.Path != "" {
		o.Providers[agentrun.Custom], err = process.NewCustom(process.Protocol(c.protocol), c.custom)
	}
	return err
}
