package browsertest

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/toolgate/toolgate/internal/testkit"
)

type browser struct {
	t   *testing.T
	ctx context.Context
}

// openBrowser fails the test for any error that the page reports, except a refused
// token and those that hold one of the expected texts.
func openBrowser(t *testing.T, expected ...string) browser {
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
			says := func(text string) bool { return strings.Contains(m.Text, text) }
			isError := m.Type == chromedp.ConsoleException || m.Type == "error"
			if isError && !says("401") && !slices.ContainsFunc(expected, says) {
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
	b.until(fmt.Sprintf("[...document.querySelectorAll(%q)].some(e => e.checkVisibility() && e.innerText.includes(%q))", selector, text))
}

// value returns what an expression comes to, as text.
func (b browser) value(expression string) string {
	b.t.Helper()
	text, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+expression+")"))
	if err != nil {
		b.t.Fatalf("%s: %v", expression, err)
	}
	return text
}

// press sends keys to whatever has the focus.
func (b browser) press(keys string) {
	b.t.Helper()
	b.do(chromedp.KeyEvent(keys))
}

// replaceText types over all that the focused box holds.
func (b browser) replaceText(text string) {
	b.t.Helper()
	b.value("document.activeElement.select()")
	b.press(text)
}

// tabTo presses Tab until an element that matches has the focus, and shows that it has.
func (b browser) tabTo(selector string) {
	b.t.Helper()
	for range 60 {
		if b.value(fmt.Sprintf("document.activeElement.matches(%q)", selector)) == "true" {
			b.until("getComputedStyle(document.activeElement).outlineStyle !== 'none'")
			return
		}
		b.press(kb.Tab)
	}
	b.t.Fatalf("the Tab key does not reach %s", selector)
}

// look checks that the page fits a wide and a narrow window. With
// TOOLGATE_SCREENSHOTS set to a folder, it also saves pictures there, light and dark.
func (b browser) look(name string) {
	b.t.Helper()
	for _, width := range []int64{360, 1360} {
		b.do(chromedp.EmulateViewport(width, 860))
		b.until(fmt.Sprintf("innerWidth === %d && document.documentElement.scrollWidth <= innerWidth", width))
		if dir := os.Getenv("TOOLGATE_SCREENSHOTS"); dir != "" {
			b.savePicture(filepath.Join(dir, fmt.Sprintf("%s-%d-dark.png", name, width)), "dark")
			b.savePicture(filepath.Join(dir, fmt.Sprintf("%s-%d.png", name, width)), "light")
		}
	}
}

func (b browser) savePicture(path, scheme string) {
	b.t.Helper()
	media := emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}}
	if _, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, media); err != nil {
		b.t.Fatal(err)
	}
	picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
	if err != nil {
		b.t.Fatal(err)
	}
	if err := os.WriteFile(path, picture, 0o600); err != nil {
		b.t.Fatal(err)
	}
}
