package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"strconv"
	"time"

	"github.com/toolgate/toolgate/mcpgate/proxy"
)

func starter(flags *flag.FlagSet) action {
	timeout := flags.Duration("timeout", 2*time.Minute, "how long the server has to start and list its tools")
	name := flags.String("server-name", "", "the server's `name`, if its proxy is given one")
	upstream := declareUpstream(flags)
	return func(ctx context.Context, _, server []string) error {
		if err := upstream.check(server); err != nil {
			return err
		}
		ctx, cancel := context.WithTimeoutCause(ctx, *timeout, fmt.Errorf("no answer within %s", *timeout))
		defer cancel()
		listing, err := list(ctx, upstream, server)
		if err != nil {
			return err
		}
		listing.Name = *name
		listing.Tools = append([]proxy.Tool{}, listing.Tools...) // nil would mean unknown
		policy, err := proxy.StarterPolicyFor([]proxy.Listing{listing})
		if err != nil {
			return err
		}
		_, err = os.Stdout.Write(policy)
		return err
	}
}

func list(ctx context.Context, upstream *upstreamFlags, server []string) (proxy.Listing, error) {
	if upstream.given() {
		remote, err := upstream.remoteWithSignIn()
		if err != nil {
			return proxy.Listing{}, err
		}
		tools, err := proxy.ListRemoteTools(ctx, remote)
		return proxy.Listing{Tools: tools, Remote: true}, err
	}
	folders, err := proxy.GuessFolders(server[1:])
	if err != nil {
		return proxy.Listing{}, err
	}
	tools, err := proxy.ListTools(ctx, child(server))
	return proxy.Listing{Tools: tools, Folders: folders}, err
}

// pinsFlag returns what opens the file, which must exist.
func pinsFlag(flags *flag.FlagSet) func() (*proxy.Pins, error) {
	path := flags.String("pins", "", "the `file` that the proxy was given")
	return func() (*proxy.Pins, error) {
		if err := require(flags, "pins"); err != nil {
			return nil, err
		}
		if _, err := os.Stat(*path); err != nil {
			return nil, err
		}
		return proxy.LoadPins(*path)
	}
}

func changes(flags *flag.FlagSet) action {
	open := pinsFlag(flags)
	return func(context.Context, []string, []string) error {
		pins, err := open()
		if err != nil {
			return err
		}
		found, err := pins.Changes()
		if err == nil && len(found) == 0 {
			fmt.Println("No tool has changed.")
		}
		for _, c := range found {
			fmt.Printf("%s  %s has changed:\n%s\n", c.ID, subjectOf(c), c.Difference)
		}
		return err
	}
}

func subjectOf(c proxy.Change) string {
	if c.Tool == "" {
		return "the text of the server's instructions"
	}
	return strconv.Quote(c.Tool)
}

func accept(flags *flag.FlagSet) action {
	open := pinsFlag(flags)
	return func(_ context.Context, ids, _ []string) error {
		if len(ids) == 0 {
			return usageError(`give the ID of a change, as "mcp-proxy changes" lists them`)
		}
		pins, err := open()
		if err != nil {
			return err
		}
		for _, id := range ids {
			c, failure := pins.Accept(id)
			err = errors.Join(err, failure)
			if failure == nil {
				fmt.Printf("accepted %s:\n%s\n", subjectOf(c), c.Difference)
			}
		}
		return err
	}
}
