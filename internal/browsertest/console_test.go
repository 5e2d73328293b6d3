package browsertest

import (
	"encoding/json"
	"fmt"
	"net/http"
	"reflect"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/gate"
)

const succeeds = `{"result":{}}`

func TestTheConsoleByKeyboardAlone(t *testing.T) {
	h := startHost(t)
	payment := botCall("pay", `{"to":"Acme","amount":9007199254740993,"account":18446744073709551615,"rate":0.10,"memo":"Line one\nLine two"}`)
	mistake := botCall("pay", `{"to":"Nobody","amount":1}`)
	h.begin(payment)
	h.begin(mistake)

	b := openBrowser(t, "403")
	b.do(chromedp.Navigate(h.url))
	b.until("document.activeElement.name === 'token'")
	b.press("wrong" + kb.Enter)
	b.sees("#sign-in-problem", "does not know that token")
	b.look("sign-in")
	b.press(agentsToken + kb.Enter)
	b.sees("#sign-in-problem", "agent")
	b.press(kimsToken + kb.Enter)
	b.sees("#me", "kim")
	b.sees(".approval .lines", "Line one\nLine two")

	b.tabTo(".approval:first-child .edit")
	b.press(kb.Enter)
	b.tabTo("[aria-label=amount]")
	b.replaceText("12 euros")
	b.tabTo(".approval:first-child .approve")
	b.press(kb.Enter)
	b.sees(".approval .problem", "amount must be JSON")
	b.tabTo("[aria-label=amount]")
	b.replaceText("9007199254740995")
	b.sees(".approve", "Approve as edited")
	b.look("editing")
	b.tabTo(".approval:first-child .approve")
	b.press(kb.Enter + kb.Enter) // the second must not reach the next card
	b.sees(".receipt", "You approved as edited")
	const edited = `{"to":"Acme","amount":9007199254740995,"account":18446744073709551615,"rate":0.10,"memo":"Line one\nLine two"}`
	if got := h.run(payment, succeeds).Args; string(got) != edited {
		t.Errorf("the tool was given %s", got)
	}

	b.tabTo(".approval .note")
	b.press("We have no such supplier." + kb.Enter) // which answers nothing
	b.tabTo(".approval .deny")
	b.press(" ")
	b.sees(".receipt", "You denied")
	if d := h.begin(mistake); d.Verdict != gate.Block || !strings.Contains(d.Message, "We have no such supplier.") {
		t.Errorf("the denied call: %+v", d)
	}

	searchByKeyboard(b)
	stopByKeyboard(b, h)

	b.tabTo("#sign-out")
	b.press(kb.Enter)
	b.do(chromedp.WaitVisible("#sign-in"))
	b.until("sessionStorage.length + localStorage.length === 0")
}

func searchByKeyboard(b browser) {
	b.tabTo("#tab-calls")
	b.press(kb.Enter)
	b.sees("#rows", "Denied by kim")
	b.tabTo("#search [name=verdict]")
	b.press("A")
	b.tabTo("#search button")
	b.press(kb.Enter)
	b.sees(".totals", "1 Allowed")
	b.until("document.querySelectorAll('#rows tr').length === 1 && document.activeElement.matches('#search button')")
	b.tabTo("#rows a")
	b.press(kb.Enter)
	b.sees(".decision", "Edited by\nkim")
	b.sees(".decision", "It ran, and returned no error.")
	b.sees(".story", "Denied by kim")
}

func stopByKeyboard(b browser, h *host) {
	read := botCall("read", `{"path":"a.txt"}`)
	h.run(read, succeeds)
	b.tabTo("#tab-limits")
	b.press(kb.Enter)
	b.sees(".budget", "499 of 500 left")
	b.tabTo("#new-stop [name=target]")
	b.press("billing-bot" + kb.Enter)
	b.sees("dialog[open]", "This blocks calls by billing-bot until someone lifts it.")
	b.tabTo("dialog .primary")
	b.press(kb.Enter)
	b.sees(".stop", "kim")
	if d := h.begin(read); d.Verdict != gate.Block {
		b.t.Errorf("under the stop: %+v", d)
	}
	b.tabTo(".stop .lift")
	b.press(kb.Enter)
	b.tabTo("dialog .primary")
	b.press(kb.Enter)
	b.sees("#no-stops", "Nothing is stopped")
	h.run(read, succeeds)
}

