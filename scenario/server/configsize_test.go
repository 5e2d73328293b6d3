package server

import (
	"fmt"
	"strings"
	"testing"
)

func numberedLines(format string, n int) string {
	var text strings.Builder
	for i := range n {
		fmt.Fprintf(&text, format, i)
	}
	return text.String()
}

func TestAConfigOfTooManyKeysIsRefusedBeforeItIsDecoded(t *testing.T) {
	for text, cause := range map[string]string{
		"[runpack_storage]\n" + numberedLines("k%d=1\n", 100_000):         "2000 different keys",
		"runpack_storage = {" + numberedLines("k%d=1,", 100_000) + "z=1}": "2000 different keys",
		numberedLines("[runpack_storage.k%d]\n", 30_000):                  "2000 different keys",
		numberedLines("k%d=1\n", 100_000):                                 "line 100: k99: no such setting\nand more",
		numberedLines("[[providers]]\ntitle=%d\n", 40_000):                "line 200: providers.title: no such setting\nand more",
	} {
		if _, err := ParseConfig([]byte(text)); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%.40q: %.200v", text, err)
		}
	}
	const principal = "[[server.auth.principals]]\nSubject = \"p%d\"\nroles = [{name = \"TenantAdmin\", tenant_id = 1}]\n"
	if _, err := ParseConfig([]byte(numberedLines(principal, 10_000))); err != nil {
		t.Errorf("a long list: %.200v", err)
	}
}
