//go:build linux && !race

// The browser's protocol takes a minute to compile, so it is built for one target only.

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/sign"
)

// startServer serves until the test ends, and returns the link that was printed.
func startServer(t *testing.T, args ...string) string {
	c, err := parseFlags(append(args, "--listen", "127.0.0.1:0"), io.Discard)
	if err != nil {
		t.Fatal(err)
	}
	printed, out := io.Pipe()
	ctx, stop := context.WithCancel(context.Background())
	var server sync.WaitGroup
	server.Go(func() {
		if err := errors.Join(serve(ctx, c, out), out.Close()); err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(func() { stop(); server.Wait() })
	var link string
	if _, err := fmt.Fscanf(printed, "Open %s\n", &link); err != nil {
		t.Fatal(err)
	}
	return link
}

type browser struct {
	t   *testing.T
	ctx context.Context
}

func openBrowser(t *testing.T) browser {
	path, err := exec.LookPath("chromium")
	if err != nil {
		testkit.Missing(t, "chromium is not installed")
	}
	ctx, cancel := context.WithTimeout(context.Background(), 3*time.Minute)
	t.Cleanup(cancel)
	// The sandbox cannot start as root. The only page is our own, and no other name resolves.
	ctx, cancel = chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(path), chromedp.NoSandbox,
		chromedp.WSURLReadTimeout(time.Minute), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	b := browser{t, ctx}
	b.do(chromedp.EmulateViewport(1360, 860))
	messages, done := chromedp.Console(ctx), make(chan struct{})
	go func() {
		defer close(done)
		for m, err := range messages {
			if err != nil {
				return
			}
			// The one request that is meant to fail is the first, which has no token.
			if (m.Type == chromedp.ConsoleException || m.Type == "error") && !strings.Contains(m.Text, "401") {
				t.Errorf("the page reports: %s (%s:%d)", m.Text, m.URL, m.Line+1)
			}
		}
	}()
	t.Cleanup(func() { cancel(); <-done })
	return b
}

func (b browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	if err := chromedp.Do(b.ctx, steps...); err != nil {
		b.t.Fatal(err)
	}
}

// until waits for an expression to hold.
func (b browser) until(expression string) {
	b.t.Helper()
	if _, err := chromedp.Run(b.ctx, chromedp.Poll[bool]("Boolean("+expression+")", chromedp.WithPollingInterval(50*time.Millisecond), chromedp.WithPollingTimeout(40*time.Second))); err != nil {
		text, _ := chromedp.Run(b.ctx, chromedp.Evaluate[string]("document.body.innerText"))
		b.t.Fatalf("%s: %v, with the page at:\n%s", expression, err, text)
	}
}

func (b browser) sees(selector, text string) {
	b.t.Helper()
	b.until(fmt.Sprintf("[...document.querySelectorAll(%q)].some(e => e.innerText.includes(%q))", selector, text))
}

// look checks that the page fits a wide and a narrow window. With
// AGENT_RUNS_SCREENSHOTS set to a folder, it also saves pictures there.
func (b browser) look(name string) {
	b.t.Helper()
	for _, width := range []int64{390, 1360} {
		b.do(chromedp.EmulateViewport(width, 860))
		b.until(fmt.Sprintf("innerWidth === %d && document.documentElement.scrollWidth <= innerWidth", width))
		if dir := os.Getenv("AGENT_RUNS_SCREENSHOTS"); dir != "" {
			picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
			if err := errors.Join(err, os.WriteFile(filepath.Join(dir, fmt.Sprintf("%s-%d.png", name, width)), picture, 0o600)); err != nil {
				b.t.Fatal(err)
			}
		}
	}
}

func TestDemoInABrowser(t *testing.T) {
	data := t.TempDir()
	link := startServer(t, "--demo", "--data", data)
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