// hostile is markup, with characters that reverse, join and pass for nothing.
const hostile = "\"><img src=x onerror=alert(1)><b>bold</b>\u202egpj.exe\u200b\u3164"

// hostileSeen is how a page shows it.
const hostileSeen = `"><img src=x onerror=alert(1)><b>bold</b>U+202Egpj.exeU+200B U+3164`

func hostileCall(tool string) call {
	quoted, _ := json.Marshal(hostile)
	args := fmt.Sprintf(`{"to":%s,"amount":"100",%[1]s:[{"a.b":true},{}],"__proto__":"x","wide":%q}`, quoted, strings.Repeat("W", 400))
	return call{Tool: tool, Args: json.RawMessage(args), Identity: hostile, Session: hostile}
}

// showsOnlyText checks that no text became an element, and that no unseen character is left.
func (b browser) showsOnlyText() {
	b.t.Helper()
	b.until(`!document.querySelector('main img, dialog img') && ![...document.querySelectorAll('b')].some(e => e.textContent === 'bold')`)
	b.until(`!/[\u202e\u200b\u3164]/.test(document.body.innerText)`)
}

func TestHostileTextStaysText(t *testing.T) {
	h := startHost(t)
	h.begin(hostileCall("pay"))
	h.begin(hostileCall(hostile))

	b := openBrowser(t, "TrustedHTML") // which the test itself provokes
	b.do(chromedp.Navigate(h.url + "#token=" + kimsToken))
	b.sees(".approval h3", hostileSeen+" wants to call "+hostileSeen)
	b.sees(".arguments .string", hostileSeen)
	b.sees(".arguments dt", `[0]."a.b"`)
	b.sees(".arguments dt", "__proto__")
	b.showsOnlyText()
	b.look("hostile")
	b.until(`(() => { try { document.body.innerHTML = '' } catch (error) { return error instanceof TypeError } })()`)

	// An edit of one value leaves each of the others as it was.
	b.do(chromedp.Click(".approval:first-child .edit"), chromedp.Focus("[aria-label=__proto__]"))
	b.until(`document.querySelector('[aria-label=to]').value.includes('\\u202e')`)
	b.replaceText("y")
	b.do(chromedp.Click(".approval:first-child .to-json"), chromedp.Click(".approval:first-child .approve"))
	b.sees(".receipt", "as edited")
	var got, want map[string]any
	check(t, json.Unmarshal(h.run(hostileCall("pay"), succeeds).Args, &got))
	check(t, json.Unmarshal(hostileCall("pay").Args, &want))
	want["__proto__"] = "y"
	if !reflect.DeepEqual(got, want) {
		t.Errorf("the tool was given %q", got)
	}

	b.do(chromedp.Click("#tab-calls"))
	b.sees("#rows .shown", hostileSeen)
	b.showsOnlyText()
	b.look("hostile-calls")
	b.do(chromedp.Click("#rows a"))
	b.sees("#call-story h3", "The story of session "+hostileSeen)
	b.do(chromedp.Click("#call-parts summary"))
	b.showsOnlyText()
	b.look("hostile-call")

	read := hostileCall("read")
	h.run(read, succeeds)
	stop, _ := json.Marshal(map[string]string{"identity": hostile, "reason": hostile})
	post(t, h.url+"v1/stops", leesToken, string(stop))
	b.do(chromedp.Click("#tab-limits"))
	b.sees("#budgets", "<b>bold</b>")
	b.do(chromedp.Click(".stop .lift"))
	b.sees("dialog", hostileSeen)
	b.showsOnlyText()
	b.look("hostile-limits")
}

