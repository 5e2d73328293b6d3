package browsertest

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/sign"
)

func TestDemoInABrowser(t *testing.T) {
	data := t.TempDir()
	link := startServer(t, "agent-runs", "--demo", "--data", data)
	b := openBrowser(t) // it closes before the server does
	bare, _, _ := strings.Cut(link, "#")
	b.do(chromedp.Navigate(bare), chromedp.WaitVisible("#login"), chromedp.Navigate(link))

	b.sees("#notice", "scripts")
	b.sees(".handoff", "Write greeting.txt")
	b.sees(".tool .pill", "block")
	b.sees(".approval", "greeting.txt")
	b.until("!location.href.includes('token')")
	greeting := filepath.Join(data, "demo-workspace", "greeting.txt")
	if _, err := os.Stat(greeting); err == nil {
		t.Fatal("the file was written before the approval")
	}
	b.look("approval")

	b.do(chromedp.Click(".approval .approve"))
	b.sees(".tool .pill", "approved")
	b.sees("#halt", "stalled")
	b.sees("#status", "paused")
	if text, err := os.ReadFile(greeting); string(text) != "Hello from the team" {
		t.Errorf("after the approval the file has %q: %v", text, err)
	}
	b.look("stall")

	b.do(chromedp.Click("#toggle"))
	b.sees(".reply", "The greeting is reviewed")
	const markup = `<img src=x onerror="document.title='markup'">`
	b.do(chromedp.Click(".layer:first-child .node"), chromedp.SendKeys("#chat textarea", markup), chromedp.Click("#chat button"))
	b.sees(".user", markup)
	b.sees(".reply", "your message arrived")
	b.until("!document.querySelector('#feed img')")
	b.look("node")

	// The page's next look at the list of runs is answered only after another run is opened.
	b.until(`(real => window.fetch = async (url, init) => {
		const response = await real(url, init);
		if (url === 'api/runs' && init.method === 'GET' && !window.release) await new Promise(resolve => window.release = resolve);
		return response;
	})(window.fetch)`)
	b.do(chromedp.Click("#finish"), chromedp.Click("dialog .primary"))
	b.sees("#status", "completed")
	b.until("!document.querySelector('dialog').open")
	keys, err := sign.LoadPublicKeys(filepath.Join(data, "signing.pub"))
	packs, _ := filepath.Glob(filepath.Join(data, "runs", "*", "pack.zip"))
	if err != nil || len(packs) != 1 {
		t.Fatal(packs, err)
	}
	if _, err := evidence.VerifySeal(t.Context(), packs[0], pack.Options{Keys: keys}); err != nil {
		t.Error(err)
	}

	b.until("window.release")
	b.do(chromedp.Click("#new-run"), chromedp.Click("dialog .primary"))
	b.sees("#layers", "no agents yet")
	b.until("window.release() ?? true")
	b.do(chromedp.Click("#add-node"), chromedp.SendKeys("dialog [name=label]", markup))
	b.look("dialog")
	b.do(chromedp.Click("dialog .primary"))
	b.sees(".node", markup)
	b.until("document.querySelectorAll('.node').length === 1")
}
