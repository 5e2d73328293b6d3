package service

import (
	"fmt"
	"strings"
	"testing"
)

func TestApprovalsComeInPages(t *testing.T) {
	f := newFixture(t, setup{service: Options{MaxBodyBytes: 1000}})
	for i := range 4 {
		f.park(fmt.Sprintf(`{"tool":"wire","args":{"n":%d,"memo":%q}}`, i, strings.Repeat("x", 400)))
	}
	first := f.kim("GET /v1/approvals", "").is(200).has("approvals/3", "")
	first.has("approvals/2/id", first.at("waiting/2"))
	f.kim("GET /v1/approvals?from="+first.string("waiting/3"), "").is(200).
		has("approvals/0/id", first.at("waiting/3")).has("approvals/1", "")
	f.kim("GET /v1/approvals?limit=1", "").is(200).has("approvals/1", "").has("waiting", first.at("waiting"))
	f.kim("GET /v1/approvals?from=gone", "").is(200).has("approvals", "[]").has("waiting", first.at("waiting"))
	f.kim("GET /v1/approvals?limit=0", "").is(400, "limit")
}

func TestBudgetsAreListedUnspentAndThenLowestFirst(t *testing.T) {
	f := newFixture(t, setup{})
	const whole = `[{"budget":"refunds","per":["identity","session"],"for":[],"window":"","max":"100","spent":"0","left":"100"}]`
	f.kim("GET /v1/budgets", "").is(200).has("budgets", whole)
	for _, amount := range []int{10, 90, 20} {
		f.begin(fmt.Sprintf(`{"tool":"refund","args":{"amount":%d},"facts":{"verified":true},"session":"s%[1]d"}`, amount))
	}
	f.kim("GET /v1/budgets?limit=2", "").is(200).has("total", "3").
		has("budgets/0/left", `"10"`).has("budgets/1/left", `"80"`).has("budgets/2", "")
}

func TestANameOverTheLimitIsRefused(t *testing.T) {
	f := newFixture(t, setup{})
	long := strings.Repeat("x", maxNameBytes+1)
	f.agent("POST /v1/calls", `{"tool":"`+long+`","args":{}}`).is(400, "tool: the name")
	f.agent("POST /v1/calls", `{"tool":"ping","args":{},"session":"`+long+`"}`).is(400, "session: the name")
	f.agent("POST "+evaluationPath, `{"subject":{"type":"a","id":"`+long+`"},"action":{"name":"b"},"resource":{"type":"c","id":"ping"}}`).
		is(400, "identity: the name")
	f.begin(`{"tool":"ping","args":{},"identity":"` + long[1:] + `"}`)
}
