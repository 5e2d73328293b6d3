package service

import (
	"embed"
	"net/http"

	"github.com/toolgate/toolgate/internal/webui"
)

//go:embed page
var pageFiles embed.FS

// pagePolicy lets the console load only its own files and talk only to its own
// server. With Trusted Types and no policy for them, no string can become markup.
const pagePolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// pageHandler serves the console's files. They hold no data, so they need no token.
func pageHandler() http.Handler {
	files := http.FileServerFS(webui.Files(pageFiles, "page"))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", pagePolicy)
		files.ServeHTTP(w, r)
	})
}
