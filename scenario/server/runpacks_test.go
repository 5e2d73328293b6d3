package server

import (
	"bytes"
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
)

func TestAFolderOutsideTheRootSaysWhatToSet(t *testing.T) {
	root := filepath.Join(t.TempDir(), "the-root")
	request := fmt.Appendf(nil, `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"runpack_verify",
		"arguments":{"runpack_dir":%q,"manifest_path":"manifest.json"}}}`, t.TempDir())
	const remote = `server = { transport = "http", auth = { mode = "bearer_token", bearer_tokens = ["one"] } }`
	for _, auth := range []string{"", remote} {
		var log bytes.Buffer
		url := listen(t, open(t, fmt.Sprintf("runpacks.root = %q\n%s", root, auth), Options{Log: &log}))
		status, _, reply := post(http.DefaultClient, url+"/rpc", request, "Authorization", "Bearer one")
		// Decision Gate's clients read an error only from a reply that is 2xx.
		if status != http.StatusBadRequest || !bytes.Contains(reply, []byte("set runpacks.root")) || bytes.Contains(reply, []byte("the-root")) != (auth == "") {
			t.Errorf("%q: %d %s", auth, status, reply)
		}
		if !strings.Contains(log.String(), "set runpacks.root") || !strings.Contains(log.String(), "the-root") {
			t.Errorf("%q: the log has only %s", auth, &log)
		}
	}
}
