package browsertest

import (
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/toolgate/toolgate"
	"github.com/toolgate/toolgate/evidence"
	"github.com/toolgate/toolgate/internal/testkit"
	"github.com/toolgate/toolgate/pack"
	"github.com/toolgate/toolgate/sign"
)

func TestTheAuditorsPage(t *testing.T) {
	h := startHost(t)
	h.run(botCall("read", `{"path":"invoices/7.pdf"}`), succeeds)
	h.run(botCall("read", `{"path":"invoices/8.pdf"}`), `{"error":"no such file"}`)
	h.begin(botCall("read", `{"path":"invoices/9.pdf"}`))
	h.begin(botCall("drop_table", `{"name":"invoices"}`))
	h.begin(hostileCall("pay"))

	approved := botCall("pay", `{"to":"Acme","amount":9007199254740993}`)
	h.begin(approved)
	h.answer(h.begin(approved), toolgate.ApprovalGranted)
	h.run(approved, succeeds)
	denied := botCall("pay", `{"to":"Nobody","amount":5}`)
	h.answer(h.begin(denied), toolgate.ApprovalDenied)
	h.begin(denied)

	path := filepath.Join(t.TempDir(), "january.zip")
	_, err := h.guard.Seal(t.Context(), path, evidence.SealOptions{})
	check(t, err)
	_, public := testkit.Key(1)
	page, err := evidence.NewAuditPage(t.Context(), path, pack.Options{Keys: sign.KeySet{public}})
	check(t, err)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if err := page.WriteHTML(w); err != nil {
			t.Error(err)
		}
	}))
	t.Cleanup(server.Close)

	b := openBrowser(t)
	b.do(chromedp.Navigate(server.URL), chromedp.Click(".policy summary"))
	b.sees(".standing", "Verified")
	b.sees(".policy pre", "A person must agree to a payment.")
	b.sees(".calls .block", "Tables are changed by migrations alone.")
	b.sees(".calls code", hostileSeen)
	b.showsOnlyText()
	b.do(chromedp.EmulateViewport(320, 860))
	b.until("innerWidth === 320 && [...document.querySelectorAll('.scroll')].every(table => table.scrollWidth <= table.clientWidth)")
	b.look("audit")

	const visibleRows = "[...document.querySelectorAll('.calls tbody tr')].filter(row => row.checkVisibility()).length"
	b.until(visibleRows + " === 7")
	b.do(chromedp.Click("label[for=only-person]"))
	b.until(visibleRows + " === 2")
	b.sees(".calls .person.ok", "9007199254740993")
	b.sees(".calls .person.ok", "approved by lee")
	b.sees(".calls .person.refused", "denied by lee")
}
