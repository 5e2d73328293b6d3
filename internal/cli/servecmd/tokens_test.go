package servecmd

import (
	"maps"
	"strings"
	"testing"

	"github.com/toolgate/toolgate/internal/httpaccess"
	"github.com/toolgate/toolgate/internal/testkit"
)

const namedTokens = "# Who may approve.\n\nkim@example.com  s3cret#1  # on call\n\tzoë:\ts3cret=2\n"

func TestNamedTokensAsPeopleSaveThem(t *testing.T) {
	want := map[string]string{"kim@example.com": "s3cret#1", "zoë": "s3cret=2"}
	for way, text := range testkit.AsSaved([]byte(namedTokens)) {
		got, err := parseNamedTokens(text)
		if err != nil || !maps.Equal(got, want) {
			t.Errorf("%s: got %v, %v", way, got, err)
		}
	}
}

var wrongNamedTokens = map[string]string{
	"":                          "names nobody",
	"# kim s3cret":              "names nobody",
	"\ns3cret":                  "line 2: want a name",
	"kim s3cret until Friday":   "line 1: want a name",
	"kim s3cret\nKim s3cret2":   "line 2: line 1 has the same name",
	"kim s3cret\r\nlee s3cret":  "line 2: line 1 has the same token",
	`kim "s3cret"`:              "no quotes",
	"kim s3creté":               "ASCII",
	"zo\xeb s3cret":             "UTF-8",
	"kim\u200b s3cret":          "does not show",
	": s3cret":                  "blank",
	"\xff\xfe\x00\x00k\x00\x00": "UTF-32",
}

func TestAWrongFileOfTokensNamesTheLineAndNoToken(t *testing.T) {
	for text, cause := range wrongNamedTokens {
		_, err := parseNamedTokens([]byte(text))
		if err == nil || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("%q: got %v, want %q", text, err, cause)
		}
	}
}

func FuzzNamedTokens(f *testing.F) {
	f.Add([]byte(namedTokens))
	for text := range wrongNamedTokens {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		people, _ := parseNamedTokens(text)
		seen := map[string]bool{}
		for name, token := range people {
			if name == "" || !httpaccess.ValidToken(token) || seen[token] {
				t.Errorf("%q has the token %q", name, token)
			}
			seen[token] = true
		}
	})
}
