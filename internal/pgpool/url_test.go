package pgpool

import (
	"strings"
	"testing"
)

// Whatever surrounds it in a password, a secret reaches neither an error nor
// the fields that errors name.
func FuzzPasswordStaysHidden(f *testing.F) {
	for _, s := range []string{"", "@", "/", "1/", "?", "#", "%", " ", ":", ",", "[", "\x00", "?a=", "@x/"} {
		f.Add(s, "")
		f.Add("", s)
	}
	f.Fuzz(func(t *testing.T, before, after string) {
		config, err := parseURL("postgres://user:" + before + "hunter2" + after + "@127.0.0.1/db?sslmode=disable")
		var shown string
		if err != nil {
			shown = err.Error()
		} else {
			shown = config.ConnConfig.Host + config.ConnConfig.User + config.ConnConfig.Database
		}
		if strings.Contains(shown, "hunter2") {
			t.Errorf("shown: %s", shown)
		}
	})
}
