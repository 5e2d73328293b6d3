package auditpage_test

import (
	"fmt"
	"strings"

	"github.com/toolgate/toolgate/internal/auditpage"
)

func Example() {
	page := auditpage.Page{Title: "run_7", Standing: auditpage.Verified}
	page.Add(auditpage.Call{Who: "ann", Tool: "<b>read</b>", Verdict: "allow"})
	var html strings.Builder
	err := page.Write(&html)
	fmt.Println(strings.Contains(html.String(), "&lt;b&gt;read"), strings.Contains(html.String(), "<b>read"), err)
	// Output: true false <nil>
}