func TestARefreshDisturbsNobody(t *testing.T) {
	h := startHost(t)
	first := h.begin(botCall("pay", `{"to":"First","amount":1}`))
	second := h.begin(botCall("release", `{"version":"2.0"}`))

	// The webhook's link outlasts the sign-in.
	b := openBrowser(t, "ERR_EMPTY_RESPONSE", "ERR_CONNECTION", "503", "404")
	b.do(chromedp.Navigate(h.url+"#approval="+second.ApprovalID), chromedp.WaitVisible("#sign-in"), chromedp.Click("[name=lasting]"))
	b.do(chromedp.SendKeys("[name=token]", kimsToken+kb.Enter))
	b.until("document.activeElement.matches('.approval.linked') && document.activeElement.innerText.includes('release')")
	b.until("localStorage.length === 1")

	b.tabTo(".linked .note")
	b.press("Half a thou")
	const typing = "document.activeElement.matches('.linked .note') && document.activeElement.value === 'Half a thou'"
	const place = "document.querySelector('.linked .approve').getBoundingClientRect().top + scrollY"
	before := b.value(place)
	h.answer(first, toolgate.ApprovalDenied)
	h.answer(second, toolgate.ApprovalGranted)
	h.begin(botCall("pay", `{"to":"Third","amount":3}`))
	b.sees(".approval.over", "It has been answered.")
	b.sees(".linked", "1 of 2 approvals: lee")
	b.sees(".approval:last-child", "Third")
	b.until(typing)
	if after := b.value(place); after != before {
		t.Errorf("the button moved from %s to %s", before, after)
	}

	hangUp := http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	h.fault.Store(&hangUp)
	b.sees("#offline", "cannot be reached")
	b.look("offline")
	complain := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		http.Error(w, `{"error":"the store is down"}`, http.StatusServiceUnavailable)
	})
	h.fault.Store(&complain)
	b.sees("#approvals .failure", "the store is down")
	h.fault.Store(nil)
	b.until("document.querySelector('#offline').hidden && !document.querySelector('#approvals .failure').innerText")
	b.until(typing)

	// In the search, a new row leaves the focus on its link and the half-typed filter as it is.
	b.do(chromedp.Click("#tab-calls"), chromedp.WaitVisible("#rows a"), chromedp.SendKeys("#search [name=tool]", "rel"), chromedp.Focus("#rows a"))
	b.value("window.focused = document.activeElement")
	h.run(botCall("read", `{"path":"new.txt"}`), succeeds)
	b.sees("#rows tr:first-child", "new.txt")
	b.until("document.activeElement === window.focused && document.querySelector('#search [name=tool]').value === 'rel'")
	b.do(chromedp.Click("#search button"))
	b.sees("#no-calls", "No call matches")

	b.value(fmt.Sprintf("location.hash = 'approval=%s'", first.ApprovalID))
	b.sees("#link-gone", "no longer waits")
	b.until("document.querySelector('.approval .note').value === 'Half a thou'")

	// The second half of a double click answers nothing.
	b.do(chromedp.DoubleClick(".approval:last-child .approve"), chromedp.Click(".approval:last-child .deny"))
	b.sees(".receipt", "You denied")

	b.value("location.hash = 'call=none'")
	b.sees("#call .failure", "no recorded call has this id")
}

