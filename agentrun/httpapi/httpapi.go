// Package httpapi serves an [agentrun.Engine] over REST and WebSocket, with a page
// on which to watch runs and answer their approvals. The page needs no build step
// and no network.
//
// Every request to /api and /ws must carry the token, as "Authorization: Bearer".
// Whoever has the token can run commands as this process, so keep it from the agents.
package httpapi

import (
	"cmp"
	"embed"
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/toolgate/toolgate/agentrun"
	"github.com/toolgate/toolgate/internal/webui"
)

//go:embed page
var page embed.FS

// Options configures the handler. Only Token is needed.
type Options struct {
	// Token is what a client must present.
	Token string
	// Hosts are the names, beside localhost and the address that a request arrives
	// at, by which the server may be reached. They have no port.
	Hosts []string
	// Origins are the sites, beside the server's own, whose pages may call it, such
	// as "https://console.example.com".
	Origins []string
	// MaxBodyBytes bounds a request; 4 MiB unless given.
	MaxBodyBytes int64
	// Notice is shown at the top of the page.
	Notice string
}

type server struct {
	Options
	engine *agentrun.Engine
}

// New returns the handler. It may be mounted below a prefix with [http.StripPrefix].
func New(engine *agentrun.Engine, opts Options) (http.Handler, error) {
	if opts.Token == "" || strings.ContainsFunc(opts.Token, func(c rune) bool { return c <= ' ' || c > '~' }) {
		return nil, errors.New("httpapi: a token is required, in printable ASCII with no spaces")
	}
	if opts.MaxBodyBytes = cmp.Or(opts.MaxBodyBytes, 4<<20); opts.MaxBodyBytes < 0 {
		return nil, errors.New("httpapi: MaxBodyBytes is negative")
	}
	s := &server{opts, engine}
	mux := http.NewServeMux()
	mux.Handle("/api/", s.authorize(s.routes()))
	mux.Handle("/ws", s.authorize(http.HandlerFunc(s.stream)))
	mux.Handle("/", http.FileServerFS(webui.Files(page, "page")))
	return s.checkSite(mux), nil
}

// Link returns the address of the page with the token in it. The token is in the
// fragment, which a browser sends to no server.
func Link(base, token string) string {
	return strings.TrimSuffix(base, "/") + "/#token=" + url.QueryEscape(token)
}
