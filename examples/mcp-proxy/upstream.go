package main

import (
	"flag"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"strings"

	"github.com/toolgate/toolgate/internal/home"
	"github.com/toolgate/toolgate/internal/mcpauth"
	"github.com/toolgate/toolgate/internal/mcpwrap"
	"github.com/toolgate/toolgate/mcpgate/proxy"
)

// upstreamFlags say how to reach a remote server. Each secret has a way in by the
// environment, since any user can read a command line.
type upstreamFlags struct {
	url, urlVariable         string
	headers, headerVariables []string
	signIn                   mcpauth.Options
	// oneOfSeveral says that a client starts other proxies with the same environment,
	// so a token there may be for another server.
	oneOfSeveral bool
}

const upstreamTokenVariable = "MCP_PROXY_UPSTREAM_TOKEN"

func declareUpstream(flags *flag.FlagSet) *upstreamFlags {
	u := new(upstreamFlags)
	flags.StringVar(&u.url, "upstream", "", "the server's Streamable HTTP `URL`; $"+upstreamTokenVariable+" is sent to it, except with --client-session")
	flags.StringVar(&u.urlVariable, "upstream-env", "", "the `variable` that holds such a URL, if it is secret")
	flags.Func("header", "send the server this `'Name: value'`; may be repeated", appendTo(&u.headers))
	flags.Func("header-env", "send the server a header whose value is in a variable, as `Name=VARIABLE`; may be repeated", appendTo(&u.headerVariables))
	flags.StringVar(&u.signIn.ClientID, "client-id", "", "sign in as the client with this `id`, and $"+mcpwrap.ClientSecretVariable+" (default: register one)")
	flags.StringVar(&u.signIn.RedirectURL, "redirect-url", "", "the loopback `URL` that this client was registered with")
	flags.StringVar(&u.signIn.Account, "account", "", "keep the sign-in under this `name`, apart from others to the same URL")
	return u
}

func (u *upstreamFlags) describesSignIn() bool {
	return u.signIn.ClientID != "" || u.signIn.RedirectURL != "" || u.signIn.Account != ""
}

func appendTo(list *[]string) func(string) error {
	return func(value string) error {
		*list = append(*list, value)
		return nil
	}
}

func (u *upstreamFlags) given() bool { return u.url != "" || u.urlVariable != "" }

// check takes the command line of a local server, which is the other choice.
func (u *upstreamFlags) check(server []string) error {
	switch {
	case u.given() == (len(server) > 0):
		return usageError(`give either a server's command line after "--", or --upstream`)
	case u.url != "" && u.urlVariable != "":
		return usageError("give either --upstream or --upstream-env")
	case !u.given() && (u.headers != nil || u.headerVariables != nil || u.describesSignIn()):
		return usageError("--header, --header-env, --account, --client-id and --redirect-url need --upstream")
	}
	return nil
}

// remote returns the server with the credentials that were given for it.
func (u *upstreamFlags) remote() (proxy.Remote, error) {
	server := proxy.Remote{URL: u.url, Header: http.Header{}}
	if u.urlVariable != "" {
		server.URL = os.Getenv(u.urlVariable)
		if server.URL == "" {
			return server, fmt.Errorf("--upstream-env: $%s is not set", u.urlVariable)
		}
	}
	for _, header := range u.headers {
		name, value, ok := strings.Cut(header, ":")
		if !ok {
			return server, usageError("--header takes 'Name: value'")
		}
		server.Header.Add(strings.TrimSpace(name), strings.TrimSpace(value))
	}
	for _, header := range u.headerVariables {
		name, variable, ok := strings.Cut(header, "=")
		if !ok {
			return server, usageError("--header-env takes Name=VARIABLE")
		}
		value, isSet := os.LookupEnv(variable)
		if !isSet {
			return server, fmt.Errorf("--header-env: the variable for the header %s is not set", name)
		}
		server.Header.Add(strings.TrimSpace(name), strings.TrimSpace(value))
	}
	token := os.Getenv(upstreamTokenVariable)
	if token != "" && !u.oneOfSeveral && server.Header.Get("Authorization") == "" {
		server.Header.Set("Authorization", "Bearer "+token)
	}
	return server, nil
}

// remoteWithSignIn is remote for a proxy that signs in by itself.
func (u *upstreamFlags) remoteWithSignIn() (proxy.Remote, error) {
	server, err := u.remote()
	if err != nil || server.Header.Get("Authorization") != "" {
		return server, err
	}
	opts := u.signIn
	opts.ClientSecret = os.Getenv(mcpwrap.ClientSecretVariable)
	server.Transport, err = signingIn(server.URL, opts)
	return server, err
}

// signingIn returns a transport that keeps its tokens in the user's folder.
func signingIn(server string, opts mcpauth.Options) (http.RoundTripper, error) {
	dir, err := home.User()
	if err != nil {
		return nil, err
	}
	opts.Dir = dir.Path("tokens")
	opts.Show = func(page string) {
		u, _ := url.Parse(server) // mcpauth.New has parsed it
		place := u.Host
		if opts.Account != "" {
			place += fmt.Sprintf(" for %q", opts.Account)
		}
		fmt.Fprintf(os.Stderr, "mcp-proxy: to sign in to %s, open %s\n", place, page)
		_ = mcpauth.OpenBrowser(page) // the user has the address
	}
	return mcpauth.New(server, opts)
}