func TestLargeArgumentsAreShownWhole(t *testing.T) {
	h := startHost(t)
	manyValues := `{"ids":[` + strings.Repeat("1,", 50_000) + `9007199254740993]}`
	longPaths := `{"` + strings.Repeat("k", 200_000) + `":[` + strings.Repeat("1,", 1500) + `"last value"]}`
	longText := `{"text":"` + strings.Repeat(`line\n`, 20_000) + `last line"}`
	for _, args := range []string{manyValues, longPaths, longText, `{}`} {
		h.begin(botCall("write", args))
	}
	b := openBrowser(t)
	b.do(chromedp.Navigate(h.url + "#token=" + kimsToken))
	for _, end := range []string{"9007199254740993", "last value", "line\nlast line", "It has no arguments."} {
		b.sees(".approval", end)
	}
	b.until("[...document.querySelectorAll('.approval :is(pre, .lines)')].every(e => e.scrollHeight <= e.clientHeight + 1)")
}

func TestMoreApprovalsThanOnePage(t *testing.T) {
	h := startHost(t)
	var last decision
	for i := range 105 {
		last = h.begin(botCall("pay", fmt.Sprintf(`{"to":"payee-%03d"}`, i)))
	}
	b := openBrowser(t)
	b.do(chromedp.Navigate(h.url + "#approval=" + last.ApprovalID + "&token=" + kimsToken))
	b.sees(".approval.linked", "payee-104")
	b.sees("#waiting", "105")
	b.sees("#more-approvals", "4 not shown")
	b.do(chromedp.Click("#more-approvals"))
	b.until("document.activeElement.matches('.approval') && document.activeElement.innerText.includes('payee-100')")

	// A card beyond the first page turns grey only when its own request has gone.
	h.answer(last, toolgate.ApprovalDenied)
	b.sees(".linked.over", "It has been answered.")
	b.until("document.querySelectorAll('.approval:not(.over)').length === 104 && document.querySelector('#more-approvals').hidden")

	b.do(chromedp.Click("#tab-limits"))
	b.sees(".budget", "each identity")
	b.sees(".budget", "500 of 500 left")
}

func TestOlderCalls(t *testing.T) {
	h := startHost(t)
	for i := range 130 {
		h.run(botCall("read", fmt.Sprintf(`{"path":"file-%03d"}`, i)), succeeds)
	}
	b := openBrowser(t)
	b.do(chromedp.Navigate(h.url + "#view=calls&token=" + kimsToken))
	b.sees(".totals", "130 Allowed")
	b.sees("#rows tr:first-child", "file-129")
	b.sees("#rows tr:last-child", "file-030")
	b.do(chromedp.Click("#older"))
	b.sees("#rows tr:first-child", "file-029")
	b.until("document.querySelectorAll('#rows tr').length === 30 && document.querySelector('#older').hidden")
}

func TestTheDemosConsole(t *testing.T) {
	demo := serve(t, build(t, "toolgate"), t.TempDir(), nil, "--demo")
	b := openBrowser(t)
	b.do(chromedp.Navigate(demo.Console))
	b.sees(".approval", "A person must agree to a refund of more than 100.")
	b.until("!location.href.includes('token')")
	b.look("approvals")

	b.do(chromedp.Click("#tab-calls"))
	b.sees(".totals", "Blocked")
	b.look("calls")
	b.do(chromedp.Click(".chart div[title]"))
	b.until("document.querySelector('#search [name=period]').value === 'range' && document.querySelector('#calls').dataset.state === 'ready'")
	b.until("!document.querySelector('#found').hidden")
	b.look("calls-zoomed")

	b.value("location.hash = 'view=calls&tool=refund&verdict=allow'")
	b.until("document.querySelector('#search [name=tool]').value === 'refund'")
	b.sees("#rows tr:first-child", "refund")
	b.do(chromedp.Click("#rows a"))
	b.sees(".story", "get_order")
	b.sees("#call-story", "private")
	b.look("call")

	b.do(chromedp.Click("#tab-limits"), chromedp.SendKeys("#new-stop [name=target]", "release-bot"), chromedp.SendKeys("#new-stop [name=reason]", "The database is moving."+kb.Enter))
	b.do(chromedp.Click("dialog .primary"))
	b.sees(".stop", "release-bot")
	b.sees("#budgets", "daily-refunds")
	b.look("limits")
}
