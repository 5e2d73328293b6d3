package witness_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/evidence/witness"
	"github.com/toolgate/toolgate/gate"
	"github.com/toolgate/toolgate/internal/testkit/witnesstest"
	"github.com/toolgate/toolgate/sign"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func Example() {
	theirs := witnesstest.New("witness.example/w1")
	server := httptest.NewServer(theirs)
	defer server.Close()
	trust := must(evidence.ParseTrust([]byte("witness w1 " + theirs.VKey() + " " + server.URL + "\nquorum w1\n")))

	key := sign.GenerateKey()
	dir := must(os.MkdirTemp("", "evidence"))
	defer os.RemoveAll(dir)
	guard := must(toolgate.New(must(gate.ParsePolicy([]byte("default_verdict: block"))), toolgate.Options{Signer: key, Dir: dir}))
	defer guard.Close()

	opts := evidence.CheckpointOptions{Signer: key, Trust: trust, Witnesses: witness.Client{}}
	stop := evidence.FolderTree(dir).CheckpointEvery(time.Minute, opts)
	defer stop()

	// Nothing need wait for the timer.
	checkpoint := must(evidence.FolderTree(dir).Checkpoint(context.Background(), opts))
	fmt.Println(checkpoint.Witnesses[0].Name)
	// Output: witness.example/w1
}

func TestClientFollowsNoRedirectAndTakesNoLongAnswer(t *testing.T) {
	routes := http.NewServeMux()
	routes.Handle("/moved", http.RedirectHandler("/long", http.StatusTemporaryRedirect))
	routes.HandleFunc("/long", func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(make([]byte, 1<<20)) })
	server := httptest.NewServer(routes)
	defer server.Close()

	if status, _, err := (witness.Client{}).Post(t.Context(), server.URL+"/moved", nil); err != nil || status != http.StatusTemporaryRedirect {
		t.Errorf("%d, %v", status, err)
	}
	if _, _, err := (witness.Client{}).Post(t.Context(), server.URL+"/long", nil); !strings.Contains(fmt.Sprint(err), "more than") {
		t.Error(err)
	}
}
