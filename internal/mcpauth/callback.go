package mcpauth

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"time"

	"github.com/modelcontextprotocol/go-sdk/auth"
)

// A callback is the loopback page to which the user's browser brings the code.
type callback struct {
	url      string
	listener net.Listener
	show     func(page string)
	shown    bool
}

func listenForCallback(ctx context.Context, opts Options) (*callback, error) {
	u, err := url.Parse(opts.RedirectURL)
	if err != nil {
		return nil, err
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", u.Host)
	if err != nil {
		return nil, fmt.Errorf("listening for the browser: %w", err)
	}
	port := listener.Addr().(*net.TCPAddr).Port
	u.Host = net.JoinHostPort(u.Hostname(), strconv.Itoa(port))
	return &callback{url: u.String(), listener: listener, show: opts.Show}, nil
}

func (c *callback) close() { _ = c.listener.Close() }

// fetch shows the user a page, and waits for the answer that belongs to it.
func (c *callback) fetch(ctx context.Context, args *auth.AuthorizationArgs) (*auth.AuthorizationResult, error) {
	page, err := url.Parse(args.URL)
	if err != nil || page.Scheme != "https" && page.Scheme != "http" {
		return nil, errors.New("the authorization server's page is not a web address")
	}
	answers := make(chan url.Values, 1)
	server := &http.Server{Handler: awaitState(page.Query().Get("state"), answers), ReadHeaderTimeout: requestPatience}
	go server.Serve(c.listener) //nolint:errcheck // it ends with the sign-in
	defer stop(server)
	c.shown = true
	c.show(page.String())
	select {
	case <-ctx.Done():
		return nil, fmt.Errorf("nobody signed in within %s", signInPatience)
	case answer := <-answers:
		if answer.Get("code") == "" {
			return nil, fmt.Errorf("the authorization server answered %.200q", strings.TrimSpace(answer.Get("error")+" "+answer.Get("error_description")))
		}
		return &auth.AuthorizationResult{Code: answer.Get("code"), State: answer.Get("state"), Iss: answer.Get("iss")}, nil
	}
}

func awaitState(state string, answers chan<- url.Values) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		answer := r.URL.Query()
		if answer.Get("state") != state {
			http.Error(w, "This is not the sign-in that mcp-proxy waits for.", http.StatusBadRequest)
			return
		}
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		if answer.Get("code") == "" {
			_, _ = fmt.Fprintln(w, "The sign-in was refused. You can close this page.")
		} else {
			_, _ = fmt.Fprintln(w, "mcp-proxy has your answer. You can close this page.")
		}
		select {
		case answers <- answer:
		default: // the page was loaded twice
		}
	}
}

// stop lets the browser have its page first.
func stop(server *http.Server) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_ = server.Shutdown(ctx)
	_ = server.Close()
}

// OpenBrowser opens a page with the program that $BROWSER names, or else the system's.
// The program gets none of our streams, which belong to the MCP client.
func OpenBrowser(page string) error {
	argv := append(browserCommand(), page)
	cmd := exec.Command(argv[0], argv[1:]...)
	if err := cmd.Start(); err != nil {
		return err
	}
	go cmd.Wait() //nolint:errcheck // a browser may outlive us
	return nil
}

func browserCommand() []string {
	chosen := os.Getenv("BROWSER")
	if _, err := exec.LookPath(chosen); err == nil {
		return []string{chosen}
	}
	system := "xdg-open"
	switch runtime.GOOS {
	case "darwin":
		system = "open"
	case "windows":
		system = "rundll32 url.dll,FileProtocolHandler"
	}
	return strings.Fields(cmp.Or(strings.TrimSpace(strings.TrimSuffix(chosen, "%s")), system))
}
