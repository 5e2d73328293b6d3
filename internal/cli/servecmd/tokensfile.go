package servecmd

import (
	"bytes"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"sync"

	"github.com/toolgate/toolgate/internal/filecache"
	"github.com/toolgate/toolgate/internal/textfile"
	"github.com/toolgate/toolgate/service"
)

// A tokensFile is a handler that lets in whom the file names at the time of each
// request. While the file does not load it lets in none of them: the edit that
// broke it may be the one that takes a token away.
type tokensFile struct {
	path    string
	service *service.Service
	others  tokens
	log     *slog.Logger
	// withoutFile serves the others alone.
	withoutFile http.Handler

	mu        sync.Mutex
	cache     filecache.Cache[[]byte]
	text      []byte
	handler   http.Handler // made from text
	complaint string
}

// newHandler puts the service behind the environment's tokens and the file's.
func (c *config) newHandler(s *service.Service, others tokens) (http.Handler, error) {
	withoutFile, err := s.Handler(others.Tokens)
	if err != nil || c.tokensFile == "" {
		return withoutFile, err
	}
	f := &tokensFile{path: c.tokensFile, service: s, others: others, log: c.service.Logger, withoutFile: withoutFile}
	text, err := textfile.Load(f.path, maxTokensFileBytes, asItIs)
	if err != nil {
		return nil, err
	}
	if err := f.adopt(text); err != nil {
		return nil, err
	}
	info, err := os.Stat(f.path)
	if err == nil && !info.Mode().IsRegular() {
		return f.handler, nil // a pipe can be read only once
	}
	return f, nil
}

func asItIs(text []byte) ([]byte, error) { return text, nil }

func (f *tokensFile) ServeHTTP(w http.ResponseWriter, r *http.Request) { f.current().ServeHTTP(w, r) }

func (f *tokensFile) current() http.Handler {
	f.mu.Lock()
	defer f.mu.Unlock()
	text, err := f.cache.Load(f.path, asItIs)
	if err == nil && !bytes.Equal(text, f.text) {
		err = f.adopt(text)
	}
	if err == nil {
		f.complaint = ""
		return f.handler
	}
	if err.Error() != f.complaint {
		f.complaint = err.Error()
		f.log.Error("the file of tokens does not load, so none of its tokens is taken", "error", err)
	}
	return f.withoutFile
}

func (f *tokensFile) adopt(text []byte) error {
	all, err := f.others.with(text)
	if err != nil {
		return fmt.Errorf("%s: %w", f.path, err)
	}
	handler, err := f.service.Handler(all)
	if err != nil {
		return fmt.Errorf("%s: %w", f.path, err)
	}
	f.text = text
	f.handler = handler
	return nil
}
