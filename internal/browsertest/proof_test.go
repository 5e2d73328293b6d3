package browsertest

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	cdpbrowser "github.com/chromedp/cdproto/browser"
	"github.com/chromedp/chromedp"

	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/session"
)

// download clicks, and returns the file that the browser saves under a name that matches.
func (b browser) download(selector, pattern string) []byte {
	b.t.Helper()
	dir := b.t.TempDir()
	behaviour := cdpbrowser.SetDownloadBehaviorParams{Behavior: cdpbrowser.SetDownloadBehaviorBehaviorAllow, DownloadPath: dir}
	_, err := chromedp.CallBrowser(b.ctx, cdpbrowser.SetDownloadBehavior, behaviour)
	check(b.t, err)
	b.do(chromedp.Click(selector))
	for b.ctx.Err() == nil {
		saved, err := filepath.Glob(filepath.Join(dir, pattern))
		check(b.t, err)
		if len(saved) > 0 {
			content, err := os.ReadFile(saved[0])
			check(b.t, err)
			if len(content) > 0 {
				return content
			}
		}
		time.Sleep(50 * time.Millisecond)
	}
	b.t.Fatalf("the browser saved no %s", pattern)
	return nil
}

func TestADownloadedProofVerifies(t *testing.T) {
	h := startHost(t)
	h.run(botCall("read", `{"path":"older.txt"}`), succeeds)
	h.run(botCall("read", `{"path":"newer.txt"}`), `{"error":"no such file"}`)

	b := openBrowser(t)
	b.do(chromedp.Navigate(h.url+"#view=calls&token="+kimsToken), chromedp.Click("#rows tr:first-child a"))
	b.sees(".decision", "newer.txt")
	ofDecision := b.download(".proof:first-child", "*.tlog-proof")
	ofEnding := b.download(".proof:last-child", "*-ending.tlog-proof")

	key, _ := testkit.Key(1)
	checkpoint, err := evidence.FolderTree(h.dir).Checkpoint(t.Context(), evidence.CheckpointOptions{Signer: key})
	check(t, err)
	trust, err := evidence.ParseTrust([]byte("log " + checkpoint.VKey + "\nquorum none\n"))
	check(t, err)
	decided, err := trust.VerifyProof(ofDecision)
	check(t, err)
	ended, err := trust.VerifyProof(ofEnding)
	check(t, err)
	if decided.Call.Shown["/path"] != "newer.txt" || ended.Result.Status != session.Failed {
		t.Errorf("the proofs are of %+v and %+v", decided.Call, ended.Result)
	}
}
