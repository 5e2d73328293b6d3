package browsertest

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/internal/testkit/chattest"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/sign"
)

// playTeam is the model of both agents. It goes by the newest message.
func playTeam(request chattest.Request) chattest.Reply {
	last := request.Last().Content
	switch {
	case strings.Contains(last, "Mend the typo"):
		return chattest.Calling("send_handoff", `{"to":"builder","message":"Correct notes.txt."}`)
	case strings.Contains(last, "Correct notes.txt"):
		return chattest.Reply{Text: "I will read it first.", Calls: []chattest.Call{{Name: "read_file", Args: `{"path":"notes.txt"}`}}}
	case strings.Contains(last, "Helo"):
		return chattest.Calling("write_file", `{"path":"notes.txt","content":"Notes\nHello <b>team</b>\nBye\n"}`)
	case strings.HasPrefix(last, "wrote"):
		return chattest.Calling("send_handoff", `{"to":"lead","message":"It is corrected."}`)
	case strings.Contains(last, "It is corrected"):
		return chattest.Reply{Text: "The typo is gone."}
	}
	return chattest.Reply{Text: "Handed over."}
}

// fill sets controls of the open dialog, as name and value by turns, and submits it.
func (b browser) fill(title string, pairs ...string) {
	b.t.Helper()
	b.sees("dialog[open] h2", title)
	for i := 0; i < len(pairs); i += 2 {
		b.until(fmt.Sprintf(`((control, value) => {
			if (control.type === 'checkbox') control.checked = value === 'on';
			else if (control.options) control.value = [...control.options].find(o => o.text.startsWith(value)).value;
			else control.value = value;
			return control.dispatchEvent(new Event('change'));
		})(document.querySelector('dialog form').elements[%q], %q)`, pairs[i], pairs[i+1]))
	}
	b.do(chromedp.Click("dialog .primary"))
	b.until("!document.querySelector('dialog').open")
}

func TestATeamOnTheChatAPI(t *testing.T) {
	model := chattest.New(playTeam)
	t.Cleanup(model.Close)
	data := t.TempDir()
	root := t.TempDir()
	notes := filepath.Join(root, "notes.txt")
	policy := filepath.Join(data, "policy.yaml")
	for path, text := range map[string]string{
		notes:  "Notes\nHelo <b>team</b>\nBye\n",
		policy: "default_verdict: allow\nrules:\n  - {name: writes, effect: require_approval, match: {tool_names: [write_file]}}\n",
	} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	link := startServer(t, "agent-runs", "--data", data, "--root", root, "--policy", policy, "--api-model", "scripted", "--api-url", model.BaseURL(),
		"--claude", "not-installed", "--codex", "not-installed", "--gemini", "not-installed")
	b := openBrowser(t)
	b.do(chromedp.Navigate(link), chromedp.WaitVisible("#welcome"), chromedp.Click("#new-run"))
	b.fill("New run")
	b.do(chromedp.Click("#add-node"))
	b.until("[...document.querySelectorAll('dialog [name=provider] option')].map(o => o.value).join() === 'custom'")
	b.look("add-agent")
	b.fill("Add an agent", "label", "Lead", "alias", "lead", "cliPermissionsMode", "Run what")
	b.do(chromedp.Click("#add-node"))
	b.fill("Add an agent", "label", "Builder", "alias", "builder", "roleTemplate", "implementer", "cliPermissionsMode", "Run what", "runCommands", "off")
	b.until("!document.querySelector('#add-edge').disabled")
	b.do(chromedp.Click("#add-edge"))
	b.fill("hand work") // the report back needs the default of both ways

	b.do(chromedp.Click(".layer:first-child .node"))
	b.sees("#title", "Lead")
	b.do(chromedp.Click(".layer:first-child .node"), chromedp.SendKeys("#chat textarea", "Mend the typo."), chromedp.Click("#chat button"))
	b.sees(".diff .removed", "-Helo <b>team</b>")
	b.sees(".diff .added", "+Hello <b>team</b>")
	b.sees(".reply", "I will read it first.")
	b.look("diff")
	b.do(chromedp.Click(".approval .approve"))
	b.sees(".reply", "The typo is gone.")
	if text, err := os.ReadFile(notes); string(text) != "Notes\nHello <b>team</b>\nBye\n" {
		t.Errorf("after the approval the file has %q: %v", text, err)
	}

	b.until(`(real => window.open = () => window.tab = real())(window.open.bind(window))`)
	b.do(chromedp.Click("#audit"))
	b.until("window.tab?.document.body?.textContent.includes('write_file') && tab.document.styleSheets.length > 0")
	b.until("tab.close() ?? true")

	editTheTeam(b)
	b.do(chromedp.Click("#finish"), chromedp.Click("dialog .primary"))
	b.until("!document.querySelector('dialog').open")
	keys, err := sign.LoadPublicKeys(filepath.Join(data, "signing.pub"))
	packs, _ := filepath.Glob(filepath.Join(data, "runs", "*", "pack.zip"))
	if err != nil || len(packs) != 1 {
		t.Fatal(packs, err)
	}
	if _, err := evidence.VerifySeal(t.Context(), packs[0], pack.Options{Keys: keys}); err != nil {
		t.Error(err)
	}

	b.do(chromedp.Click("#edit-run"))
	b.fill("Edit the run", "globalMode", "Planning")
	b.until("document.querySelector('#global-mode').value === 'PLANNING'")
	b.do(chromedp.Click("#edit-run"), chromedp.Click("dialog .remove"))
	b.fill("Delete this run?")
	b.sees("#welcome", "No runs yet")
}

func editTheTeam(b browser) {
	b.do(chromedp.Click("#edit-edges"), chromedp.Click("dialog .edge button"))
	b.fill("Edit the edge", "direction", "One way", "label", "orders")
	b.until("document.querySelectorAll('#edges line').length === 1 && !document.querySelector('#edges line[marker-start]')")
	b.do(chromedp.Click("#edit-edges"))
	b.sees("dialog .edge", "orders")
	b.do(chromedp.Click("dialog .edge button"), chromedp.Click("dialog .remove"))
	b.fill("Delete this edge?")
	b.until("!document.querySelector('#edges line')")

	b.do(chromedp.Click(".layer:last-child .node"))
	b.sees("#subtitle", "code, docs")
	b.until("!document.querySelector('#subtitle').innerText.includes('commands')")
	b.do(chromedp.Click("#edit-node"))
	b.fill("Edit the agent", "label", "Writer", "writeCode", "off")
	b.sees("#title", "Writer")
	b.sees("#subtitle", "custom · docs")
	b.do(chromedp.Click("#edit-node"), chromedp.Click("dialog .remove"))
	b.fill("Delete Writer?")
	b.until("document.querySelectorAll('.node').length === 1")
}
