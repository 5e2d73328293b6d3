package service

import (
	"io/fs"
	"net/http"
	"net/http/httptest"
	"path"
	"regexp"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/internal/webui"
)

// This needs no browser, so it also runs where the browser's tests cannot.
func TestThePageLoadsOnlyItsOwnFiles(t *testing.T) {
	reference := regexp.MustCompile(`(?:src="|<link [^>]*href="|from '|url\()([^"')]+)`)
	handler := pageHandler()
	served := map[string]bool{}
	var visit func(name string)
	visit = func(name string) {
		if served[name] {
			return
		}
		served[name] = true
		answer := httptest.NewRecorder()
		handler.ServeHTTP(answer, httptest.NewRequest(http.MethodGet, "/"+name, nil))
		policy := answer.Header().Get("Content-Security-Policy")
		if answer.Code != http.StatusOK || !strings.HasPrefix(policy, "default-src 'none'") || strings.Contains(policy, "unsafe") {
			t.Errorf("%q: status %d, with the policy %q", name, answer.Code, policy)
		}
		for _, match := range reference.FindAllStringSubmatch(answer.Body.String(), -1) {
			if path.IsAbs(match[1]) || strings.Contains(match[1], ":") {
				t.Errorf("%q loads %s, which is not relative", name, match[1])
				continue
			}
			visit(path.Join(path.Dir(name), match[1]))
		}
	}
	visit("")

	files, err := fs.ReadDir(webui.Files(pageFiles, "page"), ".")
	if err != nil {
		t.Fatal(err)
	}
	for _, file := range files {
		if !served[file.Name()] && file.Name() != "index.html" {
			t.Errorf("nothing loads %s", file.Name())
		}
	}
}
