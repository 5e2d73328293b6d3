package service

import (
	"strconv"
	"testing"
)

const wireCall = `{"tool":"wire","args":{"to":9007199254740993,"memo":"<b>rent</b>"},"identity":"bot","session":"s"}`

func TestAnApprovalOnOneReplicaLetsTheCallRunOnceOnAnother(t *testing.T) {
	first := newFixture(t, setup{})
	second := first.replica()
	id := first.park(wireCall)
	if again := second.park(wireCall); again != id {
		t.Errorf("the same call was parked as %s and as %s", id, again)
	}
	first.agent("GET /v1/parked/"+id, "").is(200).has("waiting", "true")

	const args = `{"to":9007199254740993,"memo":"<b>rent</b>"}`
	second.kim("GET /v1/approvals", "").is(200).has("approvals/1", "").
		has("approvals/0/id", strconv.Quote(id)).has("approvals/0/identity", `"bot"`).has("approvals/0/session", `"s"`).
		has("approvals/0/args", args).has("approvals/0/args_text", strconv.Quote(args)).
		has("approvals/0/messages", `["A person checks each wire."]`)
	second.kim("POST /v1/approvals/"+id, `{"state":"approved"}`).is(200).has("approval/state", `"approved"`)
	first.agent("GET /v1/parked/"+id, "").is(200).has("waiting", "false")

	first.agent(first.begin(wireCall), `{"result":1}`).is(200)
	second.kim("GET /v1/log/"+id, "").is(200).has("call/approved_by", `["kim"]`).has("call/status", `"ok"`)

	// The id that a page still shows does not answer the next request for the same call.
	next := first.park(wireCall)
	first.kim("POST /v1/approvals/"+id, `{"state":"approved"}`).is(409)
	first.agent("GET /v1/parked/"+id, "").is(200).has("waiting", "false")
	first.agent("GET /v1/parked/"+next, "").is(200).has("waiting", "true")
}

func TestAnApprovalIsForItsOwnCallAlone(t *testing.T) {
	f := newFixture(t, setup{})
	f.kim("POST /v1/approvals/"+f.park(wireCall), `{"state":"approved"}`).is(200)
	f.park(`{"tool":"wire","args":{"to":9007199254740992,"memo":"<b>rent</b>"},"identity":"bot","session":"s"}`)
	f.park(`{"tool":"wire","args":{"to":9007199254740993,"memo":"<b>rent</b>"},"identity":"other","session":"s"}`)
	f.begin(wireCall)
}

func TestADenialReachesTheModelAndTheEvidence(t *testing.T) {
	f := newFixture(t, setup{})
	id := f.park(wireCall)
	f.kim("POST /v1/approvals/"+id, `{"state":"denied","note":"Use a cheque."}`).is(200)
	f.agent("POST /v1/calls", wireCall).is(403, "Use a cheque.").has("verdict", `"block"`).has("approval_id", "")
	f.kim("POST /v1/approvals/"+id, `{"state":"approved"}`).is(409, "already denied")
	f.kim("GET /v1/log/"+id, "").is(200).has("call/denied_by", `"kim"`)
}

func TestAnEditIsWhatRuns(t *testing.T) {
	const edited = `{"to":9007199254740995}`
	for _, member := range []string{`"args":` + edited, `"args_text":` + strconv.Quote(edited)} {
		f := newFixture(t, setup{})
		id := f.park(wireCall)
		f.kim("POST /v1/approvals/"+id, `{"state":"modified",`+member+`}`).is(200)
		f.agent("POST /v1/calls", wireCall).is(200).has("args", edited)
		f.kim("GET /v1/log/"+id, "").is(200).has("edited_by", `"kim"`)
	}
}

func TestTwoApprovalsNeedTwoPeople(t *testing.T) {
	f := newFixture(t, setup{})
	const launch = `{"tool":"launch","args":{}}`
	answer := "POST /v1/approvals/" + f.park(launch)
	f.kim(answer, `{"state":"approved"}`).is(200).has("approval/state", `"pending"`).has("approval/approved_by", `["kim"]`)
	f.kim(answer, `{"state":"approved"}`).is(400, "another person")
	f.park(launch)
	send(t, f.url, leeToken, answer, `{"state":"approved"}`).is(200)
	f.begin(launch)
}

func TestAWrongAnswerSettlesNothing(t *testing.T) {
	f := newFixture(t, setup{})
	id := f.park(wireCall)
	for body, cause := range map[string]string{
		`{}`:                                               "state is",
		`{"state":"yes"}`:                                  "state is",
		`{"state":"pending"}`:                              "state is",
		`{"state":"approved","by":"lee"}`:                  "unknown member",
		`{"state":"approved","args":{"to":1}}`:             "only with the state modified",
		`{"state":"approved","args_text":"{}"}`:            "only with the state modified",
		`{"state":"modified"}`:                             "needs args",
		`{"state":"modified","args":[]}`:                   "needs args",
		`{"state":"modified","args":{},"args_text":"{}"}`:  "not both",
		`{"state":"modified","args_text":"{\"to\":1,}"}`:   "line 1",
		`{"state":"modified","args_text":"{} {\"to\":1}"}`: "the edited arguments",
	} {
		f.kim("POST /v1/approvals/"+id, body).is(400, cause)
	}
	f.kim("POST /v1/approvals/nothing", `{"state":"approved"}`).is(409, "unknown")
	f.agent("GET /v1/parked/"+id, "").is(200).has("waiting", "true")
}
