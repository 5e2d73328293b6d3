package servedemo

import "fmt"

// The identities of the demo's agents.
const (
	supportAgent = "support-agent"
	releaseAgent = "release-agent"
)

// A step is one call, and how its tool ends if it runs.
type step struct {
	tool, args string
	result     string
	failure    string
}

// A story is the calls of one session. Only its last may need a person.
type story struct {
	identity, session string
	steps             []step
}

// A plot writes a story about the order or release with this number.
type plot func(number int) story

// routinePlots need nobody. Some of them are refused.
func routinePlots() []plot {
	return []plot{smallRefund, question, stagingRelease, question, smallRefund, refundOverTotal, failedTests, question, directSQL}
}

// askingPlots end in a call that waits for a person.
func askingPlots() []plot {
	return []plot{largeRefund, mailToCustomer, productionRelease}
}

func ticket(number int, steps ...step) story {
	return story{identity: supportAgent, session: fmt.Sprintf("ticket-%d", number), steps: steps}
}

func release(number int, steps ...step) story {
	return story{identity: releaseAgent, session: fmt.Sprintf("release-%d", number), steps: steps}
}

func lookUp(order, total int) step {
	return step{
		tool:   "get_order",
		args:   fmt.Sprintf(`{"order_id":"A-%d"}`, order),
		result: fmt.Sprintf(`{"total":%d,"status":"delivered","card_number":"4111 1111 1111 1111"}`, total),
	}
}

func refund(order int, amount, reason string) step {
	args := fmt.Sprintf(`{"order_id":"A-%d","amount":%s,"reason":%q}`, order, amount, reason)
	return step{tool: "refund", args: args, result: `{"refunded":true}`}
}

func runTests() step {
	return step{tool: "run_tests", args: `{"service":"checkout"}`, result: `{"passed":214}`}
}

func deploy(number int, environment string) step {
	args := fmt.Sprintf(`{"service":"checkout","environment":%q,"version":"2.%d.0","regions":["eu-west","us-east"]}`, environment, number)
	return step{tool: "deploy", args: args, result: `{"deployed":true}`}
}

func question(n int) story { return ticket(n, lookUp(n, 35)) }

func smallRefund(n int) story {
	return ticket(n, lookUp(n, 60), refund(n, fmt.Sprintf("%d.50", 4+n%15), "The parcel came late."))
}

func refundOverTotal(n int) story {
	return ticket(n, lookUp(n, 49), refund(n, "490", "The customer asked for it."))
}

func largeRefund(n int) story {
	return ticket(n, lookUp(n, 420), refund(n, "249.99", "The espresso machine arrived with a cracked tank."))
}

func mailToCustomer(n int) story {
	body := fmt.Sprintf("Hello,\n\nWe are sorry that order A-%d arrived damaged. A new one ships today, "+
		"and you need not send the old one back.\n\nKind regards,\nThe support team", n)
	args := fmt.Sprintf(`{"to":"customer@example.org","subject":"Your order A-%d","body":%q}`, n, body)
	return ticket(n, lookUp(n, 89), step{tool: "send_mail", args: args, result: `{"sent":true}`})
}

func stagingRelease(n int) story { return release(n, runTests(), deploy(n, "staging")) }

func productionRelease(n int) story { return release(n, runTests(), deploy(n, "production")) }

func failedTests(n int) story {
	failed := runTests()
	failed.failure = "2 of 214 tests failed"
	return release(n, failed)
}

func directSQL(n int) story {
	return release(n, step{tool: "run_sql", args: `{"query":"DELETE FROM orders WHERE status = 'test'"}`})
}
